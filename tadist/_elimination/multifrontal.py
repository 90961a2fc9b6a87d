"""Up the tree: assemble each stale front from the policy and its children, and eliminate it."""

from tadist._arrays import Flags, Floats, FloatTable, Ints
from tadist._elimination.dense import eliminate_front
from tadist._elimination.structure import EXTRA_COLUMNS, Entries, Fronts
from tadist._intrinsics import Pointer, at
from tadist._kernels import helper, kernel


@kernel
def write_weights(
    entries: Entries, position: Ints, sources: Ints, targets: Ints, values: Floats, weights: Floats
) -> None:
    for edge in range(len(sources)):
        source, target = position[sources[edge]], position[targets[edge]]
        earlier, later = min(source, target), max(source, target)
        low, high = entries.start[earlier], entries.start[earlier + 1] - 1
        while low < high:
            middle = (low + high) >> 1
            if entries.other[middle] < later:
                low = middle + 1
            else:
                high = middle
        weights[2 * low + (source > target)] = values[edge]


@kernel
def mark_stale(
    fronts: Fronts, entries: Entries, weights: FloatTable, extras: FloatTable, stale: Flags
) -> None:
    """Add the fronts whose numbers changed, those above them, and the unkept children of all.

    Row 0 of `weights` and `extras` is the policy's, and row 1 what was last eliminated.
    """
    count = len(stale)
    for front in range(count):
        first, last = fronts.pivot_start[front], fronts.pivot_start[front + 1]
        stale[front] |= _adopt(weights, 2 * entries.start[first], 2 * entries.start[last])
        stale[front] |= _adopt(extras, EXTRA_COLUMNS * first, EXTRA_COLUMNS * last)
        if stale[front] and front < count - 1:
            stale[fronts.parent[front]] = True
    for front in range(count - 2, -1, -1):
        stale[front] |= stale[fronts.parent[front]] and not fronts.kept[front]


@helper
def _adopt(table: FloatTable, first: int, last: int) -> bool:
    new, old = at(table, 0), at(table, table.shape[1])
    changed = False
    for index in range(first, last):
        changed |= new[index] != old[index]
    if changed:
        for index in range(first, last):
            old[index] = new[index]
    return changed


@kernel
def eliminate(
    fronts: Fronts,
    entries: Entries,
    weights: Floats,
    extras: Floats,
    stale: Flags,
    factors: Floats,
    summaries: Floats,
    scratch: Floats,
) -> None:
    for front in range(len(stale)):
        first = fronts.pivot_start[front]
        pivots = fronts.pivot_start[front + 1] - first
        boundary = fronts.boundary_start[front + 1] - fronts.boundary_start[front]
        if not stale[front]:
            continue
        width = pivots + boundary + EXTRA_COLUMNS
        top = at(factors, fronts.factor_start[front])
        left, summary = at(top, pivots * width), at(summaries, fronts.summary_start[front])
        for index in range(pivots * (width + boundary)):
            top[index] = 0
        for index in range(boundary * (boundary + EXTRA_COLUMNS)):
            summary[index] = 0

        for pivot in range(pivots):
            row = at(top, pivot * width)
            for entry in range(entries.start[first + pivot], entries.start[first + pivot + 1]):
                column = entries.column[entry]
                row[column] = weights[2 * entry]
                if column < pivots:
                    top[column * width + pivot] = weights[2 * entry + 1]
                else:
                    left[(column - pivots) * pivots + pivot] = weights[2 * entry + 1]
            for extra in range(EXTRA_COLUMNS):
                row[pivots + boundary + extra] = extras[EXTRA_COLUMNS * (first + pivot) + extra]

        child = fronts.last_child[front]
        while child >= 0:
            size = fronts.boundary_start[child + 1] - fronts.boundary_start[child]
            source = at(summaries, fronts.summary_start[child])
            slot = at(fronts.slot, fronts.boundary_start[child])
            _add_summary(source, slot, size, top, left, summary, pivots, boundary)
            child = fronts.previous_sibling[child]
        if front < len(stale) - 1:
            eliminate_front(top, left, summary, pivots, boundary, at(scratch, 0))


@helper
def _add_summary(
    source: Pointer,
    slot: Pointer,
    size: int,
    top: Pointer,
    left: Pointer,
    summary: Pointer,
    pivots: int,
    boundary: int,
) -> None:
    split = 0
    while split < size and slot[split] < pivots:
        split += 1
    for index in range(size):
        row = at(source, index * (size + EXTRA_COLUMNS))
        if index < split:
            near = far = at(top, slot[index] * (pivots + boundary + EXTRA_COLUMNS))
        else:
            near = at(left, (slot[index] - pivots) * pivots)
            far = at(summary, (slot[index] - pivots) * (boundary + EXTRA_COLUMNS) - pivots)
        for column in range(split):
            near[slot[column]] += row[column]
        for column in range(split, size):
            far[slot[column]] += row[column]
        for extra in range(EXTRA_COLUMNS):
            far[pivots + boundary + extra] += row[size + extra]
