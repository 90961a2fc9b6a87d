"""Proposition 1 on one dense front.

A front with p pivots and b boundary vertices is stored in three row-major pieces:

    top      p x (p + b + 3)   the pivots' rows
    left     b x p             the weights from the boundary into the pivots
    summary  b x (b + 3)       the boundary's rows

The three extra columns are the weight of leaving for good, H_f and H_1. Pivots go in panels.
Afterwards a panel's diagonal block holds its fundamental matrix, (I - P_22)^-1 of equation (6),
and the rest of its rows hold where the chain goes on leaving the panel, at what cost and when.

As Grassmann, Taksar and Heyman showed, taking each pivot as the sum of its row's other weights
needs no subtraction, so tiny probabilities keep their relative accuracy.
"""

from tadist._arrays import Floats, FloatTable
from tadist._evaluators.elimination.structure import EXTRA_COLUMNS
from tadist._intrinsics import Pointer, at, multiply
from tadist._kernels import helper, kernel, reordering_helper

PANEL = 32


@reordering_helper
def invert(block: Pointer, size: int, leaving: Pointer) -> None:
    """Replace the weights among `size` states by the expected time in each until leaving."""
    for pivot in range(size):
        row = at(block, pivot * size)
        total = leaving[pivot]
        for column in range(pivot + 1, size):
            total += row[column]
        scale = 1 / total
        row[pivot] = 1
        for column in range(size):
            row[column] *= scale
        leaving[pivot] *= scale
        for index in range(size):
            other = at(block, index * size)
            weight = other[pivot]
            if index != pivot and weight != 0:
                other[pivot] = 0
                for column in range(size):
                    other[column] += weight * row[column]
                leaving[index] += weight * leaving[pivot]


@kernel
def invert_table(block: FloatTable, leaving: Floats) -> None:
    invert(at(block, 0), len(block), at(leaving, 0))


@reordering_helper
def eliminate_pivots(
    top: Pointer, left: Pointer, pivots: int, boundary: int, scratch: Pointer
) -> None:
    width = pivots + boundary + EXTRA_COLUMNS
    leaving, block, onward = scratch, at(scratch, PANEL), at(scratch, PANEL + PANEL * PANEL)
    for first in range(0, pivots, PANEL):
        last = min(first + PANEL, pivots)
        size, rest, later = last - first, width - last, pivots - last
        for index in range(size):
            row = at(top, (first + index) * width + first)
            _copy(row, at(block, index * size), size)
            _copy(at(row, size), at(onward, index * rest), rest)
            total = 0.0
            for column in range(size, size + rest - 2):
                total += row[column]
            leaving[index] = total
        invert(block, size, leaving)
        for index in range(size):
            _copy(at(block, index * size), at(top, (first + index) * width + first), size)
        exits = (at(top, first * width + last), width)
        multiply((size, rest, size), (block, size), (onward, rest), exits, 0.0)
        if later:
            below = at(top, last * width)
            entering, updated = (at(below, first), width), (at(below, last), width)
            multiply((later, rest, size), entering, exits, updated, 1.0)
            entering, updated = (at(left, first), pivots), (at(left, last), pivots)
            multiply((boundary, later, size), entering, exits, updated, 1.0)


@helper
def summarise(
    top: Pointer, summary: Pointer, pivots: int, boundary: int, first: int, last: int
) -> None:
    """Add the ways through the eliminated pivots to the summary's rows `first` to `last`."""
    if pivots and last > first:
        rest = boundary + EXTRA_COLUMNS
        left, exits = at(top, pivots * (pivots + rest + first)), (at(top, pivots), pivots + rest)
        updated = at(summary, first * rest), rest
        multiply((last - first, rest, pivots), (left, pivots), exits, updated, 1.0)


@helper
def _copy(source: Pointer, target: Pointer, count: int) -> None:
    for index in range(count):
        target[index] = source[index]
