"""Where episodes end: on a transition, or in a state that has no action."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pyarrow as pa

from tadist._arrays import Flags, offsets
from tadist._model.labels import is_text
from tadist._model.model import Model, named_states
from tadist._model.rows import DeadEnds, Part, Rows


class Ending(Enum):
    END = "end"


END = Ending.END
"""As a next state, it ends the episode."""


@dataclass(frozen=True)
class Cut:
    """As a step's next state: the episode is broken off there, though its costs would go on."""

    state: Hashable


def with_terminal_states(part: Part, complaint: str) -> Part:
    """Each state without a choice gets one, which costs nothing and only ends."""
    rows, counts = part.rows, np.diff(part.rows.choice_start)
    states = np.flatnonzero(counts == 0)
    at, row = rows.choice_start[states], rows.row
    if rows.is_shared:
        row = np.insert(row, at, len(rows.row_start) - 1)
        row_start = np.append(rows.row_start, rows.row_start[-1])
    else:
        row_start = np.insert(rows.row_start, at, rows.row_start[at])
    ending = rows.endings()
    rows = rows._replace(
        choice_start=offsets(np.maximum(counts, 1)),
        row_start=row_start,
        cost=np.insert(rows.cost, at, 0),
        duration=np.insert(rows.duration, at, 1),
        row=row,
        ending=np.insert(ending, at, 1),
    )
    # A column of labels has one type, so among numbered actions this one has a number too.
    label = pa.array([END.value if is_text(part.actions) else -1], part.actions.type)
    actions = pa.concat_arrays([part.actions, label]).unique()
    codes = np.insert(part.action_code, at, actions.index(label[0]).as_py())
    return Part(rows, codes, actions, DeadEnds(states, complaint))


def are_terminal(rows: Rows) -> Flags:
    """By state: whether its only choice leads to no state."""
    if not len(rows.ending):
        return np.zeros(rows.states, bool)
    first = rows.choice_start[:-1]
    return (np.diff(rows.choice_start) == 1) & (rows.ending[first] > 0) & (rows.lengths(first) == 0)


def notice_of(model: Model, found: DeadEnds) -> str:
    names = named_states(model, found.states)
    if len(found.states) == 1:
        return f"State {names} has no action, so it counts as terminal."
    return f"States {names} have no action, so they count as terminal."
