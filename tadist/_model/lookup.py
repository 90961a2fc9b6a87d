"""From the user's own states and actions to a model's numbers, and back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._arrays import Flags
from tadist._errors import InputError
from tadist._model.coordinates import NO_STATE, SEVERAL_STATES, CoordinateIndex, point_type
from tadist._model.labels import is_text, label_text, labels_at, labels_of, positions, shown
from tadist._model.measures import listed
from tadist._model.model import Model, altered, state_labels
from tadist._model.objects import plain
from tadist._model.rows import Part
from tadist._model.storage import ActionsOnly
from tadist._model.terminals import END

_TRUTHS = {"False": False, "True": True}  # as a file holds them
_EXAMPLES = 3
_STATES_AT_ONCE = 1 << 16
NOT_GIVEN: Any = object()  # None can be a state


class Lookup:
    """Each index is made when it is first needed."""

    def __init__(self, model: Model) -> None:
        self._model = altered(model)  # a copy, or the two would keep each other's rows alive
        self._labels, self._own = state_labels(model), model.objects
        self._latest: tuple[int, Part] | None = None

    @cached_property
    def coordinates(self) -> pa.Table | None:
        return self._model.coordinates() or None

    @property
    def is_by_coordinates(self) -> bool:
        """Whether the states are their coordinates, so that their labels say little."""
        return self._own.states is None and self.coordinates is not None

    @cached_property
    def index(self) -> CoordinateIndex:
        return CoordinateIndex(self.coordinates)

    def position(self, state: Any = NOT_GIVEN, named: Mapping[str, Any] | None = None) -> int:
        """Of a state that is given as itself, by its label, or by its `named` coordinates."""
        if (state is NOT_GIVEN) == (not named):
            raise InputError("give either a state, or its coordinates by name")
        state = named or (self._own.as_state or plain)(state)
        for find in self._as_object, self._as_point, self._as_label:
            if (found := find(state)) >= 0:
                return found
            if found == SEVERAL_STATES:
                raise InputError(
                    f"{self._model.name} has several states at {shown(repr(state))}; "
                    "give the state itself, or its label"
                )
        some = self.states(np.arange(min(len(self._labels), _EXAMPLES)))
        lacks = "has no" if getattr(self._model, "is_listed", True) else "has not shown the"
        raise InputError(
            f"{self._model.name} {lacks} state {shown(repr(state))}; its states are "
            f"{listed([*map(repr, some)])}{', ...' * (len(self._labels) > len(some))}"
        )

    def states(self, numbers: np.ndarray) -> list[Any]:
        if (own := self._own.states) is not None:
            return [own[number] for number in numbers.tolist()]
        if table := self.coordinates:
            columns = [_python_values(column) for column in table.take(numbers).columns]
            make = point_type(tuple(table.column_names))._make
            return list(map(make, zip(*columns, strict=True)))
        return [_TRUTHS.get(each, each) for each in labels_at(self._labels, numbers).to_pylist()]

    def answers(self, function: Callable[[Any], Any], numbers: np.ndarray) -> Iterator[Any]:
        """What the user's function gives in each of these states."""
        for start in range(0, len(numbers), _STATES_AT_ONCE):
            for state in self.states(numbers[start : start + _STATES_AT_ONCE]):
                try:
                    answer = function(state)
                except Exception as error:
                    error.add_note(f"The function was called with the state {shown(repr(state))}.")
                    raise
                yield answer

    def describe(self, position: int) -> str:
        """For a message."""
        (state,) = self.states(np.array([position]))
        if not hasattr(state, "_asdict"):
            return shown(label_text(state))
        pairs = (f"{name}={label_text(value)}" for name, value in state._asdict().items())
        return shown(f"({', '.join(pairs)})")

    def action(self, label: Any) -> Any:
        return self._own.actions.get(label, _TRUTHS.get(label, label))

    def labelling(self, labels: Sequence[Any]) -> Callable[[Any], Any]:
        """A function from an action to its label, if it has one of these; or else to its text."""
        known = {label: label for label in labels}
        for label in labels:
            with suppress(TypeError):
                known[self.action(label)] = label

        def label_of(action: Any) -> Any:
            try:
                return known[action]
            except (KeyError, TypeError):
                action = plain(action)
            with suppress(KeyError, TypeError):
                return known[action]
            return label_text(action)

        return label_of

    def lacks_action(self, position: int, label: Any) -> bool:
        """Whether this label only fills the place of an action in a terminal state."""
        return label in (END.value, -1) and bool(self.dead_ends[position])

    @cached_property
    def dead_ends(self) -> Flags:
        flags = np.zeros(len(self._labels), bool)
        if found := self._model.storage.dead_ends:
            flags[found.states] = True
        return flags

    def offered(self, position: int) -> list[Any]:
        """The labels of a state's actions."""
        part = self._part(position)
        labels = part.actions.take(part.action_code).to_pylist()
        may_lack = len(labels) == 1 and part.rows.ending.any()
        return [] if may_lack and self.lacks_action(position, labels[0]) else labels

    def choice(self, state: Any, action: Any) -> Part:
        """The one row of this action in this state."""
        labels = self.offered(position := self.position(state))
        if isinstance(self._model.storage, ActionsOnly):
            raise InputError(f"{self._model.name} gives only sample paths, and has no such numbers")
        if (label := self.labelling(labels)(action)) not in labels:
            raise InputError(
                f"{self._model.name}: state {self.describe(position)} has no available action "
                f"{shown(label)}; it has {listed(labels) or 'none'}"
            )
        part, chosen = self._part(position), np.array([labels.index(label)])
        return Part(part.rows.only(chosen), part.action_code[chosen], part.actions)

    def transitions(self, state: Any, action: Any) -> dict[Any, float]:
        rows = self.choice(state, action).rows
        weights = rows.weight.tolist()
        ending = {END: float(rows.ending[0])} if rows.ending.any() else {}
        try:
            return dict(zip(self.states(rows.successor), weights, strict=True)) | ending
        except TypeError:  # such states cannot be keys
            labels = labels_at(self._labels, rows.successor).to_pylist()
            return dict(zip(labels, weights, strict=True)) | ending

    def _part(self, position: int) -> Part:
        if not (latest := self._latest) or latest[0] != position:
            storage: Any = self._model.storage
            if isinstance(storage, ActionsOnly):
                ((_, storage),) = storage.action_chunks()
            self._latest = latest = position, storage.take(np.array([position]))
        return latest[1]

    def _as_object(self, state: Any) -> int:
        try:
            return self._by_object.get(state, NO_STATE)
        except TypeError:
            return NO_STATE

    @cached_property
    def _by_object(self) -> dict[Any, int]:
        with suppress(TypeError):  # their labels find those that cannot be hashed
            return {state: position for position, state in enumerate(self._own.states or ())}
        return {}

    def _as_point(self, state: Any) -> int:
        if is_dataclass(state):
            state = {field.name: getattr(state, field.name) for field in fields(state)}
        if not isinstance(state, Mapping | tuple) or not self.coordinates:
            return NO_STATE
        names = self.coordinates.column_names
        if set(own := getattr(state, "_fields", ())) == set(names):
            state = dict(zip(own, state, strict=True))
        if isinstance(state, Mapping):
            state = [state[name] for name in names] if set(state) == set(names) else ()
        return self.index.of_point(state) if len(state) == len(names) else NO_STATE

    def _as_label(self, state: Any) -> int:
        labels = self._labels
        if isinstance(state, Mapping) and self.coordinates:  # its values may be in any order
            return NO_STATE
        if type(state) is int and isinstance(labels, range):
            return labels.index(state) if state in labels else NO_STATE
        if type(state) is int and not (isinstance(labels, range) or is_text(labels)):
            guess = state - labels[0].as_py()  # most numbers have no gaps
            if 0 <= guess < len(labels) and labels[guess].as_py() == state:
                return guess
        label = state if type(state) is int else label_text(state)
        if not isinstance(labels, range) and label in self._by_label:
            return self._by_label[label]
        return int(positions(labels_of([label]), labels)[0])

    @cached_property
    def _by_label(self) -> dict[Any, int]:
        return {label: position for position, label in enumerate(self._model.states.to_pylist())}


def _python_values(column: pa.ChunkedArray) -> list[Any]:
    is_quick = pa.types.is_integer(column.type) and not column.null_count
    return column.to_numpy().tolist() if is_quick else column.to_pylist()


def lookup_of(model: Model) -> Lookup:
    """It is kept with the model."""
    if "_lookup" not in vars(model):
        vars(model)["_lookup"] = Lookup(model)
    return vars(model)["_lookup"]
