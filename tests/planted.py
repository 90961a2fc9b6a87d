"""Models of any size and shape whose optimum is known, because the costs are made to fit it.

Given a gain g and potentials h, an action costs g + h(s) - E h(next state), plus a penalty unless
it is the one chosen to be best. All figures are exact in binary.
"""

import os
from dataclasses import asdict, dataclass
from functools import cached_property
from math import isqrt
from pathlib import Path

import numpy as np

import tadist

# By action and move. Both drift forwards, so no policy digs a well that takes many rounds to leave.
WEIGHTS = np.array([[4, 2, 1, 1], [2, 3, 2, 1]]) / 8


def scrambled(numbers, salt, below):
    mixed = (numbers.astype(np.uint64) + np.uint64(salt << 32)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return ((mixed >> np.uint64(33)) % np.uint64(below)).astype(np.int64)


@dataclass(frozen=True)
class Planted:
    shape: str  # `strip`, `grid` or `shuffled grid`, each joined at its ends; or `random`
    size: int
    height: int = 1  # of the potentials; from about 2**30, one float cannot prove the optimum
    classes: int = 1  # closed, each with its own gain; class k has the states k modulo this

    @cached_property
    def order(self):
        """A class's states, row by row."""
        size = self.size // self.classes
        shuffled = self.shape == "shuffled grid"
        return np.random.default_rng(0).permutation(size) if shuffled else np.arange(size)

    @cached_property
    def place(self):
        return np.argsort(self.order)

    def moves(self, state):
        place, size = self.place[state // self.classes], len(self.order)
        if self.shape == "random":
            reached = [(place + 1) % size, *(scrambled(place, salt, size) for salt in (1, 2, 3))]
        else:
            width = 2 if self.shape == "strip" else isqrt(size)
            reached = [self.order[(place + step) % size] for step in (1, width, -1, -width)]
        return np.column_stack(reached) * self.classes + (state % self.classes)[:, None]

    def gain(self, state):
        return 3.0 + state % self.classes

    def potential(self, state):
        return self.height * scrambled(state, 4, 16).astype(float)

    def best(self, state):
        return scrambled(state, 5, 2)

    def rows(self, start, stop):
        state = np.arange(start, stop)
        reached = self.moves(state)
        cost = (self.gain(state) + self.potential(state))[:, None]
        cost = cost - self.potential(reached) @ WEIGHTS.T + (self.best(state)[:, None] != [0, 1])
        return {
            "state": np.repeat(state, 8),
            "action": np.tile(np.repeat([0, 1], 4), len(state)),
            "next_state": np.tile(reached, 2).ravel(),
            "probability": np.tile(WEIGHTS.ravel(), len(state)),
            "cost": np.repeat(cost, 4),
        }

    @property
    def spec(self):
        return f"{__file__}:build," + ",".join(
            f"{key}={each}" for key, each in asdict(self).items()
        )


def build(**parameters):
    planted = Planted(**parameters)
    return tadist.from_ranges(planted.size, planted.rows)


def roll_call(folder):
    """Every process that loads this model leaves its number in `folder`."""
    Path(folder, str(os.getpid())).touch()
    return build(shape="strip", size=10)
