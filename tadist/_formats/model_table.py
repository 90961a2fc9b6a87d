"""Models from tables: in a file, in memory, or one for each range of states."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._errors import InputError
from tadist._formats.headers import MODEL_TABLE
from tadist._formats.tables import table_in_memory
from tadist._model.labels import Labels, is_text, plain_spelling, shown
from tadist._model.model import Model
from tadist._model.rows import MAX_STATES, Part
from tadist._model.storage import OnDemand, by_ranges
from tadist._model.transitions import Table, model_from_transitions, part_from_transitions


def from_table(table: Any, *, maximize: bool = False, name: str = "model") -> Model:
    """A model from a table with the columns `state, action, next_state, probability, cost`.

    It may be an Arrow table, a data frame, a mapping of columns, or a list of mappings, and
    follows the rules of a model table in a file.
    """
    if isinstance(table, str | os.PathLike):
        raise InputError("from_table takes a table in memory; use tadist.load for a file")
    return model_from_transitions(table_in_memory(table, name, MODEL_TABLE), maximize)


def from_ranges(
    states: int,
    rows: Callable[[int, int], Any],
    *,
    initial_state: int = 0,
    coordinates: Callable[[np.ndarray], Mapping[str, Any]] | None = None,
    maximize: bool = False,
    name: str = "model",
) -> Model:
    """A model of the states 0 to `states` - 1 that no process has to hold at once.

    `rows(start, stop)` gives the model table of the states from `start` to `stop` - 1, in any form
    that `from_table` takes. It may be asked for any range, in any process, and must always give a
    state the same rows. `coordinates(states)` gives named columns for the policy table.
    """
    if not isinstance(states, int | np.integer) or not 0 < states <= MAX_STATES:
        raise InputError(f"states must be a whole number from 1 to {MAX_STATES:,}, not {states!r}")
    if not isinstance(initial_state, int | np.integer) or not 0 <= initial_state < states:
        raise InputError(f"the initial state must be one of 0 to {states - 1}, not {initial_state}")
    labels = range(states)

    def table_of(start: int, stop: int) -> Table:
        return table_in_memory(rows(start, stop), f"{name}: rows({start}, {stop})", MODEL_TABLE)

    first = table_of(0, 1)

    def content(start: int, stop: int) -> Part:
        table = table_of(start, stop)
        if len(table) and _layout(table) != _layout(first):
            raise InputError(f"{table.name} has {_layout(table)}, but rows(0, 1) {_layout(first)}")
        return part_from_transitions(table, labels, np.arange(start, stop), maximize)

    content(0, 1)  # so that most mistakes show here, and not later in a worker
    if coordinates:
        _coordinate_table(coordinates, 1, name)
    return Model(
        states=labels,
        name=name,
        maximize=maximize or "reward" in first,
        continuous="rate" in first,
        initial_state=int(initial_state),
        storage=OnDemand(int(states), by_ranges(content)),
        coordinates=lambda: _coordinate_table(coordinates, states, name) if coordinates else None,
    )


def _layout(table: Table) -> str:
    return f"the columns {', '.join(sorted(table.columns))} and {table['action'].type} actions"


def _coordinate_table(coordinates: Callable[[np.ndarray], Any], count: int, name: str) -> pa.Table:
    columns = coordinates(np.arange(count))
    try:
        if len(table := pa.table(columns)) == count:
            return table
    except (pa.ArrowException, TypeError, ValueError):
        pass
    raise InputError(f"{name}: coordinates must map names to arrays with one entry for each state")


def model_in_file(table: Table, maximize: bool) -> Model:
    """With a check for the slips that editing a file brings."""
    model = model_from_transitions(table, maximize)
    if is_text(model.states):
        _refuse_commented_rows(table, "state", model.states, table["next_state"])
        _warn_of_lookalikes(model)
    if is_text(actions := model.storage.whole.actions):
        _refuse_commented_rows(table, "action", actions, actions[:0])
    return model


def _refuse_commented_rows(table: Table, column: str, labels: pa.Array, used: Labels) -> None:
    """`#3` may be a label; but not if it is not `used` elsewhere, and there is also a `3`."""
    marked = labels.filter(pc.starts_with(labels, "#"))
    if not len(marked):
        return
    echoes = pc.is_in(pc.utf8_ltrim(marked, "# "), labels)
    is_used = pc.is_in(marked, pc.unique(used).cast(marked.type))
    if len(suspects := marked.filter(pc.and_not(echoes, is_used))):
        place = table.place(pc.index(table[column], suspects[0]).as_py())
        label = shown(suspects[0])
        raise InputError(f"{place} could be a comment or the {column} {label}; delete it")


def _warn_of_lookalikes(model: Model) -> None:
    """A slip such as `Worn` for `worn` can leave a table valid, with one state too many."""
    plain = pc.utf8_lower(plain_spelling(model.states))
    first = pc.index_in(plain, plain).to_numpy()
    if (again := first != np.arange(len(first))).any():
        one, other = shown(model.states[first[again.argmax()]]), shown(model.states[again.argmax()])
        warnings.warn(f"In {model.name}, {one} and {other} are different states.", stacklevel=1)
