"""The workers' border solved by iteration, against the oracles and against the merges."""

import numpy as np
import pytest
import rational
from oracles import (
    clusters,
    dense_policy_iteration,
    limiting_matrix,
    linear_program_gain,
    never_rises,
    policy_chain,
    random_ergodic,
    random_multichain,
    renumbered,
)
from pools import CountingPool, ForgetfulPool

import tadist
from tadist.workers import LocalPool


@pytest.fixture
def always(tune):
    tune(expected_border_steps=0, border_run=4)


@pytest.mark.parametrize("seed", range(12))
def test_multichain_models_match_the_linear_program(seed, always):
    model, pool = random_multichain(seed), CountingPool(2 + seed % 5)
    result = tadist.solve(model, pool=pool, stationary=True)
    assert result.status == "optimal" and pool.phases["apply"]
    assert result.gain == pytest.approx(linear_program_gain(model), abs=1e-8)
    limit = limiting_matrix(policy_chain(model, result.action_index)[0])
    assert result.stationary == pytest.approx(limit[0], abs=1e-8)


@pytest.mark.parametrize("discount", [None, 0.99])
@pytest.mark.parametrize("seed", range(3))
def test_ergodic_models_reach_the_dense_optimum_without_a_merge(seed, discount, always):
    model, pool = random_ergodic(seed, states=200), CountingPool(4)
    result = tadist.solve(model, pool=pool, discount=discount)
    best, policy = dense_policy_iteration(model, discount)
    assert result.status == "optimal" and not pool.phases["merge"]
    assert result.gain == pytest.approx(best, abs=1e-8) and (result.action_index == policy).all()


@pytest.mark.parametrize(("name", "load"), [("tandem", 0.7), ("tandem", 1.1), ("admission", 0.98)])
def test_steps_do_not_grow_with_the_workers(name, load, tune):
    tune(expected_border_steps=0)
    model, _ = renumbered(tadist.example(name, capacity=90, load=load), 0)
    alone, steps = tadist.solve(model, stationary=True), []
    for pool in CountingPool(4), CountingPool(25):
        result = tadist.solve(model, pool=pool, stationary=True)
        assert result.status == "optimal" and never_rises(result) and not pool.phases["merge"]
        assert result.eta == pytest.approx(alone.eta, rel=1e-9)
        assert result.stationary == pytest.approx(alone.stationary, abs=1e-8)
        steps.append(pool.phases["apply"] / pool.phases["sketch"])
    assert steps[1] < 2 * steps[0] < 70


@pytest.mark.parametrize(("workers", "phase"), [(2, "merge"), (9, "apply")])
def test_few_workers_merge_and_many_iterate(workers, phase):
    pool = CountingPool(workers)
    result = tadist.solve("example:tandem,capacity=500", pool=pool, max_rounds=0)
    assert {"merge", "apply"} & set(pool.phases) == {phase}
    first = tadist.solve(result.model, max_rounds=0)
    assert result.eta == pytest.approx(first.eta, rel=1e-10)  # a stopped run's eta is not rough


def test_the_merges_take_over_where_the_iteration_stalls(always, tune):
    tune(border_steps=1, border_restarts=1)
    model, pool = random_ergodic(0, states=200), CountingPool(4)
    result = tadist.solve(model, pool=pool)
    assert result.status == "optimal" and pool.phases["apply"] and pool.phases["merge"]
    assert result.eta == pytest.approx(dense_policy_iteration(model)[0], rel=1e-12)


@pytest.mark.parametrize("coupling", [1e-6, 1e-12, 1e-15])
def test_nearly_decomposable_chains_are_proved_all_the_same(coupling, always, no_fractions):
    model, _ = renumbered(clusters(0, coupling), 0)
    result = tadist.solve(model, pool=CountingPool(3))
    assert result.status == "optimal"
    assert result.gain == pytest.approx(rational.optimal_gain(model), rel=1e-8)


def test_a_worker_can_be_lost_in_any_phase(always):
    model, counting = random_multichain(7, states=14), ForgetfulPool(0)
    undisturbed = tadist.solve(model, pool=counting, stationary=True)
    for fatal in np.unique(np.geomspace(1, counting.exchanges, 50).round().astype(int)):
        result = tadist.solve(model, pool=ForgetfulPool(fatal), stationary=True)
        assert (result.status, result.restarts) == ("optimal", 1), fatal
        assert result.gain == pytest.approx(undisturbed.gain, abs=1e-9), fatal


def test_traffic_follows_the_length_of_the_border(tune):
    tune(expected_border_steps=0)

    def bytes_in_a_late_round(capacity):
        events = []
        result = tadist.solve(
            f"example:tandem,capacity={capacity}", pool=pool, listener=events.append
        )
        figures = result.details["parallel"]
        assert figures["exchanges"] < figures["calls"] <= 4 * figures["exchanges"]
        assert figures["worker_seconds"] / 4 <= figures["critical_seconds"]
        return events[-2].bytes_sent - events[-3].bytes_sent

    with LocalPool(4) as pool:
        assert bytes_in_a_late_round(240) < 8 * bytes_in_a_late_round(60)  # a square would give 16
