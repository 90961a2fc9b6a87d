"""When Algorithm 3 gives an interval, and why it gives none."""

import numpy as np
import pytest
from oracles import make_model, policy_gain
from pools import ForgetfulPool

import tadist


class Simulator:
    """Of the same lists as `make_model` takes."""

    def __init__(self, rows):
        self.rows, self.states = rows, range(len(rows))

    def actions(self, state):
        return list(range(len(self.rows[state])))

    def step(self, state, action, random):
        (cost, row), draw = self.rows[state][action], random.random()
        return next(after for after, chance in row.items() if (draw := draw - chance) < 0), cost

    def ratio(self, state, action, after):
        return self.rows[state][action][1].get(after, 0)


def simulated(rows):
    return tadist.from_simulator(Simulator(rows))


sources = pytest.mark.parametrize("source", [make_model, simulated])
COIN = {0: 0.5, 1: 0.5}
SEED = 0  # with which the search meets state 2 of `leaky`, and the last path does not


def learned(model, transitions, **options):
    options |= {"method": "sample-path", "estimator": "paper", "transitions": transitions}
    return tadist.solve(model, **options)


def reason(result):
    assert result.details["eta_interval"] is None
    (sentence,) = (each for each in result.details["cautions"] if "no interval" in each)
    return sentence


def covers(result, rows):
    low, high = result.details["eta_interval"]
    return low <= policy_gain(make_model(rows), result.action_index)[0] <= high


def leaky(exit_first):
    """State 2 is rare, and the first of its actions is kept for want of data."""
    stay, leave = (9, {2: 1.0}), (9, {0: 1.0})
    return [
        [(0, COIN)],
        [(2, {0: 0.5, 1: 0.498, 2: 0.002})],
        [leave, stay] if exit_first else [stay, leave],
    ]


@sources
def test_a_trap_that_the_last_path_missed_is_named(source):
    result = learned(source(leaky(exit_first=False)), 4000, seed=SEED)
    assert policy_gain(make_model(leaky(False)), result.action_index)[0] == pytest.approx(9)
    assert result.eta < 2 and "can reach state 2," in reason(result)


@sources
def test_a_missed_state_with_a_way_back_earns_only_a_caution(source):
    result = learned(source(leaky(exit_first=True)), 4000, seed=SEED)
    assert covers(result, leaky(True)) and "missed state 2." in result.details["cautions"][0]


@sources
def test_a_trap_that_the_policy_avoids_does_no_harm(source):
    rows = [[(0, COIN)], [(2, COIN)], [(9, {2: 1.0})]]
    result = learned(source(rows), 100_000)
    assert covers(result, rows) and result.details["cautions"] == []


@sources
def test_a_class_that_only_exploration_reaches_does_not_speak_for_the_first_state(source):
    rows = [[(5, {0: 1.0}), (5, {1: 1.0})], [(1, {1: 1.0})]]
    result = learned(source(rows), 4000)
    assert (result.action_index[0], result.eta) == (0, 1)
    assert "can reach state 0," in reason(result)


def test_a_known_model_shows_the_class_that_the_path_did_not_choose():
    rows = [[(0, {1: 0.5, 2: 0.5})], [(1, {1: 1.0})], [(5, {2: 1.0})]]
    assert "can reach state" in reason(learned(make_model(rows), 10_000))


@pytest.mark.parametrize(("states", "covered"), [(1090, True), (1110, False)])
def test_the_way_into_the_last_class_must_be_a_small_part_of_the_last_path(states, covered):
    """The first path takes 1,000 steps, and the last path 1,000 more."""
    rows = [*([(0, {state + 1: 1.0})] for state in range(states)), [(1, {states: 1.0})]]
    result = learned(make_model(rows), 32_000)
    assert covers(result, rows) if covered else "slowly" in reason(result)


def test_a_slow_chain_gets_its_interval_only_from_a_long_path():
    rows = [[(0, {0: 0.995, 1: 0.005})], [(100, {0: 0.005, 1: 0.995})]]
    assert "slowly" in reason(learned(make_model(rows), 32_000))
    assert covers(learned(make_model(rows), 10**7), rows)


def test_a_path_that_misses_many_states_must_be_nearer_to_normal():
    whole = [[(0, {0: 0.95, 1: 0.05})], [(50, {0: 1.0})]]
    with_more = [whole[0], [(50, {0: 1 - 1e-9, 2: 1e-9})], [(0, {0: 1.0})]]
    assert covers(learned(make_model(whole), 32_000), whole)
    assert "rare events" in reason(learned(make_model(with_more), 32_000))


def test_a_tiny_budget_is_given_as_the_reason():
    model = make_model([[(0, COIN)], [(2, COIN)]])
    assert "fewer than 160" in reason(learned(model, 3199))
    assert learned(model, 3200).details["eta_interval"]


def test_the_links_of_a_simulator_outlast_a_resume_and_a_lost_worker(tmp_path):
    rows, options = leaky(exit_first=False), {"seed": SEED}
    expected = learned(simulated(rows), 4000, **options, run_dir=tmp_path / "run")
    again = tadist.resume(tmp_path / "run", model=simulated(rows))
    counting = ForgetfulPool(0)
    learned(simulated(rows), 4000, **options, pool=counting)
    lost = learned(simulated(rows), 4000, **options, pool=ForgetfulPool(counting.exchanges))
    assert lost.restarts == 1
    assert reason(again) == reason(lost) == reason(expected)
    assert np.ptp([again.eta, lost.eta, expected.eta]) == 0
