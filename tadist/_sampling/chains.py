"""Markov chains, handed to the exact solver."""

import numpy as np
import pyarrow as pa

from tadist._arrays import Ints
from tadist._coordinator.result import Result
from tadist._coordinator.solve import solve
from tadist._model.model import Model
from tadist._model.rows import Part, Rows


def policy_rows(rows: Rows, policy: Ints) -> Rows:
    each_alone = rows._replace(choice_start=np.arange(len(rows.cost) + 1))
    return each_alone.take(rows.choice_start[:-1] + policy)


def solve_chain(rows: Rows, *, stationary: bool = False) -> Result:
    """The gains and potentials of rows with one choice in each state."""
    part = Part(rows, np.zeros(rows.states, np.int32), pa.array([0]))
    model = Model(states=pa.array(np.arange(rows.states)), _content=part)
    return solve(model, partitions=1, stationary=stationary)
