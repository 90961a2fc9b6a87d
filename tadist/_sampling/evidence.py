"""What the paper's estimator keeps between the stretches of its path."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tadist._arrays import Flags, FloatTable, Ints
from tadist._sampling.decisions import LEAST_TRIALS, ROUNDING, Comparison, margins
from tadist._sampling.observations import Choices
from tadist._sampling.sections import SECTIONS, Spread
from tadist._sampling.segments import Sums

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
}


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

    @classmethod
    def blank(
        cls, choices: Choices, block: Ints, blocks: int, states: int, start: int
    ) -> "Evidence":
        tables = *Sums.empty(choices), Spread.empty(choices).table
        return cls(block, *tables, np.full(blocks, -1, np.int32), np.zeros(states, bool), start)

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, field) for name, field in _SAVED.items()}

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

    def rows(self, block: int | None) -> Flags:
        return self.block >= 0 if block is None else self.block == block

    def part(self, choices: Choices, rows: Flags) -> dict[str, Any]:
        """What a worker needs of the rows that it holds."""
        return {
            "block": self.block[rows],
            "by_state": self.by_state[rows],
            "by_choice": self.by_choice[rows[choices.owner]],
            "spread": self.spread[rows[choices.owner]],
        }

    def update(self, choices: Choices, rows: Flags, reply: dict[str, Any]) -> None:
        self.by_state[rows] = reply["by_state"]
        self.by_choice[rows[choices.owner]] = reply["by_choice"]
        self.spread[rows[choices.owner]] = reply["spread"]
        found = reply["reference"] >= 0
        self.reference[found] = np.flatnonzero(rows)[reply["reference"][found]]

    def supported(self, choices: Choices) -> Flags:
        priced = ~np.isnan(choices.cost) | (self.sums.tried >= LEAST_TRIALS)
        sectioned = Spread(self.spread).freedom >= SECTIONS * 3 // 4
        return (self.sums.effective_trials >= LEAST_TRIALS) & priced & sectioned

    def comparison(self, choices: Choices, policy: Ints) -> Comparison:
        sums, spread, supported = self.sums, Spread(self.spread), self.supported(choices)
        current, costs = choices.chosen(policy)[choices.owner], sums.costs(choices)
        worth = sums.worth(choices, costs)
        error = spread.error(sums.segments[choices.owner])
        difference, rounding = worth - worth[current], ROUNDING * (abs(worth) + abs(costs))
        # One early outlier in (16) can mislead the whole path, but not most of its sections.
        agreed = (difference * spread.mean > 0) | (abs(difference) <= rounding)
        trusted = supported & supported[current] & agreed
        margin = margins(choices, difference, error, spread.freedom, trusted)
        return Comparison(difference, margin, rounding)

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
