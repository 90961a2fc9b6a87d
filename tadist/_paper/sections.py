"""The standard error of (21), from its spread over sections of the path.

The terms of (21) share the estimates (15) and (20), so their own variance understates its error.
Running the whole estimator afresh on each section includes that of the potentials.
"""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, FloatTable, Longs
from tadist._paper.observations import Path
from tadist._paper.segments import Embedding, SegmentEstimator, Sums
from tadist._sampling.choices import Choices

SECTIONS = 16  # to a round
_LEAST_CYCLES = 3  # with fewer, a section has no potentials to speak of
_LEAST_COVER = 0.8  # of a section by whole segments; else it is too short to show the long ones
# To save time, a section ends early with this many segments from every state, but not before
# this fraction of its length: its bias must vanish as the path grows.
_AMPLE_SEGMENTS, _WATCHED_DIVISOR = 512, 8


class Spread(NamedTuple):
    """By choice: sections, and the sums of n, n d and n d^2 over them.

    A section has n segments from the state, and gives d = c(i, a) - c(i, L(i)).
    """

    table: FloatTable

    @classmethod
    def empty(cls, choices: Choices) -> "Spread":
        return cls(np.zeros((len(choices.cost), 4)))

    @property
    def freedom(self) -> Floats:
        return self.table[:, 0] - 1

    @property
    def mean(self) -> Floats:
        return self.table[:, 2] / np.maximum(self.table[:, 1], 1)

    def error(self, segments: Floats) -> Floats:
        """Of d, as estimated from this many segments."""
        _, weight, total, squares = self.table.T
        scatter = np.maximum(squares - total**2 / np.maximum(weight, 1), 0)
        return np.sqrt(scatter / np.maximum(self.freedom, 1) / np.maximum(segments, 1))


class Section:
    def __init__(self, embedding: Embedding, choices: Choices, share: Floats, length: int) -> None:
        self._least_watched = length // _WATCHED_DIVISOR
        self._choices = choices
        self._states = np.flatnonzero(embedding.row >= 0)
        self._embedding = embedding._replace(row=embedding.row.copy())
        self._estimator = SegmentEstimator(self._embedding, share, Sums.empty(choices))
        self._wanting = np.ones(len(embedding.reference), bool)  # by block
        self._watched = np.zeros(len(embedding.reference))  # transitions

    def observe(self, path: Path) -> None:
        if not self._wanting.any():
            return
        self._estimator.observe(path)
        # Each block stops by itself, so that its figures do not depend on who else is here.
        self._watched += self._wanting * len(path.cell)
        if self._watched.max() < self._least_watched:
            return
        self._wanting = self._by_block(self._estimator.sums.segments < _AMPLE_SEGMENTS) > 0
        self._embedding.row[self._states[~self._wanting[self._embedding.block]]] = -1

    def _by_block(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self._embedding.block, by_row, len(self._watched))

    def add_to(self, spread: Spread, current: Longs, costs: Floats) -> None:
        """`current` is each row's own choice; `costs` stand in for those not tried here."""
        sums, choices, embedding = self._estimator.sums, self._choices, self._embedding
        worth = sums.worth(choices, sums.costs(choices, untried=costs))
        difference = worth - worth[current[choices.owner]]
        cycles = sums.segments[embedding.reference[embedding.block]]
        covered = self._by_block(sums.segments * sums.segment_length)
        is_fair = (covered >= _LEAST_COVER * self._watched)[embedding.block]
        count = (sums.segments * is_fair * (cycles >= _LEAST_CYCLES))[choices.owner]
        terms = count > 0, count, count * difference, count * difference**2
        spread.table[:] += np.column_stack(terms)
