"""Where a run takes its steps, and what it makes of few of them."""

import time

import numpy as np
import pytest
from oracles import choice_matrix, dense_policy_iteration, make_model, policy_gain, random_ergodic
from systems import engine, learned, queue, river

import tadist
from tadist._learning.cells import Cells
from tadist._learning.estimate import Estimate, Rules
from tadist._learning.noise import Noise
from tadist._sampling.choices import Choices
from tadist._sampling.tally import Clock, Steps, Tally

samplings = pytest.mark.parametrize("sampling", ["restart", "path"])


def excess(model, result):
    best = tadist.solve(model).eta
    return (policy_gain(model, result.action_index)[0] - best) / abs(best)


@samplings
@pytest.mark.parametrize("ratios", [False, True])
@pytest.mark.parametrize(
    "make", [lambda: river(20), queue, engine], ids=["river", "queue", "engine"]
)
def test_hard_tasks_come_within_one_percent(make, ratios, sampling):
    model = make()
    assert excess(model, learned(model, 30_000, ratios=ratios, sampling=sampling)) < 0.01


class Watched:
    """Three decisions in a ring: one close, one plain, and one that no state leads to."""

    states = ("close", "plain", "aside")

    def __init__(self):
        self.steps = []

    def actions(self, state):
        return [0, 1]

    def step(self, state, action, random):
        after = "plain" if state == "close" else "close"
        self.steps.append((state, after))
        return after, random.normal() + action * (3 if state == "plain" else 0.01)


def test_restarts_go_where_a_decision_is_close_and_matters():
    learned(tadist.from_simulator(watched := Watched()), 20_000)
    close, plain, aside = (sum(i == state for i, _ in watched.steps) for state in watched.states)
    assert close + plain + aside == 20_000
    assert close > 2 * plain > 2 * aside > 1000


def test_a_path_is_one_trajectory():
    learned(tadist.from_simulator(watched := Watched()), 5000, sampling="path")
    states, successors = zip(*watched.steps, strict=True)
    assert (len(states), states) == (5000, ("close", *successors[:-1]))


def test_a_budget_far_below_the_states_stays_near_the_start():
    model = queue(20_000)
    result = learned(model, 20_000, ratios=False)
    assert result.details["unvisited_states"] > 19_000
    assert (
        excess(queue(), tadist.solve(queue(), initial_policy=result.policy[:30], max_rounds=0))
        < 0.1
    )


def estimate_of(model, trials, seed=0, compares_states=True):
    """From so many steps of every choice."""
    rows, random = model.storage.rows, np.random.default_rng(seed)
    choice, successor = [0], [1]
    for each, (first, last) in enumerate(zip(rows.row_start, rows.row_start[1:], strict=False)):
        choice += [each + 1] * trials
        successor += [
            *1 + random.choice(rows.successor[first:last], trials, p=rows.weight[first:last])
        ]
    cost = np.append(0, rows.cost)[choice]
    steps = Steps(np.array(choice), np.array(successor, np.int64), cost, np.empty(0))
    choices = Choices.unpriced(np.append(0, rows.choice_start + 1))
    cells = Cells.of(Tally.merged([Tally.of([steps], Clock())]), choices, None)
    return Estimate(cells, Rules(Clock(), compares_states=compares_states))


def errors_of(model, trials, **options):
    """By choice: the distance between its estimated and its true probabilities."""
    found = estimate_of(model, trials, **options).dynamics.matrix.toarray()[1:, 1:]
    return abs(found - choice_matrix(model).toarray()).sum(axis=1)


def test_states_that_behave_alike_share_their_trials():
    alone, together = (errors_of(queue(), 50, compares_states=each) for each in (False, True))
    assert together.mean() < alone.mean() / 3


def test_a_state_that_differs_keeps_its_own():
    assert errors_of(queue(odd=7), 400)[4 * 7 : 4 * 8].max() < 0.12  # the others are 0.2 to 0.8 off


def test_unrelated_states_share_next_to_nothing():
    model = random_ergodic(0, states=40)
    alone, together = (errors_of(model, 50, compares_states=each) for each in (False, True))
    assert together.mean() == pytest.approx(alone.mean(), rel=0.05)


@pytest.mark.parametrize(("trials", "is_closed"), [(29, False), (30, True)])
def test_no_guess_leads_out_of_a_trap_that_is_well_known(trials, is_closed):
    model = make_model([[(0, {0: 0.5, 1: 0.5})], [(1, {1: 1.0})]])
    assert (errors_of(model, trials)[1] < 1e-7) == is_closed


def test_the_standard_errors_of_advantages_are_those_of_repeated_samples():
    model, policy = random_ergodic(1, states=6), np.zeros(7, np.int32)
    estimates = [estimate_of(model, 100, seed, compares_states=False) for seed in range(150)]
    scatter = np.std([each.chain(policy).advantage for each in estimates], axis=0)
    noise = Noise(estimates[0], estimates[0].chain(policy))
    assert noise.of_advantages(2000, np.random.default_rng(0)) == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"most_dense_states": 0},
        {"most_dense_states": 0, "most_factored_states": 0},
        {"most_dense_states": 0, "most_factored_states": 0, "most_learning_steps": 1},
    ],
    ids=["dense", "factored", "iterated", "given up"],
)
def test_every_way_to_solve_gives_the_same_values(limits, tune):
    tune(**limits)
    random = np.random.default_rng(2)
    moves, cost = random.dirichlet(np.full(120, 0.1), (120, 3)), random.random((120, 3))
    model = tadist.from_arrays(moves, cost=cost, axes="SAS")
    estimate = estimate_of(model, 30, compares_states=False)
    policy, chain = estimate.dynamics.optimised(np.zeros(121, np.int32))
    rows = estimate.dynamics.matrix.toarray()[1:, 1:].reshape(120, 3, 120)
    empirical = tadist.from_arrays(rows, cost=cost, axes="SAS")
    eta, best = dense_policy_iteration(empirical)
    assert (chain.gain, policy[1:].tolist()) == (pytest.approx(eta, rel=1e-5), best.tolist())
    assert chain.occupancy @ chain.mean(estimate.dynamics.cost) == pytest.approx(chain.gain)


def test_a_rare_disaster_in_some_states_is_looked_for_in_the_others():
    rows = [[(1, {after % 8: 0.998, 8: 0.002}), (2, {after % 8: 1.0})] for after in range(1, 9)]
    model = make_model([*rows, [(3000, {0: 1.0})]])
    results = [learned(model, 40_000, ratios=False, seed=seed) for seed in range(4)]
    assert sum(result.action_index[:8].sum() for result in results) >= 30  # of 32 safe actions


def test_a_run_that_is_stopped_within_a_round_uses_its_steps():
    class Tiring:
        states, steps = (0,), 0

        def actions(self, state):
            return ["dear", "cheap"]

        def step(self, state, action, random):
            self.steps += 1
            if self.steps == 1000:  # in the second batch of a round of 3,125
                time.sleep(1)
            return 0, action == "dear"

    result = learned(tadist.from_simulator(Tiring()), 100_000, time_limit=1)
    assert result.status == "stopped" and result.action(0) == "cheap"
