"""From a table with one row per transition, in any order, to a model."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tadist._arrays import Flags, Floats, Ints, Longs, offsets, owners, spans
from tadist._deferred import arrow_compute as pc
from tadist._errors import InputError
from tadist._model.draft import Draft, event_rate, expected, is_even, leads_nowhere, needs_rates
from tadist._model.inputs import warn
from tadist._model.labels import (
    Labels,
    StateLabels,
    as_array,
    distinct,
    flat,
    integers_if_whole,
    is_text,
    labels_at,
    positions,
    shown,
)
from tadist._model.model import Model
from tadist._model.objects import Objects
from tadist._model.rounding import NOISE, Printed, with_infinities
from tadist._model.rows import Part
from tadist._model.storage import Held

VALUE_COLUMNS = ("cost", "reward")
EVENT_COLUMNS = ("event_cost", "event_reward")


@dataclass(frozen=True)
class Table:
    """Clean columns by their standard names: labels as Arrow arrays, numbers as NumPy arrays."""

    name: str
    columns: dict[str, Any]
    place: Callable[[int], str]
    """Where a row stands, for messages: `model.csv, line 12`."""
    further: dict[str, bool] = field(default_factory=dict)
    """The keys of the other columns that hold numbers or flags, and whether it is flags."""
    printed: Printed = field(default_factory=Printed)
    given: dict[str, Any] = field(default_factory=dict)
    """Of a table in memory: the same columns as the user gave them."""
    semicolons: bool = False
    """Whether those part the cells, so that a point in a raw column need not be decimal."""

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


class Objective(NamedTuple):
    """Which of a table's columns the rows take as their cost."""

    maximize: bool = False
    name: str | None = None  # unless it is the table's own cost or reward
    # The key of a column whose values replace the costs, once those have shown what is available.
    measured: str | None = None

    def key(self, columns: Container[str]) -> str:
        for key in f"measure {self.name}", f"label {self.name}":
            if self.name is not None and key in columns:
                return key
        return self.name if self.name in EVENT_COLUMNS else value_word(columns)

    def is_maximised(self, columns: Container[str]) -> bool:
        return self.maximize or self.key(columns) in ("reward", "event_reward")


def value_word(columns: Container[str]) -> str:
    is_reward = "reward" in columns or ("event_reward" in columns and "cost" not in columns)
    return "reward" if is_reward else "cost"


def model_from_transitions(
    table: Table, maximize: bool = False, reward: str | None = None
) -> Model:
    if not len(table):
        raise InputError(f"{table.name} has no transitions")
    objective, runs = Objective(maximize, reward), _Runs(table)
    states = distinct(runs.state)
    choices = _Choices(table, runs, states)
    successor = positions(table["next_state"], states)
    if successor.min() < 0 and len(rows := choices.ways_to(successor < 0, objective)):
        states = with_further_states(states, table["next_state"].take(rows))
        choices, successor = _Choices(table, runs, states), positions(table["next_state"], states)
    part = choices.part(successor, len(states), None, objective)
    return Model(
        states=states,
        name=table.name,
        maximize=objective.is_maximised(table),
        continuous="rate" in table,
        initial_state=int(positions(runs.state[:1], states)[0]),
        storage=Held(part),
        objects=Objects.in_table(table.given, table.columns, states, part.actions),
    )


def part_from_transitions(
    table: Table, states: StateLabels, numbers: np.ndarray | None, objective: Objective
) -> Part:
    """The rows of the states with these ascending numbers, from a table of just their rows."""
    own = as_array(states) if numbers is None else labels_at(states, numbers)
    choices = _Choices(table, _Runs(table), own)
    return choices.part(positions(table["next_state"], states), len(states), numbers, objective)


def states_beyond(
    table: Table, states: StateLabels, objective: Objective
) -> tuple[pa.Array, str] | None:
    """All states, if the table leads to more than `states`; and a complaint about the first.

    The table needs only the rows that lead elsewhere, and those with an infinite cost.
    """
    runs = _Runs(table)
    choices = _Choices(table, runs, distinct(runs.state))
    if not len(rows := choices.ways_to(positions(table["next_state"], states) < 0, objective)):
        return None
    reached = table["next_state"].take(rows)
    states = with_further_states(as_array(states), reached)
    row = int(rows[positions(reached, states).argmin()])
    complaint = (
        f"{table.place(row)}: state {shown(table['state'][row])}, action "
        f"{shown(table['action'][row])}: {leads_nowhere(table['next_state'][row])}"
    )
    return states, complaint


