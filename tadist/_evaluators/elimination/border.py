"""The top of the tree: the states that separate the workers, and where their summaries merge.

Workers pair off level by level. At level k, worker w (a multiple of 2^k) merges the summary of
its own group with that of the group led by worker w + 2^(k-1), and eliminates their separator.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Ints


class Merge(NamedTuple):
    level: int
    host: int
    sender: int
    pivots: Ints  # these three hold ranks, ascending
    own: Ints
    sent: Ints

    @property
    def vertices(self) -> Ints:
        return np.union1d(self.own, self.sent).astype(np.int32)

    @property
    def layout(self) -> tuple[int, int, list[Ints]]:
        """The arguments of `structure.merging`."""
        vertices = self.vertices
        children = [
            np.searchsorted(vertices, each).astype(np.int32) for each in (self.own, self.sent)
        ]
        return len(self.pivots), len(vertices), children


class Border:
    """Built from the cut edges, those between states of different workers.

    A border state's rank is its place in the order of elimination. Each cut edge is assembled
    by the worker of the end that is eliminated first.
    """

    def __init__(self, sources: Ints, targets: Ints, home: Ints, workers: int) -> None:
        self.levels = (workers - 1).bit_length()
        self._workers = workers
        ends, local = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        source, target = local[: len(sources)], local[len(sources) :]
        worker = home[ends]
        edge_level = np.frexp(worker[source] ^ worker[target])[1]
        level = np.zeros(len(ends), np.int32)
        for current in range(self.levels, 0, -1):
            uncovered = (edge_level == current) & (level[source] == 0) & (level[target] == 0)
            pairs = np.stack([source[uncovered], target[uncovered]])
            lower, upper = np.take_along_axis(pairs, np.argsort(worker[pairs], axis=0), axis=0)
            level[_smallest_cover(lower, upper, len(ends))] = current

        by_rank = np.argsort(level, kind="stable")[np.count_nonzero(level == 0) :]
        self.states = ends[by_rank].astype(np.int32)
        self._level, self._worker = level[by_rank], worker[by_rank]
        self.assembler = np.where(level[target] < level[source], worker[target], worker[source])

    def merges(self, boundaries: list[Ints]) -> list[Merge]:
        """The merges, lowest first, given the ranks that each worker's summary is on."""
        remaining, merges = list(boundaries), []
        for level in range(1, self.levels + 1):
            half = 1 << (level - 1)
            for host in range(0, self._workers - half, 2 * half):
                here = (self._level == level) & (self._worker >> level == host >> level)
                pivots = np.flatnonzero(here).astype(np.int32)
                sender = host + half
                merge = Merge(level, host, sender, pivots, remaining[host], remaining[sender])
                remaining[host] = merge.vertices[len(pivots) :]
                merges.append(merge)
        return merges


def _smallest_cover(lower: np.ndarray, upper: np.ndarray, size: int) -> np.ndarray:
    """The fewest vertices that touch every edge of a bipartite graph, by König's theorem."""
    if not len(lower):
        return lower
    from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching

    def graph(sources: np.ndarray, targets: np.ndarray) -> csr_array:
        edges = sources.astype(np.int32), targets.astype(np.int32)
        return csr_array((np.ones(len(sources)), edges), shape=(size + 1, size + 1))

    partner = maximum_bipartite_matching(graph(lower, upper))
    matched = np.flatnonzero(partner >= 0)
    free = np.setdiff1d(lower, partner[matched])
    alternating = graph(
        np.concatenate([np.full(len(free), size), lower, matched]),
        np.concatenate([free, upper, partner[matched]]),
    )
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(alternating, size, return_predecessors=False)] = True
    return np.union1d(lower[~reached[lower]], upper[reached[upper]])
