"""Gymnasium's environments as simulators, against value iteration on their tables."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import call, call_json

import tadist
from tadist._model.environment import MOST_ACTIONS, MOST_LISTED_CHOICES

gymnasium = pytest.importorskip("gymnasium")
spaces = gymnasium.spaces
SHORT = {"method": "sample-path", "transitions": 2300}
pytestmark = pytest.mark.usefixtures("workdir")


def values_of(table, discount, action=None):
    """Of the policy `action`, or else the best ones."""
    rows = [(s, a, *each) for s in table for a in table[s] for each in table[s][a]]
    state, taken, chance, after, reward, ends = map(np.array, zip(*rows, strict=True))
    values, width = np.zeros(len(table)), len(table[0])
    policy = action and [action(each) for each in table]
    for _ in range(2000):
        worth = chance * (reward + discount * ~ends * values[after])
        worth = np.bincount(state * width + taken, worth).reshape(-1, width)
        values = worth[np.arange(len(table)), policy] if action else worth.max(axis=1)
    return values


@pytest.mark.parametrize(
    ("name", "discount", "transitions", "loss"),
    [("FrozenLake-v1", 1, 20_000, 0.1), ("CliffWalking-v1", 0.95, 5000, 1e-9)],
)
def test_a_time_limit_is_no_end(name, discount, transitions, loss):
    env = gymnasium.make(name, max_episode_steps=60)
    options = SHORT | {"transitions": transitions, "discount": discount}
    result = tadist.solve(tadist.from_simulator(env), **options)
    table, start = env.unwrapped.P, env.reset()[0]
    earned = values_of(table, discount, result.action)[start]
    assert earned > values_of(table, discount)[start] - loss
    low, high = result.details["eta_interval"]
    assert abs(result.eta - earned) < high - low < 0.1 * abs(earned) + 0.3


class Echo(gymnasium.Env):
    """It never ends. One action pays 1 after one observation, and another after all others."""

    def __init__(self, observation_space, action_space):
        self.observation_space, self.action_space = observation_space, action_space
        observation_space.seed(1), action_space.seed(1)
        self.seen, self.wanted = self.two_of(observation_space), self.two_of(action_space)

    @staticmethod
    def two_of(space):
        found = {repr(each): each for each in (space.sample() for _ in range(20))}
        return [*found.values()][:2]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side = 0
        return self.seen[0], {}

    def step(self, action):
        assert self.action_space.contains(action)
        reward = np.array_equal(
            *(spaces.flatten(self.action_space, each) for each in (action, self.wanted[self.side]))
        )
        self.side = int(self.np_random.integers(2))
        return self.seen[self.side], float(reward), False, False, {}


def some_spaces():
    pair = spaces.MultiDiscrete([2, 2], start=[-1, 4])
    return [
        spaces.Discrete(3, start=-1),
        pair,
        spaces.MultiBinary([2, 1]),
        spaces.Box(3, 4, (2,), np.int32),
        spaces.Tuple([spaces.Discrete(2, start=7), spaces.MultiBinary(1)]),
        spaces.Dict(b=spaces.Discrete(2), a=spaces.Dict({"x y": spaces.MultiBinary(1)})),
    ]


@pytest.mark.parametrize("kind", range(6))
def test_every_discrete_space_under_the_average(kind):
    env = Echo(some_spaces()[kind], some_spaces()[kind])
    model = tadist.from_simulator(gymnasium.wrappers.TimeLimit(env, 7))
    result = tadist.solve(model, **SHORT | {"transitions": 500})
    assert result.eta == pytest.approx(1)
    result = pickle.loads(pickle.dumps(result))
    for side, seen in enumerate(env.seen):
        env.side = side
        seen = dict(reversed(seen.items())) if isinstance(seen, dict) else seen
        assert env.step(result.action(seen))[1] == 1


@pytest.mark.parametrize("more", [0, 1])
def test_a_large_space_is_not_listed(more):
    size = MOST_LISTED_CHOICES // 1000 + more
    model = tadist.from_simulator(Echo(spaces.Discrete(size), spaces.Discrete(1000)))
    assert len(model) == (1 if more else size)


def test_discovered_observations_are_saved():
    wide = spaces.Dict(
        at=spaces.Box(0, 10**6, (2,), np.int64), inner=spaces.Dict(k=spaces.Discrete(2))
    )
    model = tadist.from_simulator(env := Echo(wide, spaces.Discrete(2)))
    tadist.solve(model, run_dir="run", max_rounds=1, **SHORT)
    result = tadist.resume("run", model=model)
    assert [*map(result.action, env.seen)] == env.wanted


def test_wrappers_count_and_a_seed_fixes_the_result():
    env = gymnasium.wrappers.TransformReward(gymnasium.make("Blackjack-v1"), lambda r: r + 100)
    with pytest.warns(UserWarning, match="Blackjack-v1 has no transition table"):
        model = tadist.from_gymnasium(env)
    etas = [
        tadist.solve(model, discount=0, seed=seed, **SHORT | {"transitions": 300}).eta
        for seed in (1, 1, 2)
    ]
    assert etas[0] == etas[1] != etas[2]
    assert etas[0] == pytest.approx(100, abs=1)


MASKED = """
import os, gymnasium, numpy as np

