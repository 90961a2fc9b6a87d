"""Learning with durations, in continuous time, under a discount and for a total."""

import numpy as np
import pytest
from oracles import make_model
from systems import learned

import tadist

STATES, ACTIONS = 6, 3


def arrays(seed):
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.full(STATES, 0.7), (STATES, ACTIONS))
    return moves, *(0.2 + 2 * random.random((2, STATES, ACTIONS)))


def problem(kind, seed):
    """The model and its options, and w, f and t of its equation: t g + h = f + w h."""
    moves, cost, time = arrays(seed)
    plain, rates = (
        {"cost": cost, "axes": "SAS"},
        moves * (1 - np.eye(STATES)[:, None]) / time[..., None],
    )
    if kind.startswith("continuous"):
        decay, outflow = -np.log(0.8) * kind.endswith("discounted"), rates.sum(axis=2)
        model, scale = tadist.from_arrays(rates, continuous=True, **plain), 1 / (outflow + decay)
        equation = rates * scale[..., None], cost * scale, scale * (not decay)
        return model, {"discount": 0.8} if decay else {}, equation
    if kind == "goal":
        options, equation = (
            {"goal": [STATES - 1]},
            (moves * (np.arange(STATES) < STATES - 1), cost, 0 * time),
        )
        return tadist.from_arrays(moves, **plain), options, equation
    time = time if kind.startswith("durations") else np.ones_like(time)
    model = tadist.from_arrays(moves, duration=time, **plain)
    if kind == "durations":
        return model, {}, (moves, cost, time)
    return model, {"discount": 0.9}, (moves * 0.9 ** time[..., None], cost, 0 * time)


def worth(equation, policy):
    weights, cost, time = (each[np.arange(STATES), policy] for each in equation)
    system = np.eye(STATES) - weights
    system[:, 0] = time if time.any() else system[:, 0]
    return np.linalg.solve(system, cost)[0]


@pytest.mark.parametrize(
    "kind",
    [
        "durations",
        "discounted",
        "durations discounted",
        "continuous",
        "continuous discounted",
        "goal",
    ],
)
@pytest.mark.parametrize(
    ("sampling", "ratios"), [("restart", False), ("restart", True), ("path", False)]
)
def test_the_policy_is_nearly_optimal_and_its_interval_is_true(kind, sampling, ratios):
    model, options, equation = problem(kind, seed=ratios + 2 * (sampling == "path"))
    result = learned(model, 100_000, sampling=sampling, ratios=ratios, **options)
    earned = worth(equation, result.action_index)
    assert result.details["exact_eta"] == pytest.approx(earned)
    assert earned == pytest.approx(min(worth(equation, p) for p in np.ndindex(*[3] * 6)), rel=0.01)
    low, high = result.details["eta_interval"]
    assert abs(result.eta - earned) < high - low < 0.2 * earned


def episodes(*rows):
    columns = "state", "action", "next_state", "probability", "cost", "terminated"
    return tadist.from_table(dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True)))


GAMBLE = episodes(
    (0, "walk", 1, 1.0, 2.0, False),
    (0, "jump", 0, 0.75, 1.0, False),
    (0, "jump", 0, 0.25, 1.0, True),
    (1, "walk", 1, 1.0, 1.0, True),
)


@pytest.mark.parametrize("sampling", ["restart", "path"])
def test_a_total_and_the_values_of_the_states(sampling):
    result = learned(GAMBLE, 5000, total=True, ratios=False, sampling=sampling)
    assert (result.policy[0], result.eta) == ("walk", pytest.approx(3))
    assert result.table()["value"].to_pylist() == pytest.approx([3, 1])


def test_a_goal_must_be_reached_though_waiting_is_free():
    model = make_model([[(0, {0: 1.0}), (4, {1: 1.0})], [(0, {1: 1.0})]])
    assert learned(model, 2000, goal=[1], ratios=False).eta == pytest.approx(4, rel=1e-3)
    assert learned(model, 2000, total=True, ratios=False).eta == pytest.approx(0)


def test_a_total_without_end_gets_no_interval():
    result = learned(make_model([[(1, {0: 1.0})]]), 20_000, total=True, ratios=False)
    assert (result.eta, result.details["eta_interval"]) == (np.inf, None)
    assert "never to end" in result.details["cautions"][0]


@pytest.mark.parametrize(
    ("options", "message"), [({}, "no long-run average"), ({"goal": [0]}, "state 0 is a goal")]
)
def test_what_cannot_be_learned_is_refused(options, message):
    with pytest.raises(tadist.InputError, match=message):
        learned(GAMBLE, 100, **options)


@pytest.mark.parametrize("budget", [1, 2])
def test_data_in_which_no_time_has_passed_are_no_fault_of_the_model(budget):
    moves, cost, time = arrays(0)
    time[:-1] = 0
    result = learned(tadist.from_arrays(moves, cost=cost, duration=time, axes="SAS"), budget)
    assert result.status == "estimated" and result.details["eta_interval"] is None


def test_a_very_dear_action_that_is_never_taken_changes_neither_the_route_nor_its_cost():
    """The long way costs 3, the short one 4, and idling is free but never arrives."""
    start = [(0, {0: 1.0}), (4, {3: 1.0}), (1, {1: 1.0}), (1e5, {3: 1.0})]
    model = make_model([start, [(1, {2: 1.0})], [(1, {3: 1.0})], [(0, {3: 1.0})]])
    result = learned(model, 3000, ratios=False, goal=[3])
    assert result.action_index[0] == 2 and result.eta == pytest.approx(3, abs=0.01)
