"""Where a choice may lead, beyond what its own trials show.

A few trials can make a state look like a trap, or like a haven that is never left. So a thin
choice also gets a fraction of a trial, spread over the states next to its own. From
`AMPLE_TRIALS` on it gets none, so a real trap is not hidden.
"""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Longs, offsets, spans
from tadist._learning.cells import Cells
from tadist._learning.likeness import Edges, borrowed_trials
from tadist._sampling.choices import START

AMPLE_TRIALS = 30
_GUESSED_TRIALS = 0.15
_UNLIKELY = 0.1  # the weight of a successor that speaks little for itself
_MOST_NEIGHBOURS = 16


class Guesses(NamedTuple):
    """An edge is a cell, or a choice with a neighbour of its state. They are sorted."""

    choice: Longs  # by edge, as are the next four
    successor: Longs
    spread: Floats  # the edge's share of its choice, for one who knows nothing
    share: Floats  # the same, where what only other actions do counts for little
    trials: Floats  # that are added to its count
    edge: Longs  # by cell


def guesses(cells: Cells, compares_states: bool) -> Guesses:
    """A choice whose links are known is guessed to take all of them, and no others."""
    choices, size = cells.choices, len(cells.states)
    is_known = (np.bincount(cells.choice, minlength=len(cells.numbers)) > 0) & cells.knows_links
    state, neighbour, leads_here = _neighbours(cells)
    start, unknown = offsets(np.bincount(state, minlength=size)), np.flatnonzero(~is_known)
    counts = np.diff(start)[choices.owner[unknown]]
    near = spans(start[choices.owner[unknown]], counts)
    keys = cells.choice * size + cells.successor, unknown.repeat(counts) * size + neighbour[near]
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    (choice, successor), edge = np.divmod(distinct, size), place[: len(cells.choice)]

    unseen = np.maximum(cells.by_choice(cells.seen == 0), 1)[cells.choice]
    of_cells = cells.ratio * np.where(cells.seen > 0, 1, _UNLIKELY / unseen)

    def shares(of_neighbours: Floats | float) -> Floats:
        weight = np.empty(len(choice))
        weight[place[len(edge) :]] = of_neighbours
        weight[edge] = of_cells
        return weight / np.bincount(choice, weight)[choice]

    # What only another action does, such as a repair, must not be had for nothing.
    spread, share = shares(1.0), shares(np.where(leads_here[near], 1, _UNLIKELY))
    doubt = np.maximum(1 - cells.exposure / AMPLE_TRIALS, 0)[choice]
    doubt[edge[(cells.seen == 0) & cells.knows_links]] = 1  # it does happen, and may lead to ruin
    trials = _GUESSED_TRIALS * doubt * share
    if compares_states:
        count = np.bincount(edge, cells.count, len(choice))
        even = 1 / np.bincount(choice)[choice]  # `spread` has already looked at the counts
        trials += borrowed_trials(cells, Edges(choice, successor, count, even))
    return Guesses(choice, successor, spread, share, trials * (choice != START), edge)


def _neighbours(cells: Cells) -> tuple[Longs, Longs, np.ndarray]:
    """Each state with itself, and with those that it most often leads to or comes from.

    Also whether each neighbour leads to the state.
    """
    size = len(cells.states)
    state, everyone = cells.choices.owner[cells.choice], np.arange(1, size)
    inner = (state != START) & (cells.successor != START)
    state, successor, count = state[inner], cells.successor[inner], cells.count[inner]
    keys = np.concatenate(
        [state * size + successor, successor * size + state, everyone * (size + 1)]
    )
    keys, place = np.unique(keys, return_inverse=True)
    leads_here = np.bincount(place[len(state) :], minlength=len(keys)) > 0
    state, neighbour = np.divmod(keys, size)
    counts = np.bincount(state)
    if counts.max(initial=0) <= _MOST_NEIGHBOURS:
        return state, neighbour, leads_here
    often = np.bincount(place, np.concatenate([count, count, np.full(size - 1, np.inf)]))
    order = np.lexsort((-often, state))
    kept = order[np.arange(len(order)) - offsets(counts)[state] < _MOST_NEIGHBOURS]
    return state[kept], neighbour[kept], leads_here[kept]
