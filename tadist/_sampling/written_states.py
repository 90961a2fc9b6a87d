"""Discovered states as text, for workers and checkpoints.

It is JSON and not a pickle, so that reading a run folder runs no code.
"""

import json
from collections.abc import Hashable, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel


def written(model: SimulatedModel, states: Sequence[Hashable]) -> str:
    """Classes are not written: they are taken from the same place in the initial state."""
    values, example = [], model.own_states[0]
    for state in states:
        try:
            values.append(value := _plain(state))
            is_kept = _same(_rebuilt(value, example), state)
        except (TypeError, KeyError, ValueError):
            is_kept = False
        if not is_kept:
            raise InputError(
                f"{model.name}: state {shown(state)} cannot be saved or sent to a worker. Make "
                "states of numbers, text, tuples and frozensets; a named tuple, dataclass or "
                "enumeration must stand where the initial state has it. Or list them in `states`"
            )
    return json.dumps(values)


def read(model: SimulatedModel, text: str) -> list[Hashable]:
    return [_rebuilt(value, model.own_states[0]) for value in json.loads(text)]


def _parts(value: Any) -> tuple[Any, ...] | None:
    if is_dataclass(value):
        return tuple(getattr(value, field.name) for field in fields(value))
    return value if isinstance(value, tuple) else None


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return {"name": value.name}
    if isinstance(value, frozenset):
        return {"members": [_plain(each) for each in value]}
    if (parts := _parts(value)) is not None:
        return [_plain(each) for each in parts]
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, int | float | str | None):
        raise TypeError
    return value


def _rebuilt(value: Any, example: Any) -> Any:
    if isinstance(value, dict):
        if "name" in value:
            return type(example)[value["name"]]
        return frozenset(_rebuilt(each, None) for each in value["members"])
    if not isinstance(value, list):
        return value
    examples = _parts(example) or (None,)
    parts = [_rebuilt(each, examples[min(k, len(examples) - 1)]) for k, each in enumerate(value)]
    has_class = is_dataclass(example) or hasattr(example, "_fields")
    return type(example)(*parts) if has_class else tuple(parts)


def _same(copy: Any, state: Any) -> bool:
    """A named tuple equals a plain one, but `step` may need its names."""
    if (parts := _parts(state)) is None:
        return bool(copy == state)
    return type(copy) is type(state) and all(map(_same, _parts(copy) or (), parts))
