"""Gymnasium's environments, against value iteration on their own tables."""

import numpy as np
import pytest
from formats.samples import refusal

import tadist

gymnasium = pytest.importorskip("gymnasium")


def action_values(table, discount):
    listed = [(s, a, *outcome) for s in table for a in table[s] for outcome in table[s][a]]
    state, action, chance, successor, reward, ends = map(np.array, zip(*listed, strict=True))
    values, width = np.zeros(len(table)), action.max() + 1
    while True:
        terms = chance * (reward + discount * ~ends * values[successor])
        by_action = np.bincount(state * width + action, terms).reshape(-1, width)
        before, values = values, by_action.max(axis=1)
        if abs(values - before).max() < 1e-13:
            return by_action


@pytest.mark.parametrize("discount", [0.95, 1])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("FrozenLake-v1", {}),
        ("FrozenLake-v1", {"map_name": "8x8"}),
        ("Taxi-v4", {}),
        ("CliffWalking-v1", {}),
        ("CliffWalking-v1", {"is_slippery": True}),
    ],
)
def test_the_values_are_those_of_value_iteration(name, options, discount):
    env = gymnasium.make(name, **options)
    criterion = {"total": True} if discount == 1 else {"discount": discount}
    result = tadist.solve(tadist.from_gymnasium(env), **criterion)
    table, policy = env.unwrapped.P, result.policy.tolist()
    values = action_values(table, discount).max(axis=1)
    assert result.status == "optimal"
    assert result.gain == pytest.approx(values, abs=1e-8)
    assert result.eta == pytest.approx(values[env.unwrapped.initial_state_distrib.argmax()])
    followed = {state: {0: table[state][action]} for state, action in enumerate(policy)}
    assert action_values(followed, discount)[:, 0] == pytest.approx(values, abs=1e-8)


def test_the_initial_state():
    env = gymnasium.make("CliffWalking-v1").unwrapped
    assert tadist.from_gymnasium(env).initial_state == 36
    assert tadist.from_gymnasium(env, initial_state=5).initial_state == 5
    assert "no state 99" in refusal(tadist.from_gymnasium, env, initial_state=99)


def test_what_the_table_does_not_show():
    assert "which is continuous" in refusal(tadist.from_gymnasium, gymnasium.make("CartPole-v1"))
    assert "fickle" in refusal(
        tadist.from_gymnasium, gymnasium.make("Taxi-v4", fickle_passenger=True)
    )
    lake = gymnasium.make("FrozenLake-v1")
    with pytest.warns(UserWarning, match="wrapper TransformReward"):
        tadist.from_gymnasium(gymnasium.wrappers.TransformReward(lake, abs))
    lake.unwrapped.P[3][0] = [(1, 3)]
    assert "P[3] must give" in refusal(tadist.from_gymnasium, lake)
