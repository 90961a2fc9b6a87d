"""What is written reads back unchanged."""

import csv
import dataclasses
import os

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from formats.samples import HEADER, ROWS, described, refusal, save, table
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import fs

import tadist
from tadist._formats import files
from tadist._formats.assignments import read_blocks, read_policy
from tadist._formats.export import write_model, write_policy

AWKWARD = ["=1+1", "+A1", "-x", "@SUM(1)", "'=2", "'q", "-1", "007", "NA", 'a,"b"', "x\ny", "é;日"]
RATES = (*HEADER[:3], "rate", "cost")


def labelled(labels):
    """A ring in which every label is a state and an action."""
    pairs = zip(labels, [*labels[1:], labels[0]], strict=True)
    return tadist.from_table(table([(s, a, j, 1, 1 / 3) for s, j in pairs for a in labels]))


MODELS = {
    "walk": tadist.example("walk"),
    "labels": labelled(AWKWARD),
    "sparse labels": labelled([10**15, -4, 0]),
    "initial state": dataclasses.replace(labelled(["a", "b", "c"]), initial_state=1),
    "rewards": tadist.from_table(table(ROWS[::-1]), maximize=True),
    "rates": tadist.from_table(table([(0, 0, 1, 2.5, 1), (1, 0, 1, 1, 2), (1, 1, 0, 3, 2)], RATES)),
    "durations": tadist.from_table(table([(*r, 1 + r[2]) for r in ROWS], (*HEADER, "duration"))),
}


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".drn"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_reads_back(name, suffix, tmp_path):
    model, path = MODELS[name], tmp_path / f"m{suffix}"
    if suffix == ".drn" and name in ("rates", "durations"):
        assert f"cannot hold this model's {name}" in refusal(write_model, model, path)
        assert list(tmp_path.iterdir()) == []
        return
    write_model(model, path)
    again = tadist.load(path)
    assert described(again, digits=30) == described(model, digits=30)
    assert again.states[again.initial_state] == model.states[model.initial_state]
    assert (again.maximize, again.continuous) == (model.maximize, model.continuous)


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".drn"])
def test_a_model_of_several_chunks_reads_back(suffix, tmp_path):
    model = dataclasses.replace(
        tadist.example("garnet", states=70_000, actions=2, branches=1), initial_state=66_000
    )
    write_model(model, tmp_path / f"m{suffix}")
    again = tadist.load(tmp_path / f"m{suffix}")
    assert all(map(np.array_equal, again.storage.rows, model.storage.rows))
    assert again.initial_state == 66_000


def test_version_1_of_the_drn_comment(tmp_path):
    stored = (
        '// tadist {"version": 1, "maximize": true, "actions": {"0": "go on"}, "states": ["a b"]}\n'
        "@type: MDP\n@parameters\n\n@reward_models\nreward\n@nr_states\n1\n@model\n"
        "state 0 [0] init\n\taction 0 [2]\n\t\t0 : 1\n"
    )
    model = tadist.load(save(tmp_path, {"m.drn": stored}))
    assert (described(model), model.maximize) == ({"a b": {"go on": (2, {"a b": 1})}}, True)
    newer = save(tmp_path, {"m.drn": stored.replace('"version": 1', '"version": 2')})
    assert "newer tadist" in refusal(tadist.load, newer)


@pytest.mark.parametrize("suffix", [".parquet", ".csv", ".xlsx"])
@pytest.mark.parametrize("labels", [AWKWARD, ["1", "2"], ["1.0", "2.0"], [10**17 + 1, -3, 0]])
def test_a_policy_reads_back(labels, suffix, tmp_path):
    model, path = labelled(labels), tmp_path / f"p{suffix}"
    policy = np.arange(len(labels), dtype=np.int32)[::-1]
    columns = {"state": model.states, "action": model.action_labels(policy), "gain": policy / 3}
    write_policy(pa.table(columns), path)
    assert read_policy(model, path).tolist() == policy.tolist()


@settings(max_examples=150)
@given(
    st.lists(
        st.text("ab01.,;\"'=+-#e \t\n\u00a0\u0301", min_size=1, max_size=4),
        min_size=1,
        max_size=4,
        unique=True,
    )
)
def test_any_labels_read_back_from_csv_or_are_refused(tmp_path_factory, labels):
    model, path = labelled(labels), tmp_path_factory.getbasetemp() / "any.csv"
    try:
        write_policy(
            pa.table({"state": labels, "action": labels, "gain": [0.5] * len(labels)}), path
        )
    except tadist.InputError as error:
        assert "use .parquet" in str(error)
    else:
        assert read_policy(model, path).tolist() == list(range(len(labels)))


