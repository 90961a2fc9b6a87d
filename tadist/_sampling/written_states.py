"""Discovered states as text, for workers and checkpoints.

It is JSON and not a pickle, so reading a run folder imports nothing and calls no constructor.
"""

import json
import sys
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum, Flag
from functools import cached_property
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.environment import Environment
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel
from tadist._user_code import SCRIPT_PREFIX

_AS_THEY_ARE = int, float, str, bool, type(None)


def written(model: SimulatedModel, states: Sequence[Hashable]) -> str:
    """Each is read back at once, so that a fault shows here and not when the run is resumed."""
    values, reader = [], _Reader(model)
    for state in states:
        try:
            values.append(value := _plain(state))
            is_kept = reader.rebuilt(value) == state
        except (TypeError, KeyError, ValueError, AttributeError):
            is_kept = False
        if not is_kept:
            raise InputError(
                f"{model.name}: state {shown(repr(state))} cannot be saved or sent to a worker. "
                "Make states of numbers, text, tuples and frozensets, or of named tuples, frozen "
                "dataclasses and enumerations that are defined at the top of a file. Or list "
                "them in `states`"
            )
    if (offered := _offered(model)) is not None:
        values = [*zip(values, map(offered.__getitem__, states), strict=True)]
    return json.dumps(values)


def read(model: SimulatedModel, text: str) -> list[Hashable]:
    values, rebuilt = json.loads(text), _Reader(model).rebuilt
    try:
        if (offered := _offered(model)) is None:
            return list(map(rebuilt, values))
        offered |= (found := {rebuilt(value): actions for value, actions in values})
        return list(found)
    except (TypeError, KeyError, ValueError) as error:
        raise InputError(
            f"{model.name} has changed since this run began: its states cannot be read ({error})"
        ) from None


def parts_of(value: Any) -> tuple[Any, ...] | None:
    if isinstance(value, tuple):
        return value
    return tuple(getattr(value, f.name) for f in fields(value)) if is_dataclass(value) else None


def _offered(model: SimulatedModel) -> dict[Hashable, list[Any]] | None:
    return model.simulator.offered if isinstance(model.simulator, Environment) else None


def _plain(value: Any) -> Any:
    kind = type(value)
    if kind in _AS_THEY_ARE:
        return value
    if kind is tuple:
        return [*map(_plain, value)]
    if kind is frozenset:
        return {"members": [*map(_plain, value)]}
    if kind is bytes:
        return {"bytes": value.hex()}
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return {"numpy": value.dtype.str, "value": _plain(value.item())}
    if isinstance(value, Enum):
        return {
            "class": _name(kind),
            "value": value.value if isinstance(value, Flag) else value.name,
        }
    if (parts := parts_of(value)) is None:
        raise TypeError
    return {"class": _name(kind), "value": [*map(_plain, parts)]}


def _name(kind: type) -> str:
    """A simulator's file is run as a module whose name depends on where the file is."""
    module = "" if kind.__module__.startswith((SCRIPT_PREFIX, "__main__")) else kind.__module__
    return f"{module}:{kind.__qualname__}({','.join(_fields(kind))})"


def _fields(kind: type) -> Sequence[str]:
    return [f.name for f in fields(kind)] if is_dataclass(kind) else getattr(kind, "_fields", ())


def _can_be_a_state(kind: Any) -> bool:
    return isinstance(kind, type) and (issubclass(kind, Enum | tuple) or is_dataclass(kind))


class _Reader:
    def __init__(self, model: SimulatedModel) -> None:
        self._model = model

    def rebuilt(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.rebuilt, value))
        if not isinstance(value, dict):
            return value
        if "members" in value:
            return frozenset(map(self.rebuilt, value["members"]))
        if "bytes" in value:
            return bytes.fromhex(value["bytes"])
        if "numpy" in value:
            return np.dtype(value["numpy"]).type(value["value"])
        kind, content = self._class(value["class"]), self.rebuilt(value["value"])
        if issubclass(kind, Enum):
            return kind(content) if issubclass(kind, Flag) else kind[content]
        if issubclass(kind, tuple):
            return tuple.__new__(kind, content)
        state = object.__new__(kind)
        for name, part in zip(_fields(kind), content, strict=True):
            object.__setattr__(state, name, part)
        return state

    def _class(self, name: str) -> Any:
        if name not in self._classes and (module := sys.modules.get(name.partition(":")[0])):
            self._classes = _classes_in([vars(module)]) | self._classes
        return self._classes[name]

    @cached_property
    def _classes(self) -> dict[str, type]:
        """Those that the simulator itself sees. Its file may have been run again since."""
        simulator, step = self._model.simulator, self._model.simulator.step
        cells = getattr(step, "__closure__", None) or ()
        first = self._model.own_states[self._model.initial_state]
        return _classes_in(
            [
                getattr(step, "__globals__", {}),
                *map(vars, type(simulator).__mro__),
                getattr(simulator, "__dict__", {}),
                dict(enumerate(cell.cell_contents for cell in cells)),
                dict(enumerate(_kinds_within(first))),
            ]
        )


def _classes_in(namespaces: list[Any]) -> dict[str, type]:
    """By name, also those within a class. Of two with one name, the later counts."""
    found = [each for names in namespaces for each in [*names.values()]]
    outer = [each for each in found if isinstance(each, type)]
    inner = [each for kind in outer for each in vars(kind).values()]
    return {_name(kind): kind for kind in inner + outer if _can_be_a_state(kind)}


def _kinds_within(value: Any) -> Iterator[type]:
    yield type(value)
    for part in value if isinstance(value, frozenset) else parts_of(value) or ():
        yield from _kinds_within(part)
