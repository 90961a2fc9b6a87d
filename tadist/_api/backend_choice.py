"""Whether a run is long enough, and splits well enough, to repay starting processes."""

import time

import numpy as np

from tadist._core.job import Job
from tadist._cores import usable_cores
from tadist._exact.method import ExactMethod
from tadist._graph.components import components_of
from tadist._graph.graph import all_actions_graph, search
from tadist._graph.partition import is_automatic

_LEAST_STATES = 200_000
_LEAST_ITERATED_STATES = 2_000_000  # beyond two dimensions, each sweep needs its messages
_CORES_THAT_THREADS_FILL = 2
_LEAST_WIDTH = 300  # a thinner model has so little fill that copying its rows costs more
_MANY_TRANSITIONS = 50_000_000
_MANY_SIMULATED, _MANY_IN_PYTHON = 200_000_000, 2_000_000


def workers_pay_off(job: Job) -> bool:
    """To tell, this may build the job's model and load the kernels; both are timed as such."""
    size = len(job.model)
    if job.options.method != "exact":
        from tadist._model.simulator import SimulatedModel

        in_python = isinstance(job.model, SimulatedModel) and job.options.estimator == "pooled"
        return (job.options.transitions or 0) >= (_MANY_IN_PYTHON if in_python else _MANY_SIMULATED)
    if size < _LEAST_STATES or job.options.schedule == "sequential":
        return False
    if not is_automatic(job.partitioner):
        return True
    if usable_cores() <= _CORES_THAT_THREADS_FILL:
        return False

    started = time.perf_counter()
    job.model = job.model.held()
    built = time.perf_counter()
    ExactMethod.load_kernels(job.announce_compilation)
    job.load_seconds += built - started
    job.startup_seconds += time.perf_counter() - built

    rows = job.model.storage.rows
    if len(rows.successor) >= _MANY_TRANSITIONS:
        return True
    if np.count_nonzero(np.diff(rows.choice_start) > 1) < size / 100:
        return False  # about one elimination is all the work
    width = search(all_actions_graph(rows), size).width
    if not _LEAST_WIDTH <= width <= size / 8:
        return False
    if width**2 > 4 * size and size < _LEAST_ITERATED_STATES:
        return False
    return 2 * len(components_of(rows).closed) < size
