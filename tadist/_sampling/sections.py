"""The standard error of (21), from its spread over sections of the path.

The terms of (21) share the estimates (15) and (20), so their own variance understates its error.
Running the whole estimator afresh on each section includes that of the potentials.
"""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, FloatTable, Longs
from tadist._sampling.observations import Choices, Path
from tadist._sampling.segments import Embedding, SegmentEstimator, Sums

SECTIONS = 16  # to a round
_LEAST_CYCLES = 3  # with fewer, a section has no potentials to speak of
_AMPLE_SEGMENTS = 512  # from every state; more would cost time and tell little more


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

    def error(self, segments: Floats) -> Floats:
        """Of d, as estimated from this many segments."""
        _, weight, total, squares = self.table.T
        scatter = np.maximum(squares - total**2 / np.maximum(weight, 1), 0)
        return np.sqrt(scatter / np.maximum(self.freedom, 1) / np.maximum(segments, 1))


class Section:
    def __init__(self, embedding: Embedding, choices: Choices, share: Floats) -> None:
        self._choices = choices
        self._states = np.flatnonzero(embedding.row >= 0)
        self._embedding = embedding._replace(row=embedding.row.copy())
        self._estimator = SegmentEstimator(self._embedding, share, Sums.empty(choices))
        self._is_open = True

    def observe(self, path: Path) -> None:
        if not self._is_open:
            return
        self._estimator.observe(path)
        # Each block stops by itself, so that its figures do not depend on who else is here.
        block = self._embedding.block
        wanting = np.bincount(block, self._estimator.sums.segments < _AMPLE_SEGMENTS) > 0
        self._embedding.row[self._states[~wanting[block]]] = -1
        self._is_open = bool(wanting.any())

    def add_to(self, spread: Spread, current: Longs, costs: Floats) -> None:
        """`current` is each row's own choice; `costs` stand in for those not tried here."""
        sums, choices, embedding = self._estimator.sums, self._choices, self._embedding
        worth = sums.worth(choices, sums.costs(choices, untried=costs))
        difference = worth - worth[current[choices.owner]]
        cycles = sums.segments[embedding.reference[embedding.block]]
        count = (sums.segments * (cycles >= _LEAST_CYCLES))[choices.owner]
        terms = count > 0, count, count * difference, count * difference**2
        spread.table[:] += np.column_stack(terms)
