"""Some states' rows under one policy, laid out for Gauss-Seidel sweeps.

States go successors first and small components are inverted outright, so one sweep solves
everything that lies on no long cycle.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Floats, Ints, Longs, offsets
from tadist._evaluators.elimination.dense import invert
from tadist._intrinsics import Pointer, at
from tadist._kernels import inlined_helper, kernel
from tadist._model.rows import Rows

LARGEST_GROUP = 48


class Subsystem(NamedTuple):
    """Row i says x(i) = scale(i) (right(i) + sum weight x(column)).

    A group's rows hold only what leaves it, and are then multiplied by its inverse.
    """

    row_start: Longs
    column: Ints
    weight: Floats
    outflow: Floats
    scale: Floats  # 0 pins a state to 0
    group_first: Longs  # followed by a sentinel
    group_size: Longs
    inverse_start: Longs
    inverses: Floats


def extract(
    rows: Rows, states: Ints, place: Ints, group: np.ndarray, ending: Floats
) -> tuple[Subsystem, bool]:
    """The rows of `states` in a chain without self-loops, and whether one sweep solves them.

    `place` maps successors to columns, or to -1 where the value is 0. Runs of equal `group` are
    inverted if small. `ending` is each row's weight of leaving without a successor.
    """
    size = len(states)
    first = np.flatnonzero(np.diff(group, prepend=group[:1] - 1))
    lengths = np.diff(first, append=size)
    small = (lengths > 1) & (lengths <= LARGEST_GROUP)
    inverse_start = offsets(lengths[small] ** 2)
    most = len(rows.weight)
    system = Subsystem(
        np.zeros(size + 1, np.int64),
        np.empty(most, np.int32),
        np.empty(most),
        ending,
        np.empty(size),
        np.append(first[small], size),
        np.append(lengths[small], 1),
        inverse_start,
        np.zeros(inverse_start[-1]),
    )
    return system, _fill(rows, states, place, system, np.empty(LARGEST_GROUP))


def ungrouped(weights: csr_array, outflow: Floats) -> Subsystem:
    """A state that cannot be left is pinned to 0."""
    none = np.zeros(1, np.int64)
    scale = np.divide(1, outflow, out=np.zeros(len(outflow)), where=outflow > 0)
    entries = (
        weights.indptr.astype(np.int64),
        weights.indices.astype(np.int32, copy=False),
        weights.data,
    )
    return Subsystem(*entries, outflow, scale, none + len(outflow), none + 1, none, np.empty(0))


def matrix_of(system: Subsystem) -> csr_array:
    """The weights of a system without groups or halo."""
    size, count = len(system.scale), system.row_start[-1]
    start = system.row_start.astype(np.int32 if count < 2**31 else np.int64)
    return csr_array((system.weight[:count], system.column[:count], start), (size, size))


@kernel
def add_residuals(system: Subsystem, right: Floats, values: Floats, to: Ints, sums: Floats) -> None:
    """Add each row's residual to the sum that it goes `to`. The system has no groups."""
    column, weight = at(system.column, 0), at(system.weight, 0)
    row_start, x, found = at(system.row_start, 0), at(values, 0), at(sums, 0)
    for row in range(len(right)):
        total = right[row] - system.outflow[row] * x[row]
        for entry in range(row_start[row], row_start[row + 1]):
            total += weight[entry] * x[column[entry]]
        found[to[row]] += total


@kernel
def _fill(rows: Rows, states: Ints, place: Ints, system: Subsystem, leaving: Floats) -> bool:
    count = group = 0
    acyclic = True
    for row, state in enumerate(states):
        first, size = system.group_first[group], system.group_size[group]
        block = at(system.inverses, system.inverse_start[group])
        outflow, inside = system.outflow[row], 0.0
        for transition in range(rows.row_start[state], rows.row_start[state + 1]):
            column, weight = place[rows.successor[transition]], rows.weight[transition]
            if row >= first and first <= column < first + size:
                block[(row - first) * size + column - first] = weight
                inside += weight
                continue
            outflow += weight
            if column >= 0:
                system.column[count], system.weight[count] = column, weight
                acyclic &= column < row
                count += 1
        system.row_start[row + 1] = count
        system.outflow[row] = outflow + inside
        system.scale[row] = 1 if row >= first else 1 / outflow
        if row >= first:
            leaving[row - first] = outflow
        if row == first + size - 1:
            invert(block, size, at(leaving, 0))
            group += 1
    return acyclic


@kernel
def sweep(system: Subsystem, right: Floats, values: Floats, back: bool, scratch: Floats) -> None:
    """Update `values` in place, each from the newest ones; first from the last row, if `back`."""
    x, count = at(values, 0), len(system.group_first)
    for turn in range(-count if back else 0, count):
        group = turn if turn >= 0 else -1 - turn
        first = system.group_first[group]
        size = system.group_size[group] if group < count - 1 else 0
        single = system.group_first[group - 1] + system.group_size[group - 1] if group else 0
        # Going back skips the groups: the way forth solves each of them outright.
        row, step, rows = single, 1, first + size - single
        if turn < 0:
            row, step, rows = first - 1, -1, first - single
        _relax(system, at(right, 0), x, row, step, rows)
        if turn < 0:
            continue
        block = at(system.inverses, system.inverse_start[group])
        for row in range(size):
            scratch[row] = x[first + row]
        for row in range(size):
            total = 0.0
            for other in range(size):
                total += block[row * size + other] * scratch[other]
            x[first + row] = total


@inlined_helper
def _relax(system: Subsystem, right: Pointer, x: Pointer, row: int, step: int, rows: int) -> None:
    column, weight = at(system.column, 0), at(system.weight, 0)
    row_start, scale = at(system.row_start, 0), at(system.scale, 0)
    for _ in range(rows):
        total = right[row]
        for entry in range(row_start[row], row_start[row + 1]):
            total += weight[entry] * x[column[entry]]
        x[row] = scale[row] * total
        row += step
