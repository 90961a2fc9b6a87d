"""Every process of a run, and every pass over the rows, must have the same model."""

import os
import shutil
import socket
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import call

import tadist
from tadist._model.digests import state_digests
from tadist._model.pinned import pinned
from tadist.workers import LocalPool

pytestmark = pytest.mark.usefixtures("workdir")

TWO_FACED = """
import os
import tadist

def build(coordinator, differs):
    def other(what):
        return what == differs and os.getpid() != coordinator

    def moves(s, a):
        share = 0.25 if other("probability") else 0.5
        yield ((s.x - first + 1 + other("successor")) % size + first,), share
        yield (0 * s.x + first + (s.x == first) * 5,), 1 - share

    if other("failure"):
        raise FileNotFoundError("prices.csv")
    first, size = int(other("state labels")), 30 + other("size")
    return tadist.from_grid(
        {"x": range(first, first + size)},
        ["b", "a"] if other("order") else ["a", "c"] if other("action labels") else ["a", "b"],
        moves,
        cost=lambda s, a: s.x - first + 1e-9 * other("cost") * (s.x == 22),
        duration=(lambda s, a: 2) if other("duration") else None,
        continuous=other("time"),
    )
"""
DIFFERENCES = [
    *("cost", "probability", "successor", "duration", "time", "size", "failure"),
    *("order", "action labels", "state labels"),
]


@pytest.fixture(scope="module")
def pool():
    with LocalPool(2) as pool:
        yield pool


def two_faced(differs):
    Path("model.py").write_text(TWO_FACED)
    return f"model.py:build,coordinator={os.getpid()},differs={differs}"


@pytest.mark.parametrize("run_dir", [None, "run"])
@pytest.mark.parametrize("differs", DIFFERENCES)
def test_a_worker_with_another_model_is_named(pool, differs, run_dir):
    worker = 1 if differs == "cost" else 0
    with pytest.raises(tadist.InputError) as refusal:
        tadist.solve(two_faced(differs), partitioner="contiguous", pool=pool, run_dir=run_dir)
    assert str(refusal.value).startswith(f"worker {worker} on node {socket.gethostname()}")


def test_given_blocks_are_checked_too_and_the_advice_works(pool):
    with pytest.raises(tadist.InputError, match=r"worker 0 .* 1 of its 15 .* state 22\."):
        tadist.solve(two_faced("cost"), partitioner=np.arange(30) % 2, pool=pool)
    alone = tadist.solve(two_faced("nothing"))
    given = tadist.solve(two_faced("nothing"), partitioner=np.arange(30) % 2, pool=pool)
    sent = tadist.solve(two_faced("probability"), partitioner="auto", pool=pool)
    assert [given.eta, sent.eta] == pytest.approx([alone.eta] * 2, rel=1e-12)


@pytest.mark.parametrize(("differs", "cause"), [("cost", "state 22"), ("failure", "prices.csv")])
def test_automatic_blocks_fall_back_on_the_coordinator_s_rows(pool, tune, differs, cause):
    tune(least_unheld_states=30, least_dissected_states=30)
    events = []
    result = tadist.solve(two_faced(differs), pool=pool, listener=events.append)
    assert result.eta == pytest.approx(tadist.solve(two_faced(differs)).eta, rel=1e-12)
    (notice,) = (each.text for each in events if isinstance(each, tadist.Notice))
    assert "sends its own rows" in notice and "on node" in notice and cause in notice


def test_a_resumed_run_refuses_workers_that_lack_the_checkpoint_s_model(pool):
    tadist.solve(two_faced("cost"), partitioner="contiguous", run_dir="run", max_rounds=0)
    with pytest.raises(tadist.InputError, match="worker 1 on node"):
        tadist.resume("run", pool=pool, partitions=2)


def test_actions_may_be_objects_whose_labels_hold_their_addresses(pool):
    Path("model.py").write_text(
        "import tadist\n"
        "def rest(x): return 2 + 0 * x\n"
        "def work(x): return x\n"
        "moves = lambda s, a: [(((s.x + 1) % 4,), 1)]\n"
        "build = tadist.from_grid({'x': 4}, [rest, work], moves, cost=lambda s, a: a(s.x))\n"
    )
    result = tadist.solve("model.py:build", partitioner="contiguous", pool=pool)
    assert result.eta == pytest.approx((0 + 1 + 2 + 2) / 4)


def ring(start, stop, cost=1.0, size=40):
    state = np.arange(start, stop)
    return {
        "state": state,
        "action": 0 * state,
        "next_state": (state + 1) % size,
        "probability": np.ones(len(state)),
        "cost": cost + state,
    }


def test_rows_that_differ_from_the_fingerprint_s_are_refused():
    costs = iter(range(100))
    model = tadist.from_ranges(40, lambda start, stop: ring(start, stop, next(costs)))
    with pytest.raises(tadist.InputError, match="has changed since the run began: state 0"):
        tadist.solve(model, partitioner="contiguous", run_dir="run")


def test_a_model_may_change_between_runs():
    cost = 1.0
    model = tadist.from_ranges(40, lambda start, stop: ring(start, stop, cost))
    first = tadist.solve(model, partitioner="contiguous", run_dir="first").eta
    cost = 2.0
    assert tadist.solve(model, partitioner="contiguous", run_dir="next").eta == first + 1


def test_a_file_that_is_replaced_after_the_fingerprint_is_refused(pool):
    Path("model").mkdir()
    pq.write_table(pa.table(ring(0, 40)), "model/rows.parquet")
    pq.write_table(pa.table(ring(0, 40, 2.0)), "new.parquet")

    def replace_the_file(event):
        shutil.copy("new.parquet", "model/rows.parquet")

    with pytest.raises(tadist.InputError, match="worker 0 on node"):
        tadist.solve(
            "model", partitioner="contiguous", pool=pool, run_dir="run", listener=replace_the_file
        )


def test_released_rows_must_come_back_as_they_were():
    cost = 1.0
    model = pinned(tadist.from_ranges(40, lambda start, stop: ring(start, stop, cost))).held()
    model.storage.release()
    assert model.storage.take(np.arange(30, 33)).rows.cost.tolist() == [31, 32, 33]
    cost = 2.0
    for rebuild in (
        lambda: model.storage.take(np.arange(5, 9)),
        model.held,
        lambda: [*model.storage.chunks()],
    ):
        with pytest.raises(tadist.InputError, match="has changed"):
            rebuild()


def test_the_command_names_the_worker_too():
    spec = two_faced("cost")
    ended = call(f"run {spec} --partitioner contiguous --backend local --workers 2", status=2)
    assert "worker 1 on node" in ended.stderr


def test_a_digest_notices_one_bit_in_its_own_state_alone():
    model = tadist.example("admission").held()
    part, rows = model.storage.whole, model.storage.rows
    labels = model.states.cast(pa.string())
    digests = state_digests(part, labels, False)
    some = np.arange(3, len(model), 7)
    assert np.array_equal(state_digests(part.take(some), labels.take(some), False), digests[some])
    for name in ("successor", "weight", "cost", "duration"):
        for bit in range(8 * getattr(rows, name).itemsize):
            values = getattr(rows, name).copy()
            values.view(f"u{values.itemsize}")[-1] ^= 1 << bit
            changed = replace(part, rows=rows._replace(**{name: values}))
            differs = state_digests(changed, labels, False) != digests
            assert np.flatnonzero(differs).tolist() == [len(model) - 1]
