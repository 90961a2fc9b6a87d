"""Writing DRN. What the format has no place for goes into one comment, which Storm ignores."""

import json
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._errors import InputError
from tadist._formats.table_writer import write_lines
from tadist._model.labels import is_text, positions
from tadist._model.model import Model
from tadist._model.rows import Part

NOTE = "// tadist "
NOTE_VERSION = 1


def write_drn(model: Model, file: IO[bytes]) -> None:
    choices, actions = _survey(model)
    names = actions.cast(pa.string())
    note: dict[str, Any] = {"version": NOTE_VERSION, "maximize": model.maximize}
    if not pc.all(pc.match_substring_regex(names, r"^-?[[:alnum:]]\w*$")).as_py():
        names = pa.array(np.arange(len(actions))).cast(pa.string())
    note["actions"] = dict(zip(names.to_pylist(), actions.to_pylist(), strict=True))
    if is_text(model.states) or (model.states.to_numpy() != np.arange(len(model))).any():
        note["states"] = model.states.to_pylist()
    file.write(
        f"{NOTE}{json.dumps(note)}\n@type: MDP\n@value_type: double\n@parameters\n\n"
        f"@reward_models\n{'reward' if model.maximize else 'cost'}\n"
        f"@nr_states\n{len(model)}\n@nr_choices\n{choices}\n@model\n".encode()
    )
    for states, part in model.storage.pieces():
        own_names = names.take(positions(part.actions, actions))
        write_lines(_lines(states, part, own_names, model.initial_state), file)


def _survey(model: Model) -> tuple[int, pa.Array]:
    choices, actions = 0, []
    for _, part in model.storage.chunks():
        if model.continuous or (part.rows.duration != 1).any():
            kind = "rates" if model.continuous else "durations"
            raise InputError(f"a DRN MDP cannot hold this model's {kind}; use .parquet or .csv")
        choices += len(part.rows.cost)
        actions.append(part.actions)
    return choices, pc.unique(pa.concat_arrays(actions))


def _lines(states: np.ndarray, part: Part, names: pa.Array, initial: int) -> pa.Array:
    rows = part.rows
    marks = pc.if_else(pa.array(states == initial), " init", "")
    lines = pa.concat_arrays(
        [
            _joined("state ", states, " [0]", marks),
            _joined("\taction ", names.take(part.action_code), " [", rows.cost, "]"),
            _joined("\t\t", rows.successor, " : ", rows.weight),
        ]
    )
    # Each line goes before the transition that it introduces; the stable sort keeps states first.
    before = [
        rows.row_start[rows.choice_start[:-1]],
        rows.row_start[:-1],
        np.arange(len(rows.weight)),
    ]
    return lines.take(np.argsort(np.concatenate(before), kind="stable"))


def _joined(*pieces: Any) -> pa.Array:
    text = [each if isinstance(each, str) else pa.array(each).cast(pa.string()) for each in pieces]
    return pc.binary_join_element_wise(*text, "")
