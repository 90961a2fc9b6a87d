"""The closed classes of the current policy, found from the workers' own components."""

import numpy as np

from tadist._arrays import Floats, Ints, offsets
from tadist._blocks.halo import Halo
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values
from tadist._exchange.group import Fields, Team
from tadist._graph.components import strong_components


class Classes:
    """The coordinator's side. A discounted process has no closed class."""

    def __init__(self, team: Team, halo: Halo) -> None:
        self._team = team
        self._halo = halo
        self.anchors = np.empty(0, np.int32)
        self.sizes = np.empty(0, np.int64)
        self.gains = np.empty(0)

    @property
    def any_transient(self) -> bool:
        return bool(self.sizes.sum() < len(self._halo.home))

    @property
    def several_gains(self) -> bool:
        return bool(len(self.gains) and self.gains.min() < self.gains.max())

    def find(self, keep_anchors: bool) -> None:
        graphs = self._team.broadcast("exact.classes.condense", alone=self._team.size == 1)
        first = offsets(np.array([len(graph["closed"]) for graph in graphs]))
        if len(graphs) == 1:
            number = _number_closed(graphs[0]["closed"])
        else:
            number = self._join(graphs, first)
        parts = np.split(number, first[1:-1])
        replies = self._team.call(
            "exact.classes.assign",
            {w: {"number": part, "keep_anchors": keep_anchors} for w, part in enumerate(parts)},
        )
        number, state, gain, size, is_anchor = (
            np.concatenate([reply[key] for reply in replies.values()])
            for key in ("number", "state", "gain", "size", "is_anchor")
        )
        best = best_of_each(number, is_anchor)
        self.sizes = np.bincount(number, size).astype(np.int64)
        self.gains = gain[best]
        self.move_anchors(state[best])

    def move_anchors(self, anchors: Ints) -> None:
        self.anchors = anchors
        self._team.broadcast("exact.classes.set_anchors", anchors=anchors)

    def by_class(self, replies: list[Fields], key: str) -> Floats:
        """One figure for each class, from replies that cover each worker's own anchors."""
        figures = np.zeros(len(self.anchors))
        for reply in replies:
            figures[reply["classes"]] = reply[key]
        return figures

    def _join(self, graphs: list[Fields], first: np.ndarray) -> Ints:
        """The workers' components form a graph whose closed classes are the policy's."""
        halos = self._halo.route([graph["exported"] + first[w] for w, graph in enumerate(graphs)])
        counts, targets = [], []
        for worker, (graph, halo) in enumerate(zip(graphs, halos, strict=True)):
            vertex = np.concatenate([np.arange(first[worker], first[worker + 1]), halo])
            counts.append(np.bincount(graph["sources"], minlength=len(graph["closed"])))
            targets.append(vertex[graph["targets"]])
        start = offsets(np.concatenate(counts))
        found = strong_components(start[:-1], start[1:], np.concatenate(targets).astype(np.int32))
        return _number_closed(found.closed)[found.number]


class ClassesWorker:
    def __init__(self, share: Share, values: Values) -> None:
        self._share = share
        self._values = values

    def condense(self, alone: bool) -> Fields:
        """The graph of this worker's components; the halo's states are numbered after them."""
        share, found = self._share, self._share.components
        if alone:
            return {"closed": found.closed}
        halo = len(found.closed) + np.arange(len(share.halo), dtype=np.int32)
        vertex = np.concatenate([found.number, halo])
        sources, targets, _ = share.transitions(found.order)
        sources, targets = vertex[sources], vertex[targets]
        between = sources != targets
        return {
            "closed": found.closed,
            "sources": sources[between],
            "targets": targets[between],
            "exported": found.number[share.exported],
        }

    def assign(self, number: Ints, keep_anchors: bool) -> Fields:
        """Learn each component's class, and offer one anchor for each recurrent component."""
        share, found = self._share, self._share.components
        share.closed_class = number[found.number]
        sizes = found.sizes
        offered = found.order[np.cumsum(sizes) - 1]
        is_anchor = np.zeros(len(number), bool)
        if keep_anchors:
            offered[found.number[share.anchors]] = share.anchors
            is_anchor[found.number[share.anchors]] = True
        recurrent = np.flatnonzero(number >= 0)
        return {
            "number": number[recurrent],
            "state": share.states[offered[recurrent]],
            "gain": self._values.gain[0, offered[recurrent]],
            "size": sizes[recurrent],
            "is_anchor": is_anchor[recurrent],
        }

    def set_anchors(self, anchors: Ints) -> None:
        self._share.anchors = np.sort(self._share.numbering.own(anchors)[0])


def best_of_each(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """For each group in ascending order, the index of its first highest score."""
    order = np.lexsort((-score.astype(float), group))
    return order[np.diff(group[order], prepend=-1) > 0]


def _number_closed(closed: np.ndarray) -> Ints:
    return np.where(closed, np.cumsum(closed, dtype=np.int32) - 1, np.int32(-1))
