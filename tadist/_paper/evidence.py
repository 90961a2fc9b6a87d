"""What the paper's estimator keeps between the stretches of its path."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Flags, Floats, FloatTable, Ints, Longs
from tadist._paper.decisions import LEAST_TRIALS, ROUNDING, Comparison, Differences
from tadist._paper.sections import SECTIONS, Spread
from tadist._paper.segments import Sums
from tadist._sampling.choices import Choices

_POOR_REFERENCE = 4  # j gives way to a state that is visited this many times as often
# Name in a checkpoint: field. The left side is the format, as are the tables' columns.
_SAVED = {
    "block": "block",
    "by_state": "by_state",
    "by_choice": "by_choice",
    "spread": "spread",
    "reference": "reference",
    "visited": "visited",
    "position": "position",
    "used": "used",
    "seen": "seen",
    "wanted": "wanted",
    "cost": "cost",
    "noise": "noise",
    "found": "found",
}


class Tables(NamedTuple):
    """The sums that the path has given so far, for some controllable states and their choices."""

    by_state: FloatTable
    by_choice: FloatTable
    spread: FloatTable


class Observed(NamedTuple):
    tables: Tables
    reference: Ints
    visited: Flags
    found: Longs
    costs: Floats  # of each section
    end: int
    clear: int  # comparisons beyond the widest margin


@dataclass
class Evidence:
    """Rows are the controllable states, and methods take the `Choices` of those."""

    block: Ints  # by row
    by_state: FloatTable  # of `Sums`, under the current policy
    by_choice: FloatTable
    spread: FloatTable
    reference: Ints  # by block: the row of j, or -1
    visited: Flags  # by state of the model, under any policy
    position: int  # the state that the path has reached
    used: int = 0  # transitions, under any policy
    seen: int = 0  # transitions under the current policy
    wanted: int = 0  # M, in transitions
    cost: float = 0.0  # of those seen
    noise: float = 0.0  # the half-width of eta's interval, times the root of the path's length
    # The keys of a simulator's cells that are known by now. Older checkpoints lack them.
    found: Longs = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def blank(
        cls, choices: Choices, block: Ints, blocks: int, states: int, start: int
    ) -> "Evidence":
        tables = *Sums.empty(choices), Spread.empty(choices).table
        return cls(block, *tables, np.full(blocks, -1, np.int32), np.zeros(states, bool), start)

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, own) for name, own in _SAVED.items()}

    def restored(self, saved: dict[str, Any]) -> "Evidence":
        """A checkpoint's evidence. Its sums are dropped if they are for other blocks."""
        before = Evidence(**{_SAVED[name]: value for name, value in saved.items()})
        if np.array_equal(before.block, self.block) and len(before.reference) == len(
            self.reference
        ):
            return before
        names = "block", "by_state", "by_choice", "spread", "reference"
        return replace(before, **{name: getattr(self, name) for name in names})

    def copy(self) -> "Evidence":
        return deepcopy(self)

    @property
    def sums(self) -> Sums:
        return Sums(self.by_state, self.by_choice)

    def part(self, choices: Choices, rows: Flags) -> Tables:
        own = rows[choices.owner]
        return Tables(self.by_state[rows], self.by_choice[own], self.spread[own])

    def update(self, choices: Choices, rows: Flags, reply: Observed) -> None:
        own, found = rows[choices.owner], reply.reference >= 0
        self.by_state[rows], self.by_choice[own], self.spread[own] = reply.tables
        self.reference[found] = np.flatnonzero(rows)[reply.reference[found]]

    def supported(self, choices: Choices) -> Flags:
        return supported(self.sums, Spread(self.spread), choices)

    def comparison(self, choices: Choices, policy: Ints) -> Comparison:
        found = differences(self.sums, Spread(self.spread), choices, policy)
        return found.comparison(choices.rivals)

    def poorly_referenced(self) -> Flags:
        """By block: whether its cycles are far longer than they need be."""
        visits = np.append(self.sums.visits, 0)  # the last stands for no reference
        return visits[self.reference] * _POOR_REFERENCE < visits[self._busiest()]

    def forget(self, choices: Choices, blocks: Flags) -> None:
        """Start these blocks' sums anew, each regenerating at its busiest state."""
        self.reference[blocks] = self._busiest()[blocks]
        rows = blocks[self.block]
        self.by_state[rows] = 0
        self.by_choice[rows[choices.owner]] = 0
        self.spread[rows[choices.owner]] = 0

    def _busiest(self) -> Ints:
        """By block, its most visited row; its reference if none was visited."""
        visits, busiest = self.sums.visits, self.reference.copy()
        rows = np.argsort(-visits, kind="stable")[: np.count_nonzero(visits)]
        blocks, first = np.unique(self.block[rows], return_index=True)
        busiest[blocks] = rows[first]
        return busiest


def supported(sums: Sums, spread: Spread, choices: Choices) -> Flags:
    """By choice: whether the path has shown enough of it."""
    priced = ~np.isnan(choices.cost) | (sums.tried >= LEAST_TRIALS)
    return (sums.effective_trials >= LEAST_TRIALS) & priced & (spread.freedom >= SECTIONS * 3 // 4)


def differences(sums: Sums, spread: Spread, choices: Choices, policy: Ints) -> Differences:
    current, costs = choices.chosen(policy)[choices.owner], sums.costs(choices)
    worth, is_supported = sums.worth(choices, costs), supported(sums, spread, choices)
    error = spread.error(sums.segments[choices.owner])
    difference, rounding = worth - worth[current], ROUNDING * (abs(worth) + abs(costs))
    # One early outlier in (16) can mislead the whole path, but not most of its sections.
    agreed = (difference * spread.mean > 0) | (abs(difference) <= rounding)
    trusted = is_supported & is_supported[current] & agreed
    return Differences(difference, error, spread.freedom, trusted, rounding)
