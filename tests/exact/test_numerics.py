"""Models that break ordinary floating point, in any numbering."""

import numpy as np
import pytest
import rational
from oracles import clusters, dense_policy_iteration, make_model, random_ergodic, renumbered

import tadist
from tadist._exchange.pool import InlinePool


def assert_optimal(model, best, rel=1e-8, **options):
    result = tadist.solve(model, partitions=4, **options)
    assert (result.status, result.reason) == ("optimal", None)
    assert result.gain == pytest.approx(best, rel=rel, abs=0)
    return result


def queue(size, speeds, first=0, price=0.0):
    """A birth-death chain whose actions choose the probability of stepping down."""
    return [
        [
            (
                1 + length + price * number,
                {first + min(length + 1, size - 1): 1 - down, first + max(length - 1, 0): down},
            )
            for number, down in enumerate(speeds)
        ]
        for length in range(size)
    ]


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("ends", [(), (2, 7)], ids=["recurrent", "transient"])
@pytest.mark.parametrize("coupling", [1e-6, 1e-12, 1e-15])
@pytest.mark.parametrize("seed", range(4))
def test_nearly_decomposable_chains(seed, coupling, ends, workers):
    model, _ = renumbered(clusters(seed, coupling, ends=ends), seed)
    best = rational.optimal_gain(model)
    result = assert_optimal(model, best, pool=InlinePool(workers))
    assert rational.earned_gain(model, result.action_index) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
@pytest.mark.parametrize("scale", [1e-9, 1e9, -1e-9])
def test_the_scale_of_costs_changes_nothing(scale, evaluator):
    model = random_ergodic(3, states=60)
    model.storage.rows.cost[:] *= np.sign(scale)
    eta, policy = dense_policy_iteration(model)
    model.storage.rows.cost[:] *= abs(scale)
    result = assert_optimal(model, np.full(60, eta * abs(scale)), evaluator=evaluator)
    assert result.action_index.tolist() == policy.tolist()


@pytest.mark.parametrize("seed", range(12))
def test_costs_of_every_size_in_one_model(seed):
    model = random_ergodic(seed, states=12, actions=4, branches=1)
    random, rows = np.random.default_rng(seed), model.storage.rows
    rows.cost[:] = 10.0 ** random.integers(-9, 10, len(rows.cost))
    assert_optimal(model, rational.optimal_gain(model))


def test_a_huge_cost_in_a_rare_state():
    model = make_model([[(1e-9, {0: 1, 1: 1e-18})], [(3e9, {0: 1}), (1e9, {0: 1})]])
    assert_optimal(model, np.full(2, 2e-9))


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("speeds", [(0.9,), (0.1,), (0.1, 0.9), (0.6, 0.9, 0.2)])
def test_probabilities_that_underflow_along_a_queue(speeds, seed, workers):
    size, down = 5000, max(speeds)
    model = make_model(queue(size, speeds))
    if seed is not None:
        model, _ = renumbered(model, seed)
    eta = 1 + (1 - down) / (2 * down - 1) if down > 0.5 else size - down / (1 - 2 * down)
    result = assert_optimal(model, np.full(size, eta), pool=InlinePool(workers), stationary=True)
    assert result.stationary.max() == pytest.approx(8 / 9)


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
def test_each_of_two_disconnected_queues_underflows_at_its_own_end(evaluator):
    model, number = renumbered(make_model(queue(900, [0.9]) + queue(900, [0.1], first=900)), 0)
    best = np.empty(1800)
    best[number] = np.repeat([1.125, 899.875], 900)
    assert_optimal(model, best, evaluator=evaluator)


@pytest.mark.parametrize("size", [20, 60, 2000])
def test_an_absorbing_state_beyond_a_long_queue_still_sets_the_gain(size):
    choices = queue(size, [0.9, 0.8])
    choices[-1] = [(5000, {size - 1: 1})]
    assert_optimal(make_model(choices), np.full(size, 5000))


def test_a_dear_class_does_not_hide_the_difference_between_cheap_ones():
    model = make_model([[(1, {0: 1}), (2, {1: 1})], [(0.99999, {1: 1})], [(1e9, {2: 1})]])
    assert_optimal(model, np.array([0.99999, 0.99999, 1e9]))


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
@pytest.mark.parametrize("stages", [4, 8, 10])
def test_a_gamble_that_almost_never_pays_is_worth_repeating(stages, evaluator):
    gamble = [[(2, {0: 0.99, stage + 1: 0.01})] for stage in range(1, stages + 1)]
    model = make_model([[(1, {0: 1}), (2, {1: 1})], *gamble, [(0.5, {stages + 1: 1})]])
    assert_optimal(model, np.full(stages + 2, 0.5), evaluator=evaluator)
    assert not tadist.verify(model, [0] * len(model)).optimal


@pytest.mark.parametrize("size", [10, 40, 150, 600])
def test_a_free_queue_that_is_left_once_in_an_age_never_gets_a_wrong_proof(size):
    choices = [[(0, weights)] for ((_, weights),) in queue(size, [0.9])]
    choices[-1] = [(0, {size: 0.5, size + 1: 0.5})]
    result = tadist.solve(make_model([*choices, [(5, {size: 1})], [(7, {size + 1: 1})]]))
    assert result.lower_bound <= 6 <= result.upper_bound
    assert result.status == "optimal"


@pytest.mark.parametrize("size", [20, 40, 200, 3000])
def test_two_wells_are_solved_or_get_honest_bounds(size, request):
    if size > 200:
        request.getfixturevalue("no_fractions")
    choices = queue(size, [0.9])[: size // 2] + queue(size, [0.05])[size // 2 :]
    result = tadist.solve(make_model(choices), partitions=4)
    up, down = np.repeat([[0.1, 0.95], [0.9, 0.05]], size // 2, axis=1)
    logarithm = np.append(0, np.cumsum(np.log(up[:-1] / down[1:])))
    eta = np.average(1 + np.arange(size), weights=np.exp(logarithm - logarithm.max()))
    assert result.lower_bound - 1e-10 <= eta <= result.upper_bound + 1e-10
    assert result.status == "optimal" or size > 200


def test_a_start_with_two_deep_wells_is_left():
    model = make_model(queue(2000, [0.9, 0.1]))
    result = assert_optimal(model, np.full(2000, 1.125), initial_policy=[0] * 900 + [1] * 1100)
    assert result.rounds < 100


def test_controllable_states_reached_once_in_1e15_steps():
    result = tadist.solve(tadist.example("admission", capacity=300, load=0.9), partitions=13)
    assert result.status == "optimal"
    assert result.upper_bound - result.lower_bound < 1e-7
    assert result.eta == pytest.approx(9, abs=1e-9)


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
@pytest.mark.parametrize("cost", [0, 0.1, -1e6 / 3])
def test_exact_ties_change_no_action(cost, evaluator):
    model = random_ergodic(0, states=200)
    model.storage.rows.cost[:] = cost
    result = tadist.solve(model, partitions=13, evaluator=evaluator)
    assert (result.status, result.rounds) == ("optimal", 0)


@pytest.mark.parametrize("evaluator", ["elimination", "iterative"])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_long_period(workers, evaluator):
    size = 120
    model, _ = renumbered(make_model([[(s % 7, {(s + 1) % size: 1})] for s in range(size)]), 1)
    eta = (np.arange(size) % 7).mean()
    assert_optimal(model, np.full(size, eta), evaluator=evaluator, pool=InlinePool(workers))
