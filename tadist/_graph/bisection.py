"""Automatic blocks: the top of a nested dissection."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from tadist._arrays import Flags, Ints, inverse
from tadist._graph.graph import (
    all_actions_graph,
    distance_fields,
    hubs,
    is_scattered,
    search,
    symmetric_graph,
)
from tadist._kernels import load_kernels
from tadist._model.rows import Rows
from tadist._tuning import TUNING

Split = Callable[[Ints, float, tuple[int, int]], Flags]
"""From some vertices, how many the lower side should get, and the least for each: that side."""


def dissected_blocks(rows: Rows, worker: Ints) -> Ints | None:
    """Blocks with small borders and an equal load for each worker; None if there are none."""
    load_kernels("tadist._graph.graph")
    size = rows.states
    directed = all_actions_graph(rows)
    searched = search(directed, size)
    if searched.width > size / 8:
        return None
    number = inverse(searched.order, size) if is_scattered(directed) else None
    graph = symmetric_graph(rows, number)
    fields = distance_fields(graph, hubs(graph))
    block = bisected(size, worker, partial(lower_side, fields))
    return block if number is None else block[number]


def bisected(size: int, worker: Ints, split: Split) -> Ints:
    """Each vertex's block, by splitting in two again and again."""
    load = 1 / np.bincount(worker)[worker]
    block = np.empty(size, np.int32)
    pending = [(np.arange(size, dtype=np.int32), 0, len(worker))]
    while pending:
        members, first, last = pending.pop()
        if last - first == 1:
            block[members] = first
            continue
        middle = _middle(worker, first, last)
        wanted = len(members) * load[first:middle].sum() / load[first:last].sum()
        lower = split(members, wanted, (middle - first, last - middle))
        pending += [(members[lower], first, middle), (members[~lower], middle, last)]
    return block


def _middle(worker: Ints, first: int, last: int) -> int:
    """Split as the workers will merge, and within one worker as its own dissection will."""
    level = int(worker[first] ^ worker[last - 1]).bit_length()
    if not level:
        return (first + last) // 2
    return int(np.searchsorted(worker, worker[first] + (1 << (level - 1))))


def lower_side(
    fields: Iterable[Ints], members: Ints, wanted: float, least: tuple[int, int]
) -> Flags:
    """The members up to the thinnest of the levels at which about `wanted` are reached."""
    cuts, (least_lower, least_upper) = [], least
    for field in fields:
        levels = field.take(members) + 1
        counts = np.bincount(levels)
        reached = np.cumsum(counts)
        level = int(np.searchsorted(reached, wanted))
        count = counts[level]
        level -= bool(level and 2 * (reached[level] - wanted) > count)  # the nearer of the two
        cuts.append((count, reached[level], level, levels))
    _, count, level, levels = min(cuts, key=lambda cut: cut[0])
    slack = TUNING.most_imbalance * min(wanted, len(members) - wanted)
    if least_lower <= count <= len(members) - least_upper and abs(count - wanted) <= slack:
        return levels <= level
    lower = np.zeros(len(members), bool)
    count = min(max(round(wanted), least_lower), len(members) - least_upper)
    lower[np.argsort(levels, kind="stable")[:count]] = True
    return lower
