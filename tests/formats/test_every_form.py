"""One model gives one answer, whichever way it comes in."""

import runpy
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest
import scipy.sparse as sp
from formats.samples import EXPECTED, ROWS, assert_sound, described, file_sets, save, table
from oracles import dense_policy_iteration, linear_program_gain

import tadist

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# Servicing in state 1 costs 6 in one step of 9; the other policy pays far more.
ETA = 6 / 9


def dense():
    transitions, cost = np.zeros((2, 3, 3)), np.full((2, 3, 3), np.inf)
    for state, action, successor, probability, paid in ROWS:
        transitions[action, state, successor] = probability
        cost[action, state, successor] = paid
    mean = [[EXPECTED[s].get(a, (np.inf,))[0] for a in range(2)] for s in range(3)]
    return transitions, cost, np.array(mean)


def on_grid():
    transitions, _, mean = dense()
    return tadist.from_grid(
        {"wear": 3},
        [0, 1],
        lambda state, action: [(j, transitions[action, state.wear, j]) for j in range(3)],
        cost=lambda state, action: mean[state.wear, action],
    )


def in_pairs():
    transitions, _, mean = dense()
    state, action = np.array([2, 1, 1, 0]), np.array([0, 1, 0, 0])
    matrix = sp.csr_matrix(transitions[action, state])
    return tadist.from_quantecon(mean[state, action], matrix, s_indices=state, a_indices=action)


BUILDERS = {
    "arrays": lambda: tadist.from_arrays(dense()[0], cost=dense()[1]),
    "sparse": lambda: tadist.from_arrays([*map(sp.csr_matrix, dense()[0])], cost=dense()[2]),
    "product": lambda: tadist.from_quantecon(
        np.nan_to_num(dense()[2], posinf=-np.inf), dense()[0].swapaxes(0, 1)
    ),
    "pairs": in_pairs,
    "arrow": lambda: tadist.from_table(table()),
    "columns": lambda: tadist.from_table(table().to_pydict()),
    "records": lambda: tadist.from_table(table().to_pylist()),
    "functions": lambda: tadist.from_functions(
        0, EXPECTED.get, lambda s, a: [row[2:] for row in ROWS if row[:2] == (s, a)]
    ),
    "grid": on_grid,
    "ranges": lambda: tadist.from_ranges(
        3, lambda start, stop: table().filter(pc.field("state").isin(range(start, stop)))
    ),
}


def check(model):
    assert_sound(model)
    assert described(model) == EXPECTED
    result = tadist.solve(model, maximize=False, partitions=2)
    assert result.eta == pytest.approx(ETA)
    assert result.policy.tolist() == [0, 1, 0]


@pytest.mark.parametrize("form", file_sets())
def test_a_file_is_known_by_its_content(form, tmp_path):
    path = save(tmp_path, file_sets()[form])
    check(tadist.load(path.rename(path.with_suffix(".dat"))))


@pytest.mark.parametrize("form", file_sets())
def test_a_file_can_be_a_uri(form, tmp_path):
    (folder := tmp_path / "my models").mkdir()
    uri = save(folder, file_sets()[form]).as_uri()
    model = tadist.load(uri)
    assert described(model) == EXPECTED
    assert model.reference == uri


@pytest.mark.parametrize("form", BUILDERS)
def test_a_builder(form):
    check(BUILDERS[form]())


def test_the_inventory_example_orders_up_to_one_level():
    model = tadist.load(f"{EXAMPLES}/inventory.py:build,capacity=30")
    result = tadist.solve(model)
    assert result.eta == pytest.approx(dense_policy_iteration(model)[0])
    ordering = np.flatnonzero(result.policy)
    assert ordering.tolist() == list(range(len(ordering)))
    assert len(set(ordering + result.policy[ordering])) == 1


def test_the_inventory_example_runs_by_itself(capsys):
    runpy.run_path(str(EXAMPLES / "inventory.py"), run_name="__main__")
    assert "With 0 in stock, order" in capsys.readouterr().out


def test_the_spreadsheet_example():
    model = tadist.load(EXAMPLES / "machine_replacement.xlsx")
    assert described(model)["good"]["run"] == (225, {"good": 0.75, "worn": 0.2, "broken": 0.05})
    assert tadist.solve(model).eta == pytest.approx(linear_program_gain(model)[0])
