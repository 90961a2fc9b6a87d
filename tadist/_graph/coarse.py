"""Automatic blocks from a coarse graph, whose vertices are small groups of neighbouring states."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Flags, Ints
from tadist._graph.bisection import bisected
from tadist._graph.graph import Graph, hubs, search, undirected
from tadist._kernels import kernel, load_kernels
from tadist._tuning import TUNING


class Links(NamedTuple):
    sources: Ints
    targets: Ints
    counts: Ints  # of the states' edges that each stands for

    def merged(self, group: Ints) -> "Links":
        """Those between different groups, each once."""
        sources, targets = group[self.sources], group[self.targets]
        between, size = sources != targets, int(group.max()) + 1
        entries = self.counts[between], (sources[between], targets[between])
        matrix = csr_array(entries, shape=(size, size)).tocoo()
        return Links(*(each.astype(np.int32) for each in (matrix.row, matrix.col, matrix.data)))


def grouped(links: Links, vertices: int, most: int) -> Ints:
    """A group of at most `most` neighbours for each vertex. Links to further ones are ignored."""
    load_kernels(__name__)
    inside = links.targets < vertices
    graph = undirected(links.sources[inside], links.targets[inside], vertices)
    group = np.full(vertices, -1, np.int32)
    _grow_groups(graph, hubs(graph), group, np.empty(most, np.int32))
    return group


def group_size(vertices: int, blocks: int) -> int:
    return max(1, vertices // (TUNING.groups_per_block * blocks))


def coarse_blocks(links: Links, sizes: np.ndarray, worker: Ints) -> Ints | None:
    """Each group's block; None if the graph has no small separators."""
    if len(sizes) < len(worker):
        return None
    graph = undirected(links.sources, links.targets, len(sizes))
    level = search(graph, graph.size).level
    if (level == -2).any() or np.bincount(level + 1, sizes)[1:].max() > sizes.sum() / 3:
        return None
    is_hub = hubs(graph)
    links = Links(*(each[~(is_hub[links.sources] | is_hub[links.targets])] for each in links))
    # In a shuffled model few neighbours share a worker, so most of the grouping is left to do.
    group = np.arange(len(sizes), dtype=np.int32)
    if (most := group_size(len(sizes), len(worker))) > 3:
        group = grouped(links, len(sizes), most)
        links, sizes = links.merged(group), np.bincount(group, sizes)
    matrix = csr_array((links.counts, links[:2]), shape=(len(sizes),) * 2)
    matrix = (matrix + matrix.T).tocsr()

    def split(members: Ints, share: float, least: tuple[int, int]) -> Flags:
        lower = _lightest_cut(matrix[members][:, members], sizes[members], share)
        count = np.clip(np.count_nonzero(lower), least[0], len(members) - least[1])
        lower[np.argsort(~lower, kind="stable")] = np.arange(len(members)) < count
        return lower

    return bisected(len(sizes), worker, split)[group]


def _lightest_cut(matrix: csr_array, sizes: np.ndarray, share: float) -> Flags:
    import pymetis

    index = pymetis.zero_copy_dtype()
    _, side = pymetis.part_graph(
        2,
        pymetis.CSRAdjacency(matrix.indptr.astype(index), matrix.indices.astype(index)),
        vweights=sizes.astype(index),
        eweights=matrix.data.astype(index),
        tpwgts=[share, 1 - share],
        recursive=True,
        options=pymetis.Options(seed=0, ufactor=5),
    )
    return np.asarray(side) == 0


@kernel
def _grow_groups(graph: Graph, is_hub: Flags, group: Ints, queue: Ints) -> None:
    count = 0
    for seed in range(len(group)):
        if group[seed] >= 0:
            continue
        group[seed], queue[0], head, tail = count, seed, int(is_hub[seed]), 1
        while head < tail < len(queue):
            for edge in range(graph.start[queue[head]], graph.start[queue[head] + 1]):
                other = graph.neighbour[edge]
                if group[other] < 0 and tail < len(queue) and not is_hub[other]:
                    group[other], queue[tail] = count, other
                    tail += 1
            head += 1
        count += 1
