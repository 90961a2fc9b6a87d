"""Markov chains, handed to the exact solver."""

from tadist._coordinator.result import Result
from tadist._coordinator.solve import solve
from tadist._model.model import model_of_rows
from tadist._model.rows import Rows


def solve_chain(rows: Rows, *, stationary: bool = False) -> Result:
    """The gains and potentials of rows with one choice in each state."""
    return solve(model_of_rows(rows), partitions=1, stationary=stationary)
