"""What runs on known models learn, and how honest they are about it."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import dense_policy_iteration, make_model, policy_gain, random_ergodic

import tadist
from tadist._model.storage import Held

both = pytest.mark.parametrize("estimator", ["pooled", "paper"])


def learned(model, transitions, **options):
    return tadist.solve(model, method="sample-path", transitions=transitions, **options)


def successes(model, transitions, seeds=20, **options):
    best = dense_policy_iteration(model)[1]
    results = [learned(model, transitions, seed=seed, **options) for seed in range(seeds)]
    assert all(r.status == "estimated" and r.transitions <= transitions for r in results)
    return sum((result.action_index == best).all() for result in results)


example_3_budgets = pytest.mark.parametrize(
    ("estimator", "budget"), [("pooled", 20_000), ("paper", 6_500_000)]
)


@example_3_budgets
def test_example_3(estimator, budget):
    assert successes(tadist.example("walk"), budget, partitions=13, estimator=estimator) >= 18


@example_3_budgets
def test_example_3_in_sequence(estimator, budget):
    options = {"partitions": 13, "estimator": estimator, "schedule": "sequential"}
    assert successes(tadist.example("walk"), budget, seeds=3, **options) == 3


@pytest.mark.parametrize(("estimator", "budget"), [("pooled", 15_000), ("paper", 200_000)])
def test_example_2(estimator, budget):
    assert successes(tadist.example("manufacturing"), budget, estimator=estimator) >= 18


def test_admission_comes_within_one_percent():
    model = tadist.example("admission")
    result = learned(model, None)
    assert policy_gain(model, result.action_index)[0] <= 1.01 * 10.8941417951


@both
def test_the_intervals_cover_eta_in_about_95_of_100_seeds(estimator):
    model, covered, errors, widths = tadist.example("manufacturing").held(), 0, [], []
    for seed in range(150):
        result = learned(model, 30_000, estimator=estimator, seed=seed)
        low, high = result.details["eta_interval"]
        truth = policy_gain(model, result.action_index)[0]
        covered += low <= truth <= high
        errors.append(result.eta - truth)
        widths.append(high - low)
    assert covered >= 135  # three standard deviations below 142.5
    assert np.mean(widths) < 5.5 * np.std(errors)  # 3.9 if the variance were known


@both
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_actions_with_different_successors_and_costs(estimator, maximize, seed):
    model = random_ergodic(seed, states=8)
    sign = -1 if maximize else 1
    costs = replace(
        model.storage.whole, rows=model.storage.rows._replace(cost=sign * model.storage.rows.cost)
    )
    optimum = sign * dense_policy_iteration(replace(model, storage=Held(costs)))[0]
    result = learned(model, 10**6, estimator=estimator, maximize=maximize, partitions=3)
    earned = policy_gain(model, result.action_index)[0]
    assert earned == pytest.approx(optimum, abs=0.03)
    assert result.details["exact_eta"] == pytest.approx(earned, rel=1e-9)
    low, high = result.details["eta_interval"]
    assert abs(result.eta - earned) < high - low
    assert result.lower_bound is None and result.upper_bound is None


def tied(seed, states=10):
    """Costs are made from one potential, so that all actions are exactly as good."""
    random = np.random.default_rng(seed)
    potential = 5 * random.normal(size=states)

    def choices(state):
        successors = sorted({(state + 1) % states, *random.integers(states, size=3).tolist()})
        return [
            (
                1 + potential[state] - p @ potential[successors],
                dict(zip(successors, p, strict=True)),
            )
            for p in random.dirichlet(np.full(len(successors), 5.0), size=3)
        ]

    return make_model([choices(state) for state in range(states)])


@both
def test_ties_lengthen_the_path_and_are_seldom_switched(estimator):
    results = [learned(tied(seed), 100_000, estimator=estimator, seed=seed) for seed in range(20)]
    assert all(result.transitions == 100_000 for result in results)
    assert all(result.details["undecided_states"] >= 8 for result in results)
    # Taking the least estimate would switch two states in three.
    assert np.mean([result.action_index != 0 for result in results]) < 0.05


@both
def test_clear_decisions_end_the_run_early_and_identical_actions_are_kept(estimator):
    row = {0: 0.5, 1: 0.5}
    model = make_model([[(3, row), (1, row)], [(2, row), (2, row)]])
    result = learned(model, 10**6, estimator=estimator)
    assert result.action_index.tolist() == [1, 0]
    assert result.transitions < 200_000
    assert result.details["undecided_states"] == 0


@both
def test_unvisited_states_keep_their_actions_and_are_counted(estimator):
    two = [(3, {0: 1.0}), (1, {0: 1.0})]
    model = make_model([two, two, two])
    result = learned(model, 10_000, estimator=estimator, initial_policy=[0, 0, 1])
    assert result.action_index.tolist() == [1, 0, 1]
    assert (result.eta, result.details["unvisited_states"]) == (pytest.approx(1), 2)


@both
def test_an_action_without_enough_data_is_named(estimator):
    model = make_model([[(0, {0: 0.999, 1: 0.001})], [(9, {0: 1.0}), (1, {0: 1.0})]])
    result = learned(model, 4000, estimator=estimator)
    assert result.action_index.tolist() == [0, 0]
    assert {"state": 1, "action": 1} in result.details["unsupported"]
    assert "action 1 in state 1" in result.details["cautions"][-1]


@both
@pytest.mark.parametrize("budget", [1, 2, 17, 300])
@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
def test_a_tiny_budget_is_kept(estimator, budget, schedule):
    options = {"estimator": estimator, "partitions": 13, "schedule": schedule, "stationary": True}
    result = learned(tadist.example("walk"), budget, **options)
    assert (result.status, result.transitions) == ("estimated", budget)
    assert 1 <= result.eta <= 100
    assert budget > 2 or result.to_dict()["eta_interval"] is None


@both
def test_a_chain_without_decisions_is_only_measured(estimator):
    model = make_model([[(0, {1: 1.0})], [(4, {0: 0.5, 1: 0.5})]])
    result = learned(model, 10**6, estimator=estimator, partitions=2, stationary=True)
    assert result.eta == pytest.approx(8 / 3, abs=0.05)
    assert result.stationary == pytest.approx([1 / 3, 2 / 3], abs=0.01)


def test_pooled_potentials_converge():
    model = tied(0)
    exact, result = tadist.solve(model, max_rounds=0), learned(model, 10**6)
    assert result.potential - result.potential[0] == pytest.approx(exact.potential, abs=0.1)


def test_paths_that_end_in_different_classes_earn_a_caution():
    model = make_model([[(0, {1: 0.5, 2: 0.5})], [(1, {1: 1.0})], [(5, {2: 1.0})]])
    result = learned(model, 10_000, partitions=3, seed=1)
    assert "not ergodic" in result.details["cautions"][0]


def test_slow_mixing_earns_a_caution():
    result = learned(tadist.example("walk", states=500), 100_000, estimator="paper")
    assert "may be too narrow" in result.details["cautions"][0]


@both
def test_limits_and_targets(estimator):
    model, options = tadist.example("walk"), {"estimator": estimator, "partitions": 13}
    stopped = learned(model, 10**6, max_rounds=0, **options)
    assert (stopped.status, stopped.details["exact_eta"]) == ("stopped", pytest.approx(50.5))
    reached = learned(model, 10**6, target=45, schedule="sequential", **options)
    assert reached.status == "target_reached"
    assert 35 < reached.details["exact_eta"] < 45


def test_a_lucky_first_path_does_not_reach_a_target():
    model = tadist.example("walk")
    results = [learned(model, 5000, target=48, max_rounds=0, seed=seed) for seed in range(20)]
    assert sum(result.eta < 48 for result in results) >= 4
    assert sum(result.status == "target_reached" for result in results) <= 2


def test_other_criteria_are_refused():
    with pytest.raises(tadist.InputError, match="discounted"):
        learned(tadist.example("walk"), 100, discount=0.9)
    with pytest.raises(tadist.InputError, match="continuous-time"):
        learned(make_model([[(1, {1: 2.0})], [(1, {0: 3.0})]], continuous=True), 100)
    with pytest.raises(tadist.InputError, match="semi-Markov"):
        learned(make_model([[(1, {0: 1.0}, 2.5)]]), 100)
