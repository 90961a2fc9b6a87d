"""Automatic blocks: the top of a nested dissection."""

import numpy as np

from tadist._arrays import Ints, IntTable, inverse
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
    load = 1 / np.bincount(worker)[worker]

    block = np.empty(size, np.int32)
    pending = [(np.arange(size), 0, len(worker))]
    while pending:
        members, first, last = pending.pop()
        if last - first == 1:
            block[members] = first
            continue
        middle = _middle(worker, first, last)
        wanted = len(members) * load[first:middle].sum() / load[first:last].sum()
        lower = _lower_side(fields, members, wanted, middle - first, last - middle)
        pending += [(members[lower], first, middle), (members[~lower], middle, last)]
    return block if number is None else block[number]


def _middle(worker: Ints, first: int, last: int) -> int:
    """Split as the workers will merge, and within one worker as its own dissection will."""
    level = int(worker[first] ^ worker[last - 1]).bit_length()
    if not level:
        return (first + last) // 2
    return int(np.searchsorted(worker, worker[first] + (1 << (level - 1))))


def _lower_side(
    fields: IntTable, members: np.ndarray, wanted: float, least_lower: int, least_upper: int
) -> np.ndarray:
    """The members up to the thinnest of the levels at which about `wanted` are reached."""
    cuts = []
    for field in fields:
        levels = field[members] + 1
        counts = np.bincount(levels)
        reached = np.cumsum(counts)
        level = int(np.searchsorted(reached, wanted))
        cuts.append((counts[level], reached[level], level, levels))
    _, count, level, levels = min(cuts, key=lambda cut: cut[0])
    if least_lower <= count <= len(members) - least_upper and count <= 1.2 * wanted:
        return levels <= level
    lower = np.zeros(len(members), bool)
    count = min(max(round(wanted), least_lower), len(members) - least_upper)
    lower[np.argsort(levels, kind="stable")[:count]] = True
    return lower
