"""A model in the form in which it is simulated."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import owners
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.model import Model
from tadist._model.rows import Rows
from tadist._sampling.choices import START
from tadist._total.goals import goal_states


class Jumps(NamedTuple):
    """Flat rows of probabilities, with `START` first. Costs and durations are means of a step."""

    rows: Rows
    is_exponential: bool  # whether durations are random
    decay: float  # the rate of the discount

    @classmethod
    def of(cls, model: Model, options: Options) -> "Jumps":
        rows, is_goal = model.storage.rows.flat(), goal_states(model, options.goal)
        options.criterion.check(model)
        if not options.criterion.ends:
            options.criterion.costs(rows, model.continuous)  # which refuses episodes
        if is_goal[model.initial_state]:
            state = shown(model.label(model.initial_state))
            raise InputError(f"the initial state {state} is a goal, so there is nothing to learn")
        outflow, owner = rows.outflow(), owners(rows.choice_start)
        stays = outflow == 0  # a state that is never left takes a step in each unit of time
        outflow = outflow + stays if model.continuous else np.ones(len(owner))
        number = np.where(is_goal, START, np.arange(1, rows.states + 1))
        choice, everyone = owners(rows.row_start), np.arange(len(owner))
        entries = [
            ([1.0], [START], [model.initial_state + 1]),
            (rows.weight / outflow[choice], choice + 1, number[rows.successor]),
            (rows.endings() / outflow, everyone + 1, np.full(len(owner), START)),
            (stays * 1.0, everyone + 1, number[owner]),
        ]
        weight, row, column = map(np.concatenate, zip(*entries, strict=True))
        matrix = csr_array((weight, (row, column)), shape=(len(owner) + 1, rows.states + 1))
        matrix.eliminate_zeros()
        jumps = Rows(
            np.append(0, rows.choice_start + 1),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int32),
            matrix.data,
            np.append(0.0, rows.cost / outflow),
            np.append(0.0, rows.duration / outflow),
        )
        is_exponential = model.continuous or model.exponential
        decay = -np.log(options.criterion.survival) if is_exponential else 0.0
        return cls(jumps, is_exponential, float(decay))
