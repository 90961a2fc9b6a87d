"""The symbolic analysis: which states each front touches, for every policy at once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tadist._arrays import Flags, Floats, Ints, IntTable, Longs, inverse, offsets, owners
from tadist._graph.dissection import Ordering
from tadist._graph.graph import Graph
from tadist._kernels import kernel
from tadist._tuning import TUNING

EXTRA_COLUMNS = 3  # the weight of leaving for good, H_f and H_1


class Fronts(NamedTuple):
    """A front eliminates its pivots and leaves a summary on its boundary.

    Vertices go by their place in the order. The last front is assembled but not eliminated:
    it is the summary of the whole.
    """

    pivot_start: Longs
    boundary_start: Longs
    boundary: Ints  # ascending
    slot: Ints  # each boundary vertex's row in the parent front
    parent: Ints
    last_child: Ints
    previous_sibling: Ints
    factor_start: Longs
    summary_start: Longs
    kept: Flags  # whether the summary outlives its use by the parent


class Entries(NamedTuple):
    """For each vertex, its later neighbours. Entry e weighs 2e outwards and 2e + 1 inwards."""

    start: Longs
    other: Ints  # ascending
    column: Ints  # of `other`, in the vertex's front


@dataclass(frozen=True, repr=False)
class Structure:
    order: Ints
    position: Ints  # the inverse of `order`
    fronts: Fronts
    entries: Entries
    kept_size: int
    stack_size: int  # for the summaries that are not kept, which follow those that are
    work: Floats  # by front, in flops or their equivalent in time

    @property
    def pivots(self) -> int:
        return int(self.fronts.pivot_start[-2])

    @property
    def nbytes(self) -> int:
        """What an `Elimination` of this structure allocates."""
        inputs = 2 * len(self.entries.other) + (EXTRA_COLUMNS + 4) * len(self.order)
        return 8 * (int(self.fronts.factor_start[-1]) + self.kept_size + self.stack_size + inputs)

    def __repr__(self) -> str:
        return (
            f"<Structure: {self.pivots:,} pivots in {len(self.work):,} fronts, "
            f"{self.work.sum():.3g} flops, {self.nbytes:,} bytes>"
        )


def front_work(pivots: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    p, b = np.asarray(pivots, float), np.asarray(boundary, float)
    flops = 2 * p * (p * p / 3 + p * b + b * b)
    return flops + TUNING.work_per_entry * (p + b) ** 2 + TUNING.work_per_front


def analyse(graph: Graph, ordering: Ordering) -> Structure:
    """`ordering` covers every vertex; its last front holds those that are not eliminated."""
    order, pivot_start, parent = ordering
    position, front_of = inverse(order, len(order)), owners(pivot_start, np.int32)

    def trace(boundary_start: Longs, entry_start: Longs) -> tuple[Longs, Longs, IntTable, IntTable]:
        found = (
            np.zeros(len(parent), np.int64),
            entry_start[:-1].copy(),
            np.empty((2, boundary_start[-1]), np.int32),
            np.empty((2, entry_start[-1]), np.int32),
        )
        marks = np.full((2, len(parent)), -1, np.int32)
        _trace(graph, ordering, position, front_of, marks, boundary_start, *found)
        return found

    counted = trace(np.zeros(len(parent) + 1, np.int64), np.zeros(len(order) + 1, np.int64))
    boundary_start, entry_start = offsets(counted[0]), offsets(counted[1])
    _, _, (boundary, slot), (other, column) = trace(boundary_start, entry_start)
    return _laid_out(
        ordering, position, boundary_start, boundary, slot, Entries(entry_start, other, column)
    )


def merging(pivots: int, size: int, children: list[Ints]) -> Structure:
    """Summaries on the vertices `children`, joined; the first `pivots` vertices are eliminated."""
    order = np.arange(size, dtype=np.int32)
    count = len(children)
    ordering = Ordering(
        order,
        np.array([0] * (count + 1) + [pivots, size]),
        np.array([count] * count + [count + 1, -1], np.int32),
    )
    nothing = np.empty(0, np.int32)
    return _laid_out(
        ordering,
        order,
        offsets(np.array([*map(len, children), size - pivots, 0])),
        np.concatenate([*children, order[pivots:]]).astype(np.int32),
        np.concatenate([*children, order[: size - pivots]]).astype(np.int32),
        Entries(np.zeros(size + 1, np.int64), nothing, nothing),
        imported=count,
    )


def _laid_out(
    ordering: Ordering,
    position: Ints,
    boundary_start: Longs,
    boundary: Ints,
    slot: Ints,
    entries: Entries,
    imported: int = 0,
) -> Structure:
    order, pivot_start, parent = ordering
    p, b = np.diff(pivot_start), np.diff(boundary_start)
    work = front_work(p, b)
    work[-1] = front_work(0 * p[-1], p[-1])
    count = len(parent)
    fronts = Fronts(
        pivot_start,
        boundary_start,
        boundary,
        slot,
        parent,
        np.full(count, -1, np.int32),
        np.full(count, -1, np.int32),
        offsets(p * (p + 2 * b + EXTRA_COLUMNS)),
        np.zeros(count, np.int64),
        np.arange(count) < imported,
    )
    size = b * (b + EXTRA_COLUMNS)
    least_kept = TUNING.least_share_kept * work.sum() if work.sum() > TUNING.large_work else 0.0
    kept_size, stack_size = _place_summaries(
        fronts,
        size,
        work.copy(),
        np.maximum(TUNING.work_worth_keeping * size, least_kept),
        np.zeros(count, bool),
        np.zeros(5, np.int64),
    )
    return Structure(order, position, fronts, entries, kept_size, stack_size, work)


@kernel
def _trace(
    graph: Graph,
    ordering: Ordering,
    position: Ints,
    front_of: Ints,
    marks: IntTable,
    boundary_start: Longs,
    boundary_count: Longs,
    entry_end: Longs,
    boundaries: IntTable,
    entries: IntTable,
) -> None:
    """Add each vertex to the boundary of the fronts between its earlier neighbours and itself.

    With empty `entries` this only counts.
    """
    order, pivot_start, parent = ordering
    filling = entries.shape[1] > 0
    last_vertex, row = marks[0], marks[1]
    for vertex in range(len(order)):
        last_vertex[front_of[vertex]] = vertex
        row[front_of[vertex]] = vertex - pivot_start[front_of[vertex]]
        for edge in range(graph.start[order[vertex]], graph.start[order[vertex] + 1]):
            earlier = position[graph.neighbour[edge]]
            if earlier > vertex:
                continue
            front, below = front_of[earlier], -1
            while True:
                is_new = last_vertex[front] != vertex
                if is_new:
                    last_vertex[front] = vertex
                    pivots = pivot_start[front + 1] - pivot_start[front]
                    row[front] = pivots + boundary_count[front]
                if filling and below >= 0:
                    boundaries[0, below], boundaries[1, below] = vertex, row[front]
                if not is_new:
                    break
                below = boundary_start[front] + boundary_count[front]
                boundary_count[front] += 1
                front = parent[front]
            if filling:
                entries[0, entry_end[earlier]] = vertex
                entries[1, entry_end[earlier]] = row[front_of[earlier]]
            entry_end[earlier] += 1


@kernel
def _place_summaries(
    fronts: Fronts, size: Longs, work: Floats, worth_keeping: Floats, odd: Flags, tops: Longs
) -> tuple[int, int]:
    """Link the children, choose the summaries to keep, and give every summary its place.

    The others live on two stacks, by the parity of their depth, so that a front's summary never
    overlaps its children's. `tops` holds both stacks' tops, their peaks, and the kept total.
    """
    count = len(size) - 1
    for front in range(count - 1, -1, -1):
        odd[front] = not odd[fronts.parent[front]]
    for front in range(count):
        parent, stack = fronts.parent[front], int(odd[front])
        fronts.previous_sibling[front] = fronts.last_child[parent]
        fronts.last_child[parent] = front
        # What lies below the last eliminated front is kept: it holds the controllable states.
        if work[front] > worth_keeping[front] or parent >= count - 1:
            fronts.kept[front] = True
        if fronts.kept[front]:
            fronts.summary_start[front] = tops[4]
            tops[4] += size[front]
        else:
            work[parent] += work[front]
            fronts.summary_start[front] = tops[stack]
            tops[stack] += size[front]
            tops[2 + stack] = max(tops[2 + stack], tops[stack])
        child = fronts.last_child[front]
        while child >= 0:
            tops[1 - stack] -= 0 if fronts.kept[child] else size[child]
            child = fronts.previous_sibling[child]
    for front in range(count):
        if not fronts.kept[front]:
            fronts.summary_start[front] += tops[4] + odd[front] * tops[2]
    return tops[4], tops[2] + tops[3]
