"""A set of states, eliminated: it can be updated, summarised and solved with."""

import numpy as np

from tadist._arrays import Flags, Floats, FloatTable, Ints, Longs
from tadist._elimination import multifrontal, substitution
from tadist._elimination.dense import PANEL
from tadist._elimination.lanes import split_into_lanes
from tadist._elimination.structure import EXTRA_COLUMNS, Structure
from tadist._model.rows import Rows
from tadist._threads import side_by_side

# No result can show a leak this slow, but with it no pivot is zero and no time overflows, however
# rarely a state is reached.
LEAK = 1e-100


class Elimination:
    """The numbers that go with a `Structure`.

    Methods name vertices as the graph did. `values` is in the order of elimination, and ends
    with the vertices that are not eliminated.
    """

    def __init__(self, structure: Structure, threads: int = 1) -> None:
        self.structure = structure
        fronts = self._fronts = structure.fronts
        size = len(structure.order)
        widest = int((np.diff(fronts.pivot_start) + np.diff(fronts.boundary_start)).max())
        self.values = np.zeros((2, size))
        self._inputs = multifrontal.Inputs(
            np.zeros(2 * len(structure.entries.other)),
            np.zeros(EXTRA_COLUMNS * size),
            structure.position,
            np.repeat(np.arange(len(fronts.parent), dtype=np.int32), np.diff(fronts.pivot_start)),
            np.ones(len(fronts.parent), bool),
        )
        self._factors = np.empty(fronts.factor_start[-1])
        self._lanes, self._above_lanes = split_into_lanes(structure, threads)
        copies = max(1, len(self._lanes))
        self._summaries = np.empty(structure.kept_size + copies * structure.stack_size)
        self._scratch = np.empty((copies, 2, PANEL * (widest + PANEL + EXTRA_COLUMNS + 1)))
        self._written, self._used_by = np.full((2, size), -2)

    @property
    def summary(self) -> FloatTable:
        """For each remaining vertex: P~ (less its self-loop), the weight of leaving, H_f, H_1."""
        size = len(self.structure.order) - self.structure.pivots
        return self._factors[self._fronts.factor_start[-2] :].reshape(size, size + EXTRA_COLUMNS)

    @property
    def remaining_values(self) -> FloatTable:
        return self.values[:, self.structure.pivots :]

    def set_weights(self, sources: Ints, targets: Ints, values: Floats) -> None:
        multifrontal.write_weights(self.structure.entries, self._inputs, sources, targets, values)

    def set_rows(self, rows: Rows, choice: Longs, leak: float = LEAK) -> None:
        """The first vertices are the states of `rows`; each is also left for good at rate `leak`.

        With choice -1 the process ends in that state. Weights into other vertices are left as set.
        """
        entries = self.structure.entries
        multifrontal.write_rows(
            entries, self._inputs, rows, self._written, choice, leak, self._used_by
        )

    def set_child_summary(self, child: int, summary: FloatTable) -> None:
        start = self._fronts.summary_start[child]
        self._summaries[start : start + summary.size] = summary.ravel()
        self._inputs.stale[child] = False
        self._inputs.stale[self._fronts.parent[child]] = True

    def child_vertices(self, child: int) -> Ints:
        return self._fronts.boundary[slice(*self._fronts.boundary_start[child : child + 2])]

    def fronts_above(self, vertices: np.ndarray) -> Flags:
        """The fronts that eliminate `vertices`, and their ancestors."""
        found = np.zeros_like(self._above_lanes)
        fronts = self._inputs.front_of[self.structure.position[vertices]]
        while len(fronts):
            found[fronts] = True
            fronts = self._fronts.parent[fronts]
            fronts = fronts[~found[fronts]]  # the last front's parent, -1, is itself
        return found

    def update(self) -> Flags:
        """Eliminate again where something changed, and return those fronts."""
        fronts, entries, inputs = self._fronts, self.structure.entries, self._inputs
        multifrontal.spread_staleness(fronts.parent, fronts.kept, inputs.stale)
        stale = inputs.stale.copy()
        inputs.stale[:] = False

        def eliminate(lane: int, within: Flags) -> None:
            shift, scratch = lane * self.structure.stack_size, self._scratch[lane, 0]
            multifrontal.eliminate(
                fronts,
                entries,
                inputs,
                stale & within,
                shift,
                self._factors,
                self._summaries,
                scratch,
            )

        side_by_side(eliminate, list(enumerate(self._lanes)))
        eliminate(0, self._above_lanes)
        return stale

    def carry_up(self, transposed: bool) -> None:
        """The first half of a solve whose right-hand side is in `values[0]`."""
        substitution.carry_up(
            self._fronts, self._factors, self.values[0], transposed, self._scratch[0, 0]
        )

    def substitute_down(self, own_costs: bool, wanted: Flags | None = None) -> None:
        """The second half, once `remaining_values` are set; only in the `wanted` fronts."""

        def substitute(lane: int, within: Flags) -> None:
            within = within if wanted is None else within & wanted
            substitution.substitute_down(
                self._fronts, self._factors, self.values, own_costs, within, self._scratch[lane]
            )

        substitute(0, self._above_lanes)
        side_by_side(substitute, list(enumerate(self._lanes)))

    def substitute_visits(self) -> None:
        substitution.substitute_visits(
            self._fronts, self._factors, self.values[0], self._scratch[0, 0]
        )
