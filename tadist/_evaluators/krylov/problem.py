"""One worker's rows of a policy's equations: the recurrent states', or the transient ones'."""

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Floats, Ints, offsets, spans
from tadist._blocks.local_model import LocalModel
from tadist._evaluators.krylov.subsystem import LARGEST_GROUP, extract, sweep
from tadist._graph.graph import all_actions_graph, search

# An inverted group that is this slow to reach its anchor would lose every digit in H_f - eta H_1.
_SLOW_GROUP = 1e12


class Problem:
    """Its solution is the fixed point of x -> H_f - eta H_1, where one sweep stands in for H_f.

    Each class's eta comes from its anchor's row, as in equation (4). Transient states have none.
    """

    def __init__(self, local: LocalModel, recurrent: bool) -> None:
        order, included = _sweep_order(local), (local.closed_class >= 0) == recurrent
        self.states: Ints = order[included[order]]
        # The model's rows are read much faster in their own order.
        self.ascending = np.flatnonzero(included).astype(np.int32)
        self.ranks = np.cumsum(included, dtype=np.int32)[self.states] - 1
        self.size = size = len(self.states)
        self.recurrent = recurrent
        self._local = local
        self._place = np.full(local.width, -1, np.int32)
        self._place[self.states] = np.arange(size, dtype=np.int32)
        self._place[local.size :] = size + np.arange(len(local.halo), dtype=np.int32)
        self._exported = self._place[local.exported]
        self._swept = np.zeros(size + len(local.halo))
        self._scratch = np.empty(LARGEST_GROUP)
        self._duration = local.chain.duration[self.states]
        self._anchors = self._place[local.anchors] if recurrent else local.anchors[:0]
        self.anchor_classes = local.closed_class[self.states[self._anchors]]
        self._place[self.states[self._anchors]] = -1

        group = local.components.number[self.states]
        alone = -1 - np.arange(size)
        group[self._anchors] = alone[self._anchors]
        self._lay_out(group)
        if recurrent and len(self._system.inverses):
            slow = np.isin(group, group[self._time > _SLOW_GROUP * self._duration])
            if slow.any():
                self._lay_out(np.where(slow, alone, group))
        self.pace = float((self._system.outflow / self._duration).max(initial=0))

    def exports(self, vector: Floats) -> Floats:
        values = np.zeros(len(self._exported))
        held = self._exported >= 0
        values[held] = vector[self._exported[held]]
        return values

    def sweep(self, vector: Floats, halo: Floats, right: Floats) -> Floats:
        """The first half of the map. Returns the eta of each class anchored here."""
        self._swept[: self.size], self._swept[self.size :] = vector, halo
        sweep(self._system, right, self._swept, not self.is_acyclic, self._scratch)
        if not len(self._anchors):
            return np.empty(0)
        return (right[self._anchors] + self._anchor_rows @ self._swept) / self._cycle_length

    def image(self, changes: Floats) -> Floats:
        """The second half, once every class's eta is known. The next sweep overwrites it."""
        image = self._swept[: self.size]
        if self.recurrent:
            several = len(changes) > 1
            image -= self._time * changes[self._local.closed_class[self.states] if several else 0]
        return image

    def _lay_out(self, group: np.ndarray) -> None:
        local, size = self._local, self.size
        ending = self._duration.copy() if local.ends else np.zeros(size)
        system, self.is_acyclic = extract(local.chain, self.states, self._place, group, ending)
        self._system = system
        system.scale[self._anchors] = 0
        if not self.recurrent:
            return
        times = np.zeros(len(self._swept))
        sweep(system, self._duration, times, not self.is_acyclic, self._scratch)
        self._time = times[:size]
        first, last = system.row_start[self._anchors], system.row_start[self._anchors + 1]
        entries = spans(first, last - first)
        self._anchor_rows = csr_array(
            (system.weight[entries], system.column[entries], offsets(last - first)),
            shape=(len(first), len(times)),
        )
        self._cycle_length = self._duration[self._anchors] + self._anchor_rows @ times


def _sweep_order(local: LocalModel) -> Ints:
    """Successors first. In a large grid-like component, level by level towards its anchor."""
    found, chain = local.components, local.chain
    if len(chain.weight) < 2.5 * local.size:
        return found.order
    searched = search(all_actions_graph(chain), local.width, first=local.anchors)
    if searched.gave_up:
        return found.order
    number = found.number[found.order].astype(np.int64)
    level = searched.level[found.order] * (found.sizes > LARGEST_GROUP)[number]
    return found.order[np.argsort((number << 32) - level, kind="stable")]