def with_further_states(states: pa.Array, further: Labels) -> pa.Array:
    further = distinct(further)
    if not is_text(states) and is_text(further):
        further = integers_if_whole(further)
    if is_text(states) or is_text(further):
        states, further = states.cast(pa.string()), further.cast(pa.string())
    return distinct(pa.chunked_array([states, further]))


class _Runs:
    """Stretches of rows with one state and action. Most tables have one for each choice."""

    def __init__(self, table: Table) -> None:
        state, action = table["state"], table["action"]
        begins = np.ones(len(table) + 1, bool)
        np.logical_or(_changes(state), _changes(action), out=begins[1:-1])
        self.start: Longs = np.flatnonzero(begins)
        self.state, self.action = (self._firsts(each, begins) for each in (state, action))

    def _firsts(self, column: Labels, begins: Flags) -> Labels:
        if _is_plain(column):
            return pa.array(column.to_numpy().take(self.start[:-1]))
        return column.filter(pa.array(begins[:-1]))


def _is_plain(column: Labels) -> bool:
    """NumPy sees such a column without a copy, and is then quicker than Arrow."""
    return isinstance(column, pa.Array) and not is_text(column)


def _changes(column: Labels) -> Flags:
    if _is_plain(column):
        values = column.to_numpy()
        return values[1:] != values[:-1]
    return flat(pc.not_equal(column[1:], column[:-1])).to_numpy(zero_copy_only=False)


class _Choices:
    """A table's rows, gathered by state and action."""

    def __init__(self, table: Table, runs: _Runs, states: pa.Array) -> None:
        self._table, self._states = table, states
        self._actions = distinct(runs.action)
        state, action = positions(runs.state, states), positions(runs.action, self._actions)
        if (state < 0).any():
            place = table.place(int(runs.start[state.argmin()]))
            raise InputError(f"{place}: state {runs.state[state.argmin()]} was not asked for")
        leaders, self._row_start, self._order = _group(state, action, runs.start)
        self._choice_start = _choice_start(state[leaders], len(states))
        self._action_code = action[leaders]
        self._weight = table["rate" if "rate" in table else "probability"][self._order]
        self._check_events()

    def part(
        self, successor: Ints, state_count: int, numbers: np.ndarray | None, objective: Objective
    ) -> Part:
        table, cost = self._table, self._cost(objective)
        word = objective.key(table)
        draft = Draft(
            name=table.name,
            states=self._states,
            choice_start=self._choice_start,
            row_start=self._row_start,
            successor=successor[self._order],
            weight=self._weight,
            cost=cost,
            duration=self._durations(),
            ends=table["terminated"][self._order] if "terminated" in table else None,
            has_terminal_states=True,
            action_code=self._action_code,
            actions=self._actions,
            continuous="rate" in table,
            maximize=objective.is_maximised(table),
            cost_word=word,
            printed=table.printed,
            numbers=numbers,
            state_count=state_count,
            place=lambda transition: table.place(self._row(transition)),
            successor_label=lambda transition: table["next_state"][self._row(transition)],
        )
        if (key := objective.measured) is None:
            part = draft.checked()
            self._warn_of_uneven_cost_rates()
            return part
        return draft.with_measure(self._values(key), key).checked()

    def ways_to(self, is_meant: Flags, objective: Objective) -> Longs:
        """The rows among these by which an available action can go on to the next state."""
        table = self._table
        if "terminated" in table:
            is_meant = is_meant & ~table["terminated"]
        is_available = ~np.isinf(self._cost(objective))[owners(self._row_start)]
        found = np.flatnonzero(is_meant[self._order] & (self._weight > 0) & is_available)
        return found if isinstance(self._order, slice) else np.sort(self._order[found])

    def _warn_of_uneven_cost_rates(self) -> None:
        table, word = self._table, value_word(self._table)
        if "rate" not in table or word not in table or f"event_{word}" in table:
            return
        if is_even(values := table[word][self._order], self._row_start):
            return
        mean = self._mean(word)[owners(self._row_start)]
        counts = (self._weight > 0) | (self._weight < -NOISE)  # a generator's diagonal too
        if (uneven := (values != mean) & counts & np.isfinite(mean)).any():
            row = self._row(int(uneven.argmax()))
            warn(
                f"{table.place(row)}: the rows of state {shown(table['state'][row])}, action "
                f"{shown(table['action'][row])} differ in their {word}, so their mean counts for "
                f"each unit of time. An amount for each event belongs in a column event_{word}.",
                "uneven",
            )

    def _row(self, transition: int) -> int:
        return transition if isinstance(self._order, slice) else int(self._order[transition])

    def _check_events(self) -> None:
        table, word = self._table, value_word(self._table)
        for key in filter(table.__contains__, EVENT_COLUMNS):
            if "rate" not in table:
                raise InputError(f"{table.name}: {needs_rates(f'the column {key}')}")
            if key != f"event_{word}":
                raise InputError(
                    f"{table.name} has a column {word} and a column {key}; give what an event "
                    f"adds to the {word} as event_{word}"
                )

    def _cost(self, objective: Objective) -> Floats:
        """The table's own cost says which actions are available, whatever the objective."""
        table, word = self._table, value_word(self._table)
        cost = with_infinities(self._values(key := objective.key(table)))
        if key.startswith("label ") and "duration" in table:
            cost = cost * self._mean("duration")
        if key != word and (word in table or f"event_{word}" in table):
            cost = np.where(np.isinf(with_infinities(self._values(word))), np.inf, cost)
        return cost

    def _values(self, key: str) -> Floats:
        table, events = self._table, f"event_{key}"
        if key in EVENT_COLUMNS:
            return event_rate(table[key][self._order], self._weight, self._row_start)
        if events not in table:
            return self._mean(key)
        with np.errstate(all="ignore"):
            return self._values(events) + (self._mean(key) if key in table else 0)

    def _mean(self, key: str) -> Floats:
        return expected(self._table[key][self._order], self._weight, self._row_start)

    def _durations(self) -> Floats | None:
        if "duration" not in (table := self._table):
            return None
        if (negative := table["duration"] < 0).any():
            row = int(negative.argmax())
            cause = f"the duration {table['duration'][row]:g} is negative"
            raise InputError(f"{table.place(row)}: {cause}")
        return self._mean("duration")


