"""Nested dissection along level sets of distance: the order in which states are eliminated."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Ints, IntTable, Longs, LongTable
from tadist._graph.graph import Graph
from tadist._intrinsics import Pointer, at
from tadist._kernels import helper, kernel

LEAF_SIZE = 16
_LEFT, _RIGHT, _SEPARATOR = 0, 1, 2


class Ordering(NamedTuple):
    """Vertices in the order of elimination, grouped into the fronts of a forest.

    Fronts are in postorder, and an edge only ever joins a front to itself or to an ancestor.
    """

    order: Ints
    front_start: Longs
    parent: Ints  # -1 for a root

    def followed_by(self, vertices: np.ndarray) -> "Ordering":
        """With one more front above all roots."""
        parent = np.where(self.parent < 0, len(self.parent), self.parent)
        return Ordering(
            np.concatenate([self.order, vertices]).astype(np.int32),
            np.append(self.front_start, self.front_start[-1] + len(vertices)),
            np.append(parent, -1).astype(np.int32),
        )


def dissect(graph: Graph, vertices: np.ndarray, fields: IntTable, block: Ints) -> Ordering:
    """Order `vertices`. Blocks are separated first, so that each one's interior is a subtree."""
    order = vertices.astype(np.int32)
    size = len(order)
    fronts = np.empty((size + 1, 2), np.int64)
    count = _dissect(
        graph,
        fields,
        block,
        order,
        fronts,
        np.empty((size + 2, 3), np.int64),
        np.zeros((3, max(graph.size, fields.max(initial=0) + 1)), np.int32),
    )
    start, parent = fronts[:count][::-1].T
    parent = np.where(parent < 0, -1, count - 1 - parent).astype(np.int32)
    return Ordering(order, np.append(start, size), parent)


@kernel
def _dissect(
    graph: Graph,
    fields: IntTable,
    block: Ints,
    order: Ints,
    fronts: LongTable,
    pending: LongTable,
    scratch: IntTable,
) -> int:
    """Write (first pivot, parent) of each front, last front first, and return their number."""
    width = scratch.shape[1]
    side, spare, mark = at(scratch, 0), at(scratch, width), at(scratch, 2 * width)
    pending[0, 0], pending[0, 1], pending[0, 2] = 0, len(order), -1
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        first, last, parent = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
        members, size = at(order, first), last - first
        left = right = 0
        if size > LEAF_SIZE:
            if not _cut_between_blocks(graph, block, members, size, side, mark):
                _cut_along_level(fields, members, size, side, spare)
            left, right = _sort_by_side(members, size, side, spare)
        if left + right < size:
            fronts[count, 0], fronts[count, 1] = first + left + right, parent
            parent = count
            count += 1
        for part in (left, right):
            if part:
                pending[waiting, 0], pending[waiting, 1] = first, first + part
                pending[waiting, 2] = parent
                waiting += 1
                first += part
    return count


@helper
def _cut_between_blocks(
    graph: Graph, block: Ints, members: Pointer, size: int, side: Pointer, mark: Pointer
) -> bool:
    lowest = highest = block[members[0]]
    for index in range(size):
        lowest = min(lowest, block[members[index]])
        highest = max(highest, block[members[index]])
    if lowest == highest:
        return False
    middle = (lowest + highest + 1) // 2
    for index in range(size):
        side[index] = mark[members[index]] = block[members[index]] >= middle
    for index in range(size):
        if side[index] == _LEFT:
            for edge in range(graph.start[members[index]], graph.start[members[index] + 1]):
                if mark[graph.neighbour[edge]]:
                    side[index] = _SEPARATOR
    for index in range(size):
        mark[members[index]] = 0
    return True


@helper
def _cut_along_level(
    fields: IntTable, members: Pointer, size: int, side: Pointer, histogram: Pointer
) -> None:
    """Of the levels near the middle of each field, take the one with the best ratio cut."""
    best, best_field, best_level = np.inf, at(fields, 0), 0
    for number in range(len(fields)):
        field = at(fields, number * fields.shape[1])
        lowest = highest = field[members[0]]
        for index in range(size):
            side[index] = level = field[members[index]]
            lowest, highest = min(lowest, level), max(highest, level)
        for level in range(highest - lowest + 1):
            histogram[level] = 0
        for index in range(size):
            histogram[side[index] - lowest] += 1
        below = 0
        for level in range(highest - lowest + 1):
            above = size - below - histogram[level]
            if 3 * max(below, above) <= 2 * size:
                ratio = (histogram[level] + 0.5) / ((below + 0.5) * (above + 0.5))
                if ratio < best:
                    best, best_field, best_level = ratio, field, lowest + level
            below += histogram[level]
    for index in range(size):
        level = best_field[members[index]]
        side[index] = _SEPARATOR if level == best_level else level > best_level


@helper
def _sort_by_side(members: Pointer, size: int, side: Pointer, spare: Pointer) -> tuple[int, int]:
    left = right = 0
    for index in range(size):
        spare[index] = members[index]
        left += side[index] == _LEFT
        right += side[index] == _RIGHT
    next_left, next_right, next_separator = 0, left, left + right
    for index in range(size):
        if side[index] == _LEFT:
            members[next_left] = spare[index]
            next_left += 1
        elif side[index] == _RIGHT:
            members[next_right] = spare[index]
            next_right += 1
        else:
            members[next_separator] = spare[index]
            next_separator += 1
    return left, right
