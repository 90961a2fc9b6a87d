"""Seeded models against dense policy iteration and the linear program."""

import numpy as np
import pytest
from oracles import (
    dense_policy_iteration,
    limiting_matrix,
    linear_program_gain,
    make_model,
    never_rises,
    policy_chain,
    policy_gain,
    random_ergodic,
    random_multichain,
    renumbered,
)

import tadist
from tadist._exchange.pool import InlinePool

SETTINGS = [
    pytest.param({"evaluator": evaluator, "pool": InlinePool(workers)}, id=f"{evaluator}-{workers}")
    for evaluator, workers in [("elimination", 1), ("elimination", 5), ("iterative", 1)]
] + [pytest.param({"evaluator": "iterative", "pool": InlinePool(3)}, id="iterative-3")]


@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("partitions", [1, 2, 3, 7, 13, 30])
def test_ergodic_models_reach_the_dense_optimum(partitions, settings, schedule):
    model = random_ergodic(partitions)
    eta, policy = dense_policy_iteration(model)
    result = tadist.solve(model, partitions=partitions, schedule=schedule, **settings)
    assert result.status == "optimal"
    assert result.lower_bound - 1e-13 <= eta <= result.upper_bound + 1e-13
    assert result.action_index.tolist() == policy.tolist()
    assert never_rises(result)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("seed", range(30))
def test_multichain_models_match_the_linear_program(seed, settings):
    model, maximize = random_multichain(seed), seed % 3 == 0
    schedule = "sequential" if seed % 2 else "parallel"
    result = tadist.solve(
        model, partitions=7, schedule=schedule, maximize=maximize, stationary=True, **settings
    )
    best = linear_program_gain(model, maximize)
    assert result.status == "optimal"
    assert result.gain == pytest.approx(best, abs=1e-8)
    assert policy_gain(model, result.action_index) == pytest.approx(best, abs=1e-8)
    chain, cost = policy_chain(model, result.action_index)
    assert result.gain + result.potential == pytest.approx(
        cost + chain @ result.potential, abs=1e-7
    )
    assert result.stationary == pytest.approx(limiting_matrix(chain)[0], abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_bounds_enclose_the_optimum_after_any_round(seed):
    model, maximize = random_multichain(seed), bool(seed % 2)
    result = tadist.solve(model, maximize=maximize, schedule="sequential", max_rounds=seed % 3)
    best = linear_program_gain(model, maximize)
    assert result.lower_bound - 1e-9 <= best[0] <= result.upper_bound + 1e-9
    earned = policy_gain(model, result.action_index)
    assert result.eta == pytest.approx(earned[0], abs=1e-9)
    assert result.status == "stopped" or earned == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 0.999999])
@pytest.mark.parametrize("build", [random_ergodic, random_multichain])
def test_discounted_values_match_a_dense_solve(build, discount, settings):
    model = build(4)
    values, _ = dense_policy_iteration(model, discount)
    result = tadist.solve(model, partitions=5, discount=discount, **settings)
    assert result.status == "optimal"
    assert result.potential == pytest.approx(values, abs=1e-8 * abs(values).max())
    assert result.table().column_names == ["state", "action", "value"]


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("seed", range(5))
def test_semi_markov_models_match_the_linear_program(seed, settings):
    model = random_multichain(seed)
    durations = model.storage.rows.duration
    durations[:] = np.random.default_rng(seed).uniform(0.1, 5, len(durations))
    result = tadist.solve(model, partitions=5, **settings)
    assert result.status == "optimal"
    assert policy_gain(model, result.action_index) == pytest.approx(result.gain, abs=1e-8)
    assert result.gain == pytest.approx(linear_program_gain(model), abs=1e-7)


def continuous_admission(capacity=30, load=0.9):
    def choice(data, video, accept):
        moves = [
            (data + 1, video, 10 * (data < capacity)),
            (data, video + 1, (1 + 10 * accept) * (video < capacity)),
            (data - 1, video, 10 / load * (data > 0)),
            (data, video - 1, 1 / load * (video > 0)),
        ]
        cost = video + capacity**2 * (data == capacity and not accept)
        return cost, {d * (capacity + 1) + v: rate for d, v, rate in moves if rate}

    side = range(capacity + 1)
    states = [(data, video) for data in side for video in side]
    return make_model(
        [[choice(d, v, a) for a in range(1 + (d == capacity > v))] for d, v in states],
        continuous=True,
    )


def test_continuous_admission_agrees_with_its_uniformised_form():
    continuous = tadist.solve(continuous_admission(), partitions=13)
    uniformised = tadist.solve(tadist.example("admission"), partitions=13)
    assert continuous.status == "optimal"
    assert continuous.eta == pytest.approx(uniformised.eta, rel=1e-12)
    assert (continuous.policy == uniformised.policy).all()


def test_a_continuous_discount_is_per_unit_of_time():
    rate, decay = 11 + 11 / 0.9, -np.log(0.9)
    continuous = tadist.solve(continuous_admission(), discount=0.9)
    uniformised = tadist.solve(tadist.example("admission"), discount=rate / (rate + decay))
    assert continuous.potential == pytest.approx(uniformised.potential / (rate + decay))


@pytest.mark.parametrize("workers", [1, 2, 3, 13])
@pytest.mark.parametrize("partitioner", ["auto", "contiguous"])
def test_tandem_in_any_numbering_and_on_any_number_of_workers(partitioner, workers):
    model = tadist.example("tandem", capacity=100)
    if partitioner == "auto":
        model, _ = renumbered(model, workers)
    result = tadist.solve(
        model.held(), partitions=13, partitioner=partitioner, pool=InlinePool(workers)
    )
    assert (result.status, result.details["evaluator"]) == ("optimal", "elimination")
    assert result.eta == pytest.approx(92.8838107526, abs=1e-9)
    assert never_rises(result)