def _choice_start(state: Ints, states: int) -> Longs:
    """From each choice's state, which ascend."""
    if 8 * states < len(state):
        return np.searchsorted(state, np.arange(states + 1, dtype=np.int32))
    return offsets(np.bincount(state, minlength=states))


def _group(state: Ints, action: Ints, start: Longs) -> tuple[Longs | slice, Longs, Longs | slice]:
    """Gather runs into choices, by state and then by the first appearance of the action.

    Returns each choice's first run, its first transition, and the order of the table's rows.
    """
    are_states_ordered = (state[1:] >= state[:-1]).all()
    if are_states_ordered and ((state[1:] > state[:-1]) | (action[1:] > action[:-1])).all():
        return slice(None), start, slice(None)
    key = state.astype(np.int64) * (int(action.max()) + 1) + action
    if are_states_ordered and np.diff(np.sort(key)).all():
        return slice(None), start, slice(None)
    by_key = _stable_order(key)
    key = key[by_key]
    bounds = np.flatnonzero(np.concatenate([[True], key[1:] != key[:-1], [True]]))
    leaders = by_key[bounds[:-1]]
    choices = np.argsort(state[leaders].astype(np.int64) * len(key) + leaders, kind="stable")
    run_counts = np.diff(bounds)[choices]
    by_choice = by_key[spans(bounds[choices], run_counts)]
    lengths = np.diff(start)[by_choice]
    row_start = offsets(lengths)[offsets(run_counts)]
    return leaders[choices], row_start, spans(start[by_choice], lengths)


def _stable_order(key: Longs) -> Longs:
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        return np.argsort(key, kind="stable")
    # Sorting values is several times as fast as sorting indices.
    packed = (key << bits) | np.arange(len(key))
    packed.sort()
    return packed & ((1 << bits) - 1)
