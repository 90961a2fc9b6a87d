"""What runs on known models learn, and how honest they are about it."""

from dataclasses import replace

import numpy as np
import pytest
from commands import call, call_json
from oracles import dense_policy_iteration, make_model, policy_gain, random_ergodic
from systems import learned, tied

import tadist
from tadist._model.storage import Held

both = pytest.mark.parametrize("estimator", ["pooled", "paper"])


def successes(model, transitions, seeds=20, **options):
    best = dense_policy_iteration(model)[1]
    results = [learned(model, transitions, seed=seed, **options) for seed in range(seeds)]
    assert all(r.status == "estimated" and r.transitions <= transitions for r in results)
    return sum((result.action_index == best).all() for result in results)


@pytest.mark.parametrize(
    ("estimator", "budget", "least"), [("pooled", 6500, 19), ("paper", 6_500_000, 18)]
)
def test_example_3(estimator, budget, least):
    assert successes(tadist.example("walk"), budget, partitions=13, estimator=estimator) >= least


@pytest.mark.parametrize(("estimator", "budget"), [("pooled", 6500), ("paper", 6_500_000)])
def test_example_3_in_sequence(estimator, budget):
    options = {"partitions": 13, "estimator": estimator, "schedule": "sequential"}
    assert successes(tadist.example("walk"), budget, seeds=3, sampling="path", **options) == 3


def test_example_3_owes_that_to_its_ratios():
    assert successes(tadist.example("walk"), 6500, seeds=3, ratios=False) == 0


@pytest.mark.parametrize(("estimator", "budget"), [("pooled", 5000), ("paper", 200_000)])
def test_example_2(estimator, budget):
    assert successes(tadist.example("manufacturing"), budget, estimator=estimator) >= 18


def test_admission_comes_within_one_percent():
    model = tadist.example("admission")
    result = learned(model, 200_000, ratios=False)
    assert policy_gain(model, result.action_index)[0] <= 1.01 * 10.8941417951


def test_the_papers_intervals_cover_eta_in_about_95_of_100_seeds():
    model, covered, errors, widths = tadist.example("manufacturing").held(), 0, [], []
    for seed in range(150):
        result = learned(model, 30_000, estimator="paper", seed=seed)
        low, high = result.details["eta_interval"]
        truth = policy_gain(model, result.action_index)[0]
        covered += low <= truth <= high
        errors.append(result.eta - truth)
        widths.append(high - low)
    assert covered >= 135  # three standard deviations below 142.5
    assert np.mean(widths) < 5.5 * np.std(errors)  # 3.9 if the variance were known


@pytest.mark.parametrize(
    "options",
    [{"estimator": "paper"}, {}, {"ratios": False}, {"ratios": False, "sampling": "path"}],
    ids=str,
)
@pytest.mark.parametrize(("seed", "maximize"), [(0, False), (1, True), (2, False), (2, True)])
def test_actions_with_different_successors_and_costs(options, maximize, seed):
    model = random_ergodic(seed, states=8)
    sign = -1 if maximize else 1
    costs = replace(
        model.storage.whole, rows=model.storage.rows._replace(cost=sign * model.storage.rows.cost)
    )
    optimum = sign * dense_policy_iteration(replace(model, storage=Held(costs)))[0]
    result = learned(model, 10**6, maximize=maximize, partitions=3, **options)
    earned = policy_gain(model, result.action_index)[0]
    assert earned == pytest.approx(optimum, abs=0.03)
    assert result.details["exact_eta"] == pytest.approx(earned, rel=1e-9)
    low, high = result.details["eta_interval"]
    assert abs(result.eta - earned) < high - low
    assert result.lower_bound is None and result.upper_bound is None


@both
def test_ties_take_the_whole_budget_and_stay_undecided(estimator):
    results = [learned(tied(seed), 100_000, estimator=estimator, seed=seed) for seed in range(8)]
    assert all(result.transitions == 100_000 for result in results)
    assert all(result.details["undecided_states"] >= 8 for result in results)
    if estimator == "paper":  # taking the least estimate would switch two states in three
        assert np.mean([result.action_index != 0 for result in results]) < 0.05


ROW = {0: 0.5, 1: 0.5}
PLAIN = make_model([[(3, ROW), (1, ROW)], [(2, ROW), (2, ROW)]])


@both
def test_clear_decisions_end_the_run_early_and_identical_actions_are_kept(estimator):
    result = learned(PLAIN, 10**6, estimator=estimator)
    assert result.action_index.tolist() == [1, 0]
    assert result.transitions < 200_000
    assert result.details["undecided_states"] == 0