def test_no_label_becomes_a_formula(tmp_path):
    policy = pa.table({"state": AWKWARD, "action": AWKWARD, "=name": AWKWARD})
    write_policy(policy, tmp_path / "p.csv")
    write_model(labelled(AWKWARD), tmp_path / "m.csv")
    for name in "p.csv", "m.csv":
        with open(tmp_path / name, newline="", encoding="utf-8") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert {cell for cell in cells if cell[0] in "=+-@"} == {"-1"}
    write_policy(policy, tmp_path / "p.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "p.xlsx").active.rows
    assert {cell.data_type for row in rows for cell in row} == {"s"}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def rows(start, stop):
        return table([(state, 0, 0, 1 if state == 0 else 0.5, 0) for state in range(start, stop)])

    path = save(tmp_path, {"m.csv": "old"})
    assert "sum to 0.5" in refusal(write_model, tadist.from_ranges(2, rows), path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("m.csv", "old")]
    assert "must end in" in refusal(write_model, MODELS["walk"], tmp_path / "m.txt")
    assert "cannot write" in refusal(write_model, MODELS["walk"], tmp_path / "no" / "m.csv")


def test_a_write_keeps_links_permissions_and_pipes(tmp_path):
    policy, private = pa.table({"state": [0], "action": [1]}), save(tmp_path, {"private": "old"})
    private.chmod(0o600)
    (tmp_path / "link.csv").symlink_to(private)
    write_policy(policy, tmp_path / "link.csv")
    assert (private.read_text(), private.stat().st_mode & 0o777) == ("state,action\n0,1\n", 0o600)
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_policy(policy, pipe)
        assert reader.read() == private.read_text()


def test_a_file_system_that_is_not_local(monkeypatch):
    store = fs._MockFileSystem()
    store.create_dir("bucket")
    monkeypatch.setattr(files, "resolve", lambda uri: (store, uri.removeprefix("mock://")))
    write_model(MODELS["rewards"], "mock://bucket/m.csv")
    model = tadist.load("mock://bucket/m.csv")
    assert described(model) == described(MODELS["rewards"])
    write_policy(pa.table({"state": [0, 1, 2], "action": [0, 1, 0]}), "mock://bucket/p.parquet")
    assert read_policy(model, "mock://bucket/p.parquet").tolist() == [0, 0, 0]
    assert files.neighbours("mock://bucket/m.csv") == ("m.csv", ["p.parquet"])


@pytest.mark.parametrize(
    "source",
    [
        [0, 1, 0],
        np.array([0.0, 1.0, 0.0]),
        {2: 0, "1": "1", 0: 0},
        {"state": [2, 1, 0, 1], "action": [0, 1, 0, 1]},
        pa.table({"State": [1, 0, 2], "Decision": [1, 0, 0], "gain": [1, 1, 1]}),
    ],
)
def test_a_policy_in_memory(source):
    assert read_policy(tadist.from_table(table()), source).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0\n1,0\n2,1\n", "line 4: state 2 has no available action 1; it has 0"),
        ("0,0\n1,0\n2,0\n3,0\n", "line 5: the model has no state 3"),
        ("1,0\n", "no action is given for state 0 and 1 more"),
        ("", "no action is given for state 0 and 2 more"),
        ("0,0\n1,0\n2,0\n1,1\n", "line 5: state 1 is given twice, with action 0 and action 1"),
    ],
)
def test_a_faulty_policy(rows, cause, tmp_path):
    path = save(tmp_path, {"p.csv": "state,action\n" + rows})
    assert cause in refusal(read_policy, tadist.from_table(table()), path)


@pytest.mark.parametrize("blocks", [[10**15, -1, 7], ["b10", "a", "b2"], [10.5, 0.25, 2.0]])
def test_lower_blocks_go_first(blocks):
    model = tadist.from_table(table())
    assert read_blocks(model, blocks).tolist() == [2, 0, 1]
    assert "2 entries are given for 3 states" in refusal(read_blocks, model, blocks[:2])
