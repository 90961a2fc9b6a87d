"""Nested dissection by METIS: slower than level sets, but better on irregular graphs."""

import numpy as np
import pymetis
from scipy.sparse import csr_array

from tadist._arrays import Ints, Longs, offsets
from tadist._graph.dissection import LEAF_SIZE, Ordering
from tadist._graph.graph import Graph
from tadist._kernels import kernel


def dissect_with_metis(graph: Graph, vertices: np.ndarray) -> Ordering:
    whole = csr_array(
        (np.ones(len(graph.neighbour), bool), graph.neighbour, graph.start), (graph.size,) * 2
    )
    part = whole[vertices][:, vertices]
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(part.indptr.astype(index), part.indices.astype(index))
    order = np.asarray(pymetis.nested_dissection(adjacency)[0])
    part = part[order][:, order]

    parent, top, size, end = np.full((4, len(order)), -1, np.int32)
    ordered = Graph(part.indptr.astype(np.int64), part.indices.astype(np.int32))
    _elimination_tree(ordered, parent, top, size)
    pivots = np.zeros(len(order), np.int64)
    _group_into_fronts(parent, size, top, pivots, end, np.empty(len(order), np.int32))

    tops = np.flatnonzero(pivots)
    tops = tops[np.argsort(end[tops])]
    number = np.empty(len(order), np.int32)
    number[tops] = np.arange(len(tops))
    return Ordering(
        vertices[order[np.argsort(number[top], kind="stable")]].astype(np.int32),
        offsets(pivots[tops]),
        np.where(parent[tops] < 0, -1, number[top[parent[tops]]]).astype(np.int32),
    )


@kernel
def _elimination_tree(graph: Graph, parent: Ints, ancestor: Ints, size: Ints) -> None:
    for vertex in range(len(parent)):
        size[vertex] = 1
        for edge in range(graph.start[vertex], graph.start[vertex + 1]):
            below = graph.neighbour[edge]
            while 0 <= below < vertex:
                above = ancestor[below]
                ancestor[below] = vertex
                if above < 0:
                    parent[below] = vertex
                    size[vertex] += size[below]
                below = above


@kernel
def _group_into_fronts(
    parent: Ints, size: Ints, top: Ints, pivots: Longs, end: Ints, free: Ints
) -> None:
    """Small subtrees and chains become fronts, each named by its top vertex, in postorder."""
    for vertex in range(len(parent) - 1, -1, -1):
        above = parent[vertex]
        joins = above >= 0 and (size[above] <= LEAF_SIZE or size[vertex] > 0.9 * size[above] - 1)
        top[vertex] = top[above] if joins else vertex
        pivots[top[vertex]] += 1
    free_at_roots = len(parent)
    for vertex in range(len(parent) - 1, -1, -1):
        if top[vertex] != vertex:
            continue
        if parent[vertex] < 0:
            end[vertex] = free_at_roots
            free_at_roots -= size[vertex]
        else:
            end[vertex] = free[top[parent[vertex]]]
            free[top[parent[vertex]]] -= size[vertex]
        free[vertex] = end[vertex] - pivots[vertex]
