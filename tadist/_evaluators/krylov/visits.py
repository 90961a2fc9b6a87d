"""A rough estimate of how often each state is visited, from a few sweeps of the balance equations.

An aggregate's row is the sum of its states' rows, weighted by these visits. With equal weights it
would leave too fast against the drift, and take about twice the steps.
"""

import numpy as np

from tadist._arrays import Floats
from tadist._blocks.local_model import LocalModel
from tadist._evaluators.krylov.problem import Problem
from tadist._evaluators.krylov.subsystem import LARGEST_GROUP, extract, matrix_of, sweep, ungrouped
from tadist._tuning import TUNING

_FEWEST = 1e-20  # visits, where the mean is about 1


class Visits:
    """It also holds the rows that `Levels` are built from.

    Small closed classes are left out, as `Sweeps` solve them outright.
    """

    def __init__(self, local: LocalModel, problem: Problem, earlier: Floats) -> None:
        """`earlier` has the last policy's visits by local state, and is kept up to date."""
        found, rows = local.components, local.chain
        is_small = found.closed & (found.sizes <= LARGEST_GROUP) & problem.recurrent
        is_left = is_small[found.number[problem.states]]
        self.own = own = np.flatnonzero(~is_left) if is_left.any() else slice(problem.size)
        self._states = states = problem.states[own]
        size = len(states)
        place = np.full(local.width, -1, np.int32)
        place[states] = alone = np.arange(size, dtype=np.int32)
        self.anchors = place[local.anchors][place[local.anchors] >= 0]
        self._exported = place[local.exported]
        self.system, _ = extract(rows, states, place, alone, problem.ending[own].copy())

        outside = np.flatnonzero((place < 0)[rows.successor])
        source = place[np.searchsorted(rows.row_start, outside, side="right") - 1]
        outside, source = outside[source >= 0], source[source >= 0]
        target, weight = rows.successor[outside] - local.size, rows.weight[outside]
        crosses = target >= 0
        self.crossing = source[crosses], target[crosses], weight[crosses]  # to the halo
        self.leak = problem.ending[own] + np.bincount(source, weight * ~crosses, size)
        self._halo = len(local.halo)
        self._balance = ungrouped(matrix_of(self.system).T.tocsr(), self.system.outflow)
        self._earlier, self.visits = earlier, earlier[states]

    def outflow(self) -> Floats:
        """Into each state of the halo."""
        source, target, weight = self.crossing
        return np.bincount(target, weight * self.visits[source], self._halo).astype(float)

    def spread(self, inflow: Floats) -> None:
        """`inflow` is by exported state. What leaks away comes back in where it left."""
        entering = self.leak + _FEWEST * self.system.outflow
        entering[self._exported[self._exported >= 0]] += inflow[self._exported >= 0]
        for _ in range(TUNING.balance_sweeps):
            sweep(self._balance, entering, self.visits, True, np.empty(0))
        self._earlier[self._states] = self.visits.clip(_FEWEST, 1 / _FEWEST, out=self.visits)
