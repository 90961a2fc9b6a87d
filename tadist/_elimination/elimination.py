"""A set of states, eliminated: it can be updated, summarised and solved with."""

import numpy as np
from numpy.typing import ArrayLike

from tadist._arrays import Flags, Floats, FloatTable, Ints
from tadist._elimination import multifrontal, substitution
from tadist._elimination.dense import PANEL
from tadist._elimination.structure import EXTRA_COLUMNS, Structure


class Elimination:
    """The numbers that go with a `Structure`.

    Methods name vertices as the graph did. `values` is in the order of elimination, and ends
    with the vertices that are not eliminated.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        fronts = self._fronts = structure.fronts
        size = len(structure.order)
        widest = int((np.diff(fronts.pivot_start) + np.diff(fronts.boundary_start)).max())
        self.values = np.zeros((2, size))
        self._weights = np.zeros((2, 2 * len(structure.entries.other)))
        self._extras = np.zeros((2, EXTRA_COLUMNS * size))
        self._factors = np.empty(fronts.factor_start[-1])
        self._summaries = np.empty(structure.summary_size)
        self._scratch = np.empty((2, PANEL * (widest + PANEL + EXTRA_COLUMNS + 1)))
        self._stale = np.ones(len(fronts.parent), bool)
        self._every_front = np.ones(len(fronts.parent), bool)

    @property
    def summary(self) -> FloatTable:
        """For each remaining vertex: P~ (less its self-loop), the weight of leaving, H_f, H_1."""
        size = len(self.structure.order) - self.structure.pivots
        return self._factors[self._fronts.factor_start[-2] :].reshape(size, size + EXTRA_COLUMNS)

    @property
    def remaining_values(self) -> FloatTable:
        return self.values[:, self.structure.pivots :]

    def set_weights(self, sources: Ints, targets: Ints, values: Floats) -> None:
        structure = self.structure
        multifrontal.write_weights(
            structure.entries, structure.position, sources, targets, values, self._weights[0]
        )

    def set_steps(
        self, vertices: np.ndarray, leaving: ArrayLike, cost: ArrayLike, time: ArrayLike
    ) -> None:
        first = EXTRA_COLUMNS * self.structure.position[vertices].astype(np.int64)
        for column, values in enumerate((leaving, cost, time)):
            self._extras[0, first + column] = values

    def set_child_summary(self, child: int, summary: FloatTable) -> None:
        start = self._fronts.summary_start[child]
        self._summaries[start : start + summary.size] = summary.ravel()
        self._stale[child] = False
        self._stale[self._fronts.parent[child]] = True

    def child_vertices(self, child: int) -> Ints:
        return self._fronts.boundary[slice(*self._fronts.boundary_start[child : child + 2])]

    def update(self) -> Flags:
        """Eliminate again where something changed, and return those fronts."""
        stale, self._stale = self._stale, np.zeros_like(self._stale)
        fronts, entries = self._fronts, self.structure.entries
        multifrontal.mark_stale(fronts, entries, self._weights, self._extras, stale)
        multifrontal.eliminate(
            fronts,
            entries,
            self._weights[0],
            self._extras[0],
            stale,
            self._factors,
            self._summaries,
            self._scratch[0],
        )
        return stale

    def carry_up(self, transposed: bool) -> None:
        """The first half of a solve whose right-hand side is in `values[0]`."""
        substitution.carry_up(
            self._fronts, self._factors, self.values[0], transposed, self._scratch[0]
        )

    def substitute_down(self, own_costs: bool, wanted: Flags | None = None) -> None:
        """The second half, once `remaining_values` are set; only in the `wanted` fronts."""
        wanted = self._every_front if wanted is None else wanted
        substitution.substitute_down(
            self._fronts, self._factors, self.values, own_costs, wanted, self._scratch
        )

    def substitute_visits(self) -> None:
        substitution.substitute_visits(
            self._fronts, self._factors, self.values[0], self._scratch[0]
        )
