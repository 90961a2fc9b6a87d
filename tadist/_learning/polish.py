"""The optimum of the empirical model, by the exact solver."""

import numpy as np

from tadist._arrays import Floats, Ints, offsets
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._errors import InputError
from tadist._exact.method import solve_in_process
from tadist._learning.estimate import RETURN, Estimate
from tadist._model.model import model_of_rows
from tadist._model.rows import Rows
from tadist._sampling.choices import START


def exact_optimum(estimate: Estimate, policy: Ints, cost: Floats) -> Ints:
    """With this `cost` by choice.

    It starts from a `policy` of usable choices, which stays if the solver can prove no optimum.
    A discount or a total is solved as the average of the chain that starts anew at each end.
    """
    choices, ends = estimate.choices, estimate.rules.clock.ends
    dynamics = estimate.dynamics_of(estimate.probability, RETURN * ends)
    kept, matrix = np.flatnonzero(dynamics.usable), dynamics.matrix
    is_time = matrix.indices == START
    time = -matrix.data[is_time]
    matrix.data[is_time] = time * ends
    matrix = matrix[kept]
    matrix.eliminate_zeros()
    rows = Rows(
        offsets(dynamics.usable)[choices.start],
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32),
        matrix.data,
        cost[kept],
        time[kept] + 0.0,
    )
    first = np.searchsorted(kept, choices.chosen(policy)) - rows.choice_start[:-1]
    progress = Progress(first.astype(np.int32))
    job = Job(model=model_of_rows(rows), options=Options(), progress=progress, is_auxiliary=True)
    try:
        if solve_in_process(job)[1].status != "optimal":
            return policy
    except InputError:  # in thin data, some steps without duration may seem to go round for ever
        return policy
    return (kept[rows.choice_start[:-1] + progress.policy] - choices.start[:-1]).astype(np.int32)
