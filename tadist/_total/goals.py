"""From the names after `--goal` to states."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tadist._arrays import Flags
from tadist._errors import InputError
from tadist._model.labels import positions, shown
from tadist._model.measures import as_label, listed
from tadist._model.model import Model, state_labels


def goal_states(model: Model, names: Sequence[str]) -> Flags:
    """A name is that of a label, or else of a state, or else a state's coordinates."""
    is_goal = np.zeros(len(model), bool)
    for name in names:
        if name in model.labels:
            is_goal |= model.labels[name]()
        elif (number := positions(pa.array([name]), state_labels(model))[0]) >= 0:
            is_goal[number] = True
        elif name in model.measures:  # such as a column of 0 and 1
            is_goal |= as_label(model, model.measures[name](), name)
        elif (at_point := _at_point(model, name)).any():
            is_goal |= at_point
        elif getattr(model, "is_listed", True):  # or else a simulator may yet show that state
            states = [model.label(each) for each in range(min(len(model), 8))]
            labels = f"its labels are {listed([*model.labels])}, and " if model.labels else ""
            raise InputError(
                f"{model.name} has no state or label {shown(name)} to take as a goal; {labels}"
                f"its states are {listed(states)}{', ...' * (len(model) > len(states))}"
            )
    return is_goal


def end_states(model: Model, goals: Sequence[str]) -> Flags:
    """The goals, and the states that have no action."""
    is_end = goal_states(model, goals)
    if dead_ends := model.storage.dead_ends:
        is_end[dead_ends.states] = True
    return is_end


def _at_point(model: Model, name: str) -> np.ndarray:
    point = re.fullmatch(r"\(?(-?\d+(?:, ?-?\d+)+)\)?", name)
    values, table = point[1].split(",") if point else [], model.coordinates()
    if not (table and table.num_columns == len(values)):
        return np.zeros(len(model), bool)
    pairs = zip(table.columns, values, strict=True)
    return np.all([column.to_numpy() == int(value) for column, value in pairs], axis=0)
