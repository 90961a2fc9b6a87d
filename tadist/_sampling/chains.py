"""Markov chains, handed to the exact solver."""

from tadist._api.solve import solve
from tadist._core.result import Result
from tadist._model.model import Model
from tadist._model.rows import Rows


def solve_chain(rows: Rows, *, stationary: bool = False) -> Result:
    """The gains and potentials of rows with one choice in each state."""
    return solve(model_of_rows(rows), partitions=1, stationary=stationary)