def test_without_ratios_no_rare_transition_is_ruled_out_so_the_budget_is_spent():
    assert learned(PLAIN, 10**5, ratios=False).transitions == 10**5


TWO = [(3, {0: 1.0}), (1, {0: 1.0})]


@both
def test_unvisited_states_keep_their_given_actions_and_are_counted(estimator):
    options = {"estimator": estimator, "sampling": "path", "initial_policy": [0, 0, 1]}
    result = learned(make_model([TWO] * 3), 10_000, **options)
    assert result.action_index.tolist() == [1, 0, 1]
    assert (result.eta, result.details["unvisited_states"]) == (pytest.approx(1), 2)


def test_without_given_actions_they_follow_their_neighbours():
    result = learned(make_model([TWO] * 3), 10_000, sampling="path")
    assert (result.action_index.tolist(), result.details["unvisited_states"]) == ([1, 1, 1], 2)


def test_restarts_visit_states_that_no_path_reaches():
    result = learned(make_model([TWO, TWO[::-1], TWO]), 1000, ratios=False)
    assert (result.action_index.tolist(), result.details["unvisited_states"]) == ([1, 0, 1], 0)


@both
def test_an_action_without_enough_data_is_named(estimator):
    model = make_model([[(0, {0: 0.999, 1: 0.001})], [(9, {0: 1.0}), (1, {0: 1.0})]])
    result = learned(model, 4000, estimator=estimator, sampling="path")
    assert result.action_index[1] == (estimator == "pooled")  # its cost is known, and lower
    assert {"state": 1, "action": 1} in result.details["unsupported"]
    assert "action 1 in state 1" in result.details["cautions"][-1]


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "paper"},
        {"estimator": "paper", "schedule": "sequential"},
        {"sampling": "path"},
        {"ratios": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("budget", [1, 2, 17, 300])
def test_a_tiny_budget_is_kept(options, budget):
    result = learned(tadist.example("walk"), budget, partitions=13, stationary=True, **options)
    assert (result.status, result.transitions, result.partitions) == ("estimated", budget, 13)
    assert 0.999 <= result.eta <= 100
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


def test_slow_mixing_earns_a_caution():
    result = learned(tadist.example("walk", states=500), 100_000, estimator="paper")
    assert "may be too narrow" in result.details["cautions"][0]


@both
def test_limits_and_targets(estimator):
    model, options = tadist.example("walk"), {"estimator": estimator, "partitions": 13}
    stopped = learned(model, 10**6, max_rounds=0, **options)
    assert (stopped.status, stopped.details["exact_eta"]) == ("stopped", pytest.approx(50.5))
    options |= {"schedule": "sequential", "ratios": estimator == "paper"}
    reached = learned(model, 10**6, target=45, **options)
    assert reached.status == "target_reached"
    assert reached.details["exact_eta"] < 45
    assert reached.transitions < 10**6


def test_a_lucky_estimate_does_not_reach_a_target():
    model = tadist.example("walk")
    results = [learned(model, 5000, target=48, max_rounds=0, seed=seed) for seed in range(20)]
    assert sum(result.eta < 48 for result in results) >= 4
    assert sum(result.status == "target_reached" for result in results) <= 2


@pytest.mark.parametrize(
    ("model", "options", "kind"),
    [
        (PLAIN, {"discount": 0.9}, "discounted"),
        (PLAIN, {"ratios": False}, "--no-ratios"),
        (PLAIN, {"sampling": "restart"}, "--sampling restart"),
        (make_model([[(1, {1: 2.0})], [(1, {0: 3.0})]], continuous=True), {}, "continuous-time"),
        (make_model([[(1, {0: 1.0}, 2.5)]]), {}, "semi-Markov"),
    ],
)
def test_the_papers_estimator_refuses_what_the_paper_lacks(model, options, kind):
    with pytest.raises(tadist.InputError, match=kind):
        learned(model, 100, estimator="paper", **options)


def test_the_flags():
    run = "run example:walk --method sample-path --transitions 3000"
    assert call_json(run)["sampling"] == "restart"
    printed = call_json(f"{run} --no-ratios --sampling path --seed 3")
    expected = learned("example:walk", 3000, ratios=False, sampling="path", seed=3)
    assert (printed["sampling"], printed["eta"]) == ("path", expected.eta)
    assert "uses --sampling, --no-ratios" in call("run --no-ratios --sampling path").stderr


@pytest.mark.parametrize(
    "options", [{"sampling": "jump"}, {"ratios": "ratios.csv"}, {"horizon": 3}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(tadist.InputError, match=next(iter(options))):
        learned(PLAIN, 100, **options)
