"""Simulators that discover their states. Workers load them from this file."""

from dataclasses import dataclass
from enum import Enum, Flag
from typing import NamedTuple

import numpy as np

import tadist

PASSES = {"careful": 0.9, "quick": 0.6}
ARRIVES, FEE = 0.4, 3.0


class Point(NamedTuple):
    jobs: int
    is_busy: bool


class Load(Enum):
    LOW = "low"
    HIGH = "high"


class Lamps(Flag):
    ODD = 1
    LONG = 2


@dataclass(frozen=True, kw_only=True, slots=True)
class Yard:
    jobs: int
    load: Load | None  # the initial state does not show this class


FORMS = {  # from the number of jobs to a state, and back
    "int": (int, int),
    "numpy": (np.int16, int),
    "tuple": (lambda n: (n, "jobs", np.float32(n / 10), bytes(n % 2)), lambda s: s[0]),
    "named": (lambda n: Point(n, n > 0), lambda s: s.jobs),
    "dataclass": (lambda n: Yard(jobs=n, load=[*Load][n > 2] if n else None), lambda s: s.jobs),
    "set": (lambda n: (frozenset(range(n)), Lamps(n % 4)), lambda s: len(s[0])),
}


class Queue:
    """It has no upper limit."""

    def __init__(self, form="int", fee=FEE):
        self.state_of, self.jobs_of = FORMS[form]
        self.initial_state, self.fee = self.state_of(0), fee

    def actions(self, state):
        return list(PASSES) if self.jobs_of(state) else ["idle"]

    def step(self, state, action, random):
        assert type(state) is type(self.initial_state)
        jobs = self.jobs_of(state)
        leaves = jobs > 0 and random.random() < PASSES[action]
        after = jobs - leaves + (random.random() < ARRIVES)
        return self.state_of(after), jobs + self.fee * (action == "careful")


class Ladder:
    """Climb to rung 4. `top` says how the episode ends there."""

    CLIMBS = {"step": (0.9, 1.0, 1), "leap": (0.6, 0.8, 2)}  # noqa: RUF012

    def __init__(self, top="terminal", listed=False, drawn=False):
        self.top, self.states = top, [(rung, "up") for rung in range(5)] if listed else None
        self.initial_state = (
            (lambda random: (int(random.integers(5)), "up")) if drawn else (0, "up")
        )

    def actions(self, state):
        return [] if state[0] == 4 and self.top == "terminal" else list(self.CLIMBS)

    def step(self, state, action, random):
        assert state[0] < 4
        chance, cost, rungs = self.CLIMBS[action]
        rung = min(state[0] + rungs, 4) if random.random() < chance else 0
        return tadist.END if rung == 4 and self.top == "end" else (rung, "up"), cost
