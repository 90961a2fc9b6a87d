"""A model gives the same results whether or not its choices share rows."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import (
    dense_policy_iteration,
    linear_program_gain,
    never_rises,
    random_ergodic,
    random_multichain,
    with_twins,
)

import tadist
from tadist._api.inspection import inspect_model
from tadist._core.options import Options
from tadist._evaluators.elimination.planning import _few_controls
from tadist._exact.method import load_exact_kernels
from tadist._exchange.pool import InlinePool
from tadist._graph.components import components_of
from tadist._graph.end_components import end_components
from tadist._model.digests import state_digests
from tadist._model.rows import join_parts
from tadist._model.storage import Held
from tadist._runs.fingerprint import fingerprint
from tadist.workers import LocalPool


def flat(model):
    part = model.storage.whole
    return replace(model, storage=Held(replace(part, rows=part.rows.flat())))


def stock(levels, demands=6):
    """Order up to any level, as a table."""
    level, target, demand = np.indices((levels, levels, demands)).reshape(3, -1)
    columns = {
        "state": level,
        "action": target - level,
        "next_state": np.maximum(target - demand, 0),
        "probability": np.full(len(level), 1 / demands),
        "cost": 9.0 * (target > level) + np.maximum(target - demand, 4 * (demand - target)),
    }
    return {name: values[target >= level] for name, values in columns.items()}


def same(rows, other):
    return all(map(np.array_equal, rows, other))


@pytest.mark.parametrize("sampled", [0, 10**9])
def test_the_equal_rows_of_a_large_table_are_held_once(tune, sampled):
    plain = tadist.from_table(stock(40)).storage.rows
    tune(least_shared_transitions=1000, most_unsampled_rows=sampled)
    shared = tadist.from_table(stock(40)).storage.rows
    assert not plain.is_shared and len(shared.row_start) - 1 == 40
    assert same(shared.flat(), plain) and shared.transitions == len(plain.successor)
    assert not tadist.example("garnet", states=500).storage.rows.shared().is_shared
    assert not tadist.from_table(stock(40, demands=1)).storage.rows.is_shared


def test_rows_that_differ_in_the_last_digit_are_not_shared(tune):
    rows = tadist.from_table(stock(30)).storage.rows
    rows.weight[-1] = np.nextafter(rows.weight[-1], 1)
    tune(least_shared_transitions=0)
    assert len(rows.shared().row_start) - 1 == 31 and same(rows.shared().flat(), rows)


@pytest.mark.parametrize("seed", range(8))
def test_every_view_of_the_rows_is_that_of_the_flat_ones(seed):
    load_exact_kernels(lambda: None)
    model = with_twins(random_multichain(seed), seed)
    part, plain = model.storage.whole, flat(model).storage.whole
    rows, states = part.rows, np.random.default_rng(seed).permutation(len(model))[:9]
    assert same(rows.take(states).flat(), plain.rows.take(states))
    assert same(rows.only(rows.choice_start[1:] - 1), plain.rows.only(rows.choice_start[1:] - 1))
    cut = [plain.take(np.arange(7)), part.take(np.arange(7, 20)), plain.take(np.arange(20, 25))]
    assert same(join_parts(cut).rows.flat(), plain.rows)
    digests = (state_digests(each, model.states, False) for each in (part, plain))
    assert np.array_equal(*digests) and fingerprint(model) == fingerprint(flat(model))
    for numbers in (lambda r: components_of(r).number), (lambda r: end_components(r)[0]):
        ours, theirs = numbers(rows), numbers(plain.rows)
        assert ((ours[:, None] == ours) == (theirs[:, None] == theirs)).all()
    figures = [inspect_model(each, Options(), "auto", 1) for each in (model, flat(model))]
    assert [each.pop("model_bytes") for each in figures] and figures[0] == figures[1]


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
@pytest.mark.parametrize("seed", range(8))
def test_multichain_models_against_the_linear_program(seed, evaluator):
    model = with_twins(random_multichain(seed), seed)
    schedule = ("parallel", "sequential")[seed % 2]
    way = {"partitions": 3, "pool": InlinePool(1 + seed % 3), "schedule": schedule}
    result = tadist.solve(model, evaluator=evaluator, **way)
    assert result.status == "optimal" and never_rises(result)
    assert result.gain == pytest.approx(linear_program_gain(model), abs=1e-7)


@pytest.fixture(scope="module")
def pool():
    with LocalPool(2) as pool:
        yield pool


@pytest.mark.parametrize("tried", [0, 10**9])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_workers_and_threads_against_dense_policy_iteration(tune, pool, discount, tried):
    tune(least_shared_transitions=0, least_entries_per_thread=10, least_tried_entries=tried)
    model = tadist.from_table(stock(40))
    best = dense_policy_iteration(model, discount)[0]
    for result in (tadist.solve(model, discount=discount, pool=p) for p in (None, pool)):
        assert result.status == "optimal" and result.gain == pytest.approx(best, rel=1e-8)


def test_sample_paths_and_embedded_chains_take_shared_rows():
    model = with_twins(random_ergodic(0, states=6), 0)
    learned = [
        tadist.solve(each, method="sample-path", transitions=5000) for each in (model, flat(model))
    ]
    assert learned[0].eta == learned[1].eta
    chains = [tadist.embedded_chain(each, [0, 3]) for each in (model, flat(model))]
    assert chains[0].transition == pytest.approx(chains[1].transition)


def test_few_controls_are_found_only_while_they_are_few():
    load_exact_kernels(lambda: None)
    table = {"state": [0, 0, 0, 0, *range(1, 20)], "action": [0, 0, 1, 1, *[0] * 19]}
    table |= {"next_state": [1, 2, 1, 3, *[0] * 19], "probability": [0.5] * 4 + [1] * 19}
    rows = tadist.from_table(table | {"cost": [0] * 23}).storage.rows
    assert np.flatnonzero(_few_controls(rows, 20, most=3)).tolist() == [0, 2, 3]
    assert not _few_controls(rows, 20, most=2).any()