class Corridor(gymnasium.Env):
    observation_space = gymnasium.spaces.Discrete(5)
    action_space = gymnasium.spaces.Discrete(3, start=1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 0
        return 0, self.info()

    def mask(self):
        return np.array([1, self.at % 2, self.at == 2], np.int8)

    def info(self):
        return {"action_mask": self.mask()}

    def step(self, action):
        assert self.mask()[action - 1]
        self.at += action
        return min(self.at, 4), -1 - os.path.exists("changed"), self.at >= 4, False, self.info()

class ByMethod(Corridor):
    action_masks = Corridor.mask

    def info(self):
        return {}
"""


def test_masks_are_saved_with_their_states():
    Path("hall.py").write_text(MASKED)
    with pytest.warns(UserWarning, match="no transition table"):
        tadist.solve("hall.py:Corridor", total=True, run_dir="run", max_rounds=1, **SHORT)
        result = tadist.resume("run")
        assert [result.model.actions(at) for at in range(4)] == [[1], [1, 2], [1, 3], [1, 2]]
        assert result.eta == pytest.approx(-3)
        Path("changed").touch()
        with pytest.raises(tadist.InputError, match=r"has changed since .* another cost"):
            tadist.resume("run")


def test_a_file_may_give_an_environment():
    Path("hall.py").write_text(MASKED + "lake = gymnasium.make('FrozenLake-v1')")
    assert call_json("run hall.py:lake --total")["eta"] == pytest.approx(14 / 17)
    printed = call_json("run hall.py:ByMethod --total --method sample-path --transitions 1500")
    assert printed["eta"] == pytest.approx(-3)
    assert "used as a simulator" in printed["inputs"]["warnings"][0]
    assert "--total" in call("run hall.py:ByMethod --method sample-path", status=2).stderr


def echo(**changes):
    return type("Echo", (Echo,), changes)(spaces.Discrete(2), spaces.Discrete(2))


def masked(*masks):
    turns = iter(masks * 1000)
    return echo(action_masks=lambda self: next(turns))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gymnasium.make("CartPole-v1"), "observations of CartPole-v1 .* continuous"),
        (
            lambda: Echo(spaces.Discrete(2), spaces.Tuple([spaces.Box(0, 1)])),
            "actions .* continuous",
        ),
        (lambda: Echo(spaces.Text(3), spaces.Discrete(2)), "no discrete space"),
        (lambda: Echo(spaces.Discrete(2), spaces.Discrete(MOST_ACTIONS + 1)), "too many"),
        (lambda: gymnasium.make_vec("FrozenLake-v1", 2), "give a single one"),
        (lambda: echo(reset=lambda self, seed: 0), r"not \(observation, info\)"),
        (lambda: echo(step=lambda *_: (0, 0, False, {})), "terminated, truncated"),
        (lambda: echo(step=lambda *_: (2, 0, False, False, {})), "2 is not in its observation_"),
        (lambda: echo(step=lambda *_: (0.5, 0, False, False, {})), "0.5 is not in its"),
        (lambda: echo(step=lambda *_: (0, np.nan, False, True, {})), "must be finite"),
        (lambda: masked([1, 1], [1, 0]), "two different action masks"),
        (lambda: masked([1]), "a flag for each of the 2 actions"),
    ],
)
def test_what_cannot_be_learned_gets_a_clear_error(make, message):
    with pytest.raises(tadist.InputError, match=message):
        tadist.solve(tadist.from_simulator(make()), **SHORT)


def test_gymnasium_is_not_imported():
    code = "import sys, tadist; tadist.from_gymnasium, tadist.from_simulator; print(*sys.modules)"
    assert "gymnasium" not in subprocess.check_output([sys.executable, "-c", code], text=True)
