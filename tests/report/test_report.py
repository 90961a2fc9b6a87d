import os
import shutil
from collections import namedtuple
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import CASES, call
from matplotlib.colors import to_hex
from oracles import limiting_matrix, policy_chain

import tadist
from tadist._report.grid import Axis, Grid
from tadist._report.page import write_report
from tadist._report.pictures import policy_pictures
from tadist._report.policy import PolicyView, view_of_model
from tadist._report.style import inline_svg, styled

pytestmark = pytest.mark.usefixtures("workdir")


class Page(HTMLParser):
    """The report of the folder `run`, as a browser would read it."""

    def __init__(self, flags=""):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(Path(call(f"report run {flags}").stdout.strip()).read_text())
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip())


def test_the_page_holds_everything_and_needs_nothing_else():
    call("run example:tandem,capacity=12 --partitions 4 --run-dir run")
    page = Page()
    for wanted in ("optimal", "own rows", "Policy", "Share of time", "q0", "By phase", "By block"):
        assert wanted in page.text
    assert page.links and all(link.startswith(("#", "data:")) for link in page.links)
    assert not {"script", "link", "iframe"} & set(page.tags)


def test_the_shares_of_time_are_those_of_the_policy():
    model = tadist.load(CASES / "named_states.csv")
    result = tadist.solve(model, run_dir="run")
    shares = limiting_matrix(policy_chain(model, result.action_index)[0])[0]
    texts = Page().texts
    for state, action, share in zip(model.states.to_pylist(), result.policy, shares, strict=True):
        row = texts.index(state, texts.index("All states"))
        assert texts[row + 1 : row + 3] == [action, f"{100 * share:.3g}%"]


@pytest.mark.parametrize(
    ("flags", "status", "wanted"),
    [
        ("--discount 0.9", 0, "discounted by 0.9"),
        ("--max-rounds 0", 3, "stopped short"),
        ("--method sample-path --transitions 20000", 0, "95%"),
        ("example:admission", 0, "30 states with a choice, all at data = 30"),
        ("example:tandem,capacity=5,stations=3", 0, "q2 = 5"),
    ],
)
def test_each_kind_of_run_says_what_it_is(flags, status, wanted):
    call(f"run --run-dir run {flags}", status=status)
    assert wanted in Page().text


def test_a_report_outlives_its_model():
    shutil.copy(CASES / "named_states.csv", "m.csv")
    call("run m.csv --run-dir run")
    os.rename("m.csv", "moved.csv")
    page = Page()
    assert "service" in page.texts and "not shown" in page.text
    assert "not shown" not in Page("--model moved.csv").text
    assert "long-run share" not in Page("--model moved.csv --no-stationary").text


def test_labels_stay_text():
    labels = ["<script>alert(1)</script>", "</svg><img src=x>", "$\\frac{$", "_&amp;", "状態"]
    states = [f"{label}{number}" for number in range(10) for label in labels]
    table = {
        "state": states * 2,
        "action": labels * 10 + ["dear"] * 50,
        "next_state": (states[1:] + states[:1]) * 2,
        "probability": [1.0] * 100,
        "cost": [1.0] * 50 + [2.0] * 50,
    }
    pq.write_table(pa.table(table), "<img src=x>.parquet")
    call("run --run-dir run", "<img src=x>.parquet")
    page = Page()
    assert not {"script", "img"} & set(page.tags)
    assert all(page.texts.count(label) >= 2 for label in labels)  # in the legend and the table


def test_each_cell_of_a_map_has_the_colour_of_its_action():
    model = tadist.example("tandem", capacity=8)
    policy = np.random.default_rng(0).integers(4, size=81, dtype=np.int32)
    with styled():
        ((_, figure),) = policy_pictures(view_of_model(model, policy))
    legend, image = figure.legends[0], figure.axes[0].images[0].get_array()
    action_of = {
        to_hex(patch.get_facecolor()): int(text.get_text())
        for patch, text in zip(legend.get_patches(), legend.get_texts(), strict=True)
    }
    drawn = [action_of[to_hex(image[q1, q0])] for q0 in range(9) for q1 in range(9)]
    assert (figure.axes[0].get_xlabel(), drawn) == ("q0", policy.tolist())


def test_a_cell_of_many_states_shows_their_commonest_action_and_total_time():
    grid = Grid(Axis.of("state", pa.chunked_array([np.arange(900)])), None, np.arange(900))
    action = np.tile([2, 1, 2, 0, 1, 1], 150)
    assert grid.commonest(action, np.ones(900)).tolist() == [[2, 1] * 150]
    assert grid.total(np.arange(900.0)).tolist() == [list(range(3, 2700, 9))]


@pytest.mark.parametrize("shape", [(1_000_000,), (1000, 1000), (32, 32, 32, 32)])
def test_a_million_states_of_noise_make_a_small_picture(shape):
    size, random = int(np.prod(shape)), np.random.default_rng(0)
    coordinates = np.indices(shape).reshape(len(shape), -1)
    view = PolicyView(
        pa.table({"state": np.arange(size), "action": random.integers(20, size=size)}),
        pa.table({f"x{k}": values for k, values in enumerate(coordinates)}),
        np.ones(size, bool),
        random.dirichlet(np.ones(size)),
    )
    with styled():
        ((_, figure),) = policy_pictures(view)
        assert len(inline_svg(figure)) < 700_000


def test_a_state_without_coordinates_is_drawn_too():
    Stock = namedtuple("Stock", "level age")

    def transitions(state, action):
        return {Stock(0, 0): 1} if state == "failed" else {Stock(1, 1): 0.5, "failed": 0.5}

    model = tadist.from_functions(Stock(0, 0), lambda state: [0, 1], transitions, cost=lambda *_: 1)
    tadist.solve(model, run_dir="run")
    assert "<svg" in Path(write_report("run", model=model, notify=print)).read_text()
