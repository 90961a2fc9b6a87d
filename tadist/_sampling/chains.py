"""Markov chains, handed to the exact solver."""

import numpy as np

from tadist._algorithms.method import Outcome
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._exact.method import solve_in_process
from tadist._model.model import model_of_rows
from tadist._model.rows import Rows


def solve_chain(rows: Rows, *, stationary: bool = False) -> Outcome:
    """The gains and potentials of rows with one choice in each state."""
    options, start = Options(stationary=stationary), Progress(np.zeros(rows.states, np.int32))
    return solve_in_process(Job(model=model_of_rows(rows), options=options, progress=start))[1]
