"""A run's interval is for what its policy really earns."""

import numpy as np
import pytest
from oracles import limiting_matrix, make_model, policy_chain, policy_gain, random_ergodic
from systems import engine, learned, queue, tied

import tadist

samplings = pytest.mark.parametrize("sampling", ["restart", "path"])


def covers(result, truth):
    low, high = result.details["eta_interval"]
    return low <= truth <= high


def says(result, words):
    return any(words in caution for caution in result.details["cautions"])


class Works:
    """Quick work is cheaper, but now and then it is fined. A fine may show in the next state."""

    states = range(6)

    def __init__(self, shows):
        self.shows = shows

    def actions(self, state):
        return ["quick", "careful"] if state < 5 else ["quick"]

    def step(self, state, action, random):
        if state < 5 and action == "quick" and random.random() < 0.001:
            return 5 if self.shows else (state + 1) % 5, 2001
        return (state + 1) % 5, 1 if action == "quick" else 2


def covers_fines(shows, seed):
    result = learned(tadist.from_simulator(Works(shows)), 4000, seed=seed)
    return covers(result, np.where(result.action_index[:5], 2, 3).mean())


def deviation(model, policy):
    """Of the mean cost along a path, times the root of its length."""
    chain, cost = policy_chain(model, policy)
    limit = limiting_matrix(chain)
    potential = np.linalg.solve(np.eye(len(cost)) - chain + limit, cost)
    return np.sqrt(limit[0] @ (chain @ potential**2 - (chain @ potential) ** 2))


@samplings
def test_they_cover_where_the_choice_flatters_most_and_are_no_wider_than_need_be(sampling):
    """All policies earn 1, so the one that is chosen has only been lucky."""
    model = tied(0, states=12)
    results = [learned(model, 3000, ratios=False, sampling=sampling, seed=s) for s in range(40)]
    assert sum(covers(result, 1) for result in results) >= 35
    assert np.mean([result.history[-1].eta < 1 for result in results]) > 0.8
    widths = [np.ptp(r.details["eta_interval"]) / deviation(model, r.action_index) for r in results]
    assert np.mean(widths) * np.sqrt(300) < 5.5  # 3.9 for 300 fresh steps of a known variance


@samplings
@pytest.mark.parametrize("make", [queue, engine])
def test_short_runs_that_risk_a_trap_give_none_or_a_true_one(make, sampling):
    model = make()
    for seed in range(6):
        result = learned(model, 1000, ratios=False, sampling=sampling, seed=seed)
        truth = policy_gain(model, result.action_index)[0]
        if result.details["eta_interval"] is None:
            assert says(result, "There is no interval, because the policy can reach state")
        else:
            assert covers(result, truth)


@pytest.mark.parametrize(("budget", "has_interval"), [(9999, False), (10_000, True)])
def test_from_ten_thousand_there_is_always_one_and_a_caution_names_its_risk(budget, has_interval):
    result = learned(tadist.example("admission"), budget, ratios=False, sampling="path")
    assert (result.details["eta_interval"] is not None) == has_interval
    assert says(result, "which the data hardly cover")


@pytest.mark.parametrize(("budget", "has_interval"), [(299, False), (300, True)])
def test_a_few_fresh_steps_give_none(budget, has_interval):
    result = learned(random_ergodic(0, states=4), budget, ratios=False)
    assert (result.details["eta_interval"] is not None) == has_interval
    assert says(result, "too few transitions") != has_interval


def test_a_dear_state_that_no_step_has_led_to_widens_it():
    model = make_model([[(1, {0: 0.9999, 1: 0.0001})], [(5000, {0: 1.0})]])
    result = learned(model, 3000, ratios=False, seed=1)
    assert result.eta == pytest.approx(1)
    assert covers(result, 1.5) and says(result, "rare and costly")


def test_several_closed_classes():
    model = make_model([[(0, {1: 0.3, 2: 0.7})], [(1, {1: 1.0})], [(5, {2: 1.0})]])
    result = learned(model, 10_000, ratios=False)
    assert covers(result, 3.8) and says(result, "not ergodic")
    assert np.ptp(result.details["eta_interval"]) < 1
    assert says(learned(model, 10_000, ratios=False, sampling="path"), "can reach state 0")


def test_restarts_avoid_a_rare_step_into_ruin_and_a_caught_path_says_so():
    model = make_model([[(0, {0: 0.5, 1: 0.5}), (1, {0: 1.0})], [(9, {1: 1.0})]])
    caught = learned(model, 10_000, ratios=False, sampling="path")
    assert says(caught, "left some states for good")
    model = make_model([[(0, {0: 0.99, 1: 0.01}), (1, {0: 1.0})], [(9, {1: 1.0})]])
    result = learned(model, 10_000, ratios=False)
    assert result.action_index[0] == 1 and covers(result, 1)


@pytest.mark.parametrize("discount", [1 - 1e-7, 1 - 1e-10])
def test_a_discount_very_near_one(discount):
    model = random_ergodic(0, states=4)
    result = learned(model, 3000, ratios=False, discount=discount)
    chain, cost = policy_chain(model, result.action_index)
    truth = np.linalg.solve(np.eye(4) - discount * chain, cost)[0]
    assert covers(result, truth) and result.eta == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("shows", [True, False])
def test_a_fine_that_the_chosen_actions_were_lucky_to_miss_widens_it(shows):
    assert all(covers_fines(shows, seed) for seed in range(5))


def test_a_known_step_into_ruin_is_avoided_though_it_was_never_seen():
    model = make_model([[(0, {0: 1 - 1e-6, 1: 1e-6}), (1, {0: 1.0})], [(9, {1: 1.0})]])
    result = learned(model, 10_000)
    assert result.action_index[0] == 1 and covers(result, 1)


@pytest.mark.parametrize(
    ("length", "budget", "sampling"), [(3000, 10_000, "path"), (200_000, 3_000_000, "restart")]
)
def test_long_episodes_are_not_taken_for_endless_ones(length, budget, sampling):
    model = make_model([[(1, {0: 1 - 1 / length, 1: 1 / length})], [(0, {1: 1.0})]])
    for seed in range(3):
        result = learned(model, budget, ratios=False, sampling=sampling, goal=[1], seed=seed)
        assert covers(result, length)


def test_a_rare_step_into_ruin_may_have_been_missed_elsewhere():
    rows = [[(1, {after % 8: 0.999, 8: 0.001}), (2, {after % 8: 1.0})] for after in range(1, 9)]
    model = make_model([*rows, [(9, {8: 1.0})]])
    for seed in range(3):
        result = learned(model, 10_000, ratios=False, seed=seed)
        assert covers(result, policy_gain(model, result.action_index)[0])
