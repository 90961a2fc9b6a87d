"""The order of elimination inside one worker."""

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._evaluators.elimination.structure import Structure, analyse
from tadist._graph.dissection import Ordering, dissect
from tadist._graph.graph import Graph, distance_fields, hubs
from tadist._kernels import load_kernels
from tadist._model.rows import Rows
from tadist._tuning import TUNING


def plan(graph: Graph, rows: Rows, border: Ints, block: Ints) -> Structure:
    """Order all vertices but `border`: interiors, their separators, then hubs and controls."""
    excluded = hubs(graph)
    excluded[border] = True
    fields = distance_fields(graph, excluded)
    widest = np.bincount(fields[0] + 1)[1:].max(initial=0)
    last = excluded | _few_controls(rows, graph.size, most=int(1.5 * widest))
    interior = np.flatnonzero(~last)
    last[border] = False

    def analysed(ordering: Ordering) -> Structure:
        if last.any():
            ordering = ordering.followed_by(np.flatnonzero(last))
        return analyse(graph, ordering.followed_by(border))

    structure = analysed(dissect(graph, interior, fields, block))
    edges = len(graph.neighbour)
    worth = max(TUNING.least_work_worth_metis, TUNING.work_worth_metis * edges)
    if worth < structure.work.sum() and 0 < edges <= TUNING.most_edges_for_metis * len(interior):
        from tadist._graph.metis import dissect_with_metis

        load_kernels("tadist._graph.metis")
        other = analysed(dissect_with_metis(graph, interior))
        return other if other.work.sum() < structure.work.sum() else structure
    return structure


def _few_controls(rows: Rows, size: int, most: int) -> Flags:
    """The states between which weights depend on the policy, if there are at most `most`.

    Ordered last, they are the paper's S_1: everything else is eliminated once.
    """
    found = np.zeros(size, bool)
    actions = np.diff(rows.choice_start)
    controllable = np.flatnonzero(actions > 1)
    if not 0 < len(controllable) <= most:
        return found
    part = rows.take(controllable)
    source = np.repeat(controllable, np.diff(part.row_start[part.choice_start]))
    entries, counts = np.unique(
        np.column_stack([source, part.successor, part.weight]), axis=0, return_counts=True
    )
    source, target = entries[:, :2].T.astype(np.int64)
    found[controllable] = True
    found[target[(counts < actions[source]) & (target < rows.states)]] = True
    return found & (found.sum() <= most)
