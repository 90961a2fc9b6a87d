"""Whether a run is long enough, and splits well enough, to repay starting processes."""

import time

import numpy as np

from tadist._core.job import Job
from tadist._cores import usable_cores
from tadist._exact.method import load_exact_kernels
from tadist._graph.components import components_of
from tadist._graph.graph import all_actions_graph, search
from tadist._graph.partition import is_automatic
from tadist._tuning import TUNING


def workers_pay_off(job: Job) -> bool:
    """To tell, this may build the job's model and load the kernels; both are timed as such."""
    size = len(job.model)
    if job.options.method != "exact":
        from tadist._model.simulator import SimulatedModel

        in_python = isinstance(job.model, SimulatedModel) and job.options.estimator == "pooled"
        return (job.options.transitions or 0) >= (
            TUNING.many_steps_in_python if in_python else TUNING.many_simulated_steps
        )
    if size < TUNING.least_states_for_workers or job.options.schedule == "sequential":
        return False
    if not is_automatic(job.partitioner):
        return True
    if usable_cores() <= TUNING.most_threads:
        return False

    started = time.perf_counter()
    job.model = job.model.held()
    built = time.perf_counter()
    load_exact_kernels(job.announce_compilation)
    job.load_seconds += built - started
    job.startup_seconds += time.perf_counter() - built

    rows = job.model.storage.rows
    if len(rows.successor) >= TUNING.many_transitions:
        return True
    if np.count_nonzero(np.diff(rows.choice_start) > 1) < size / 100:
        return False  # about one elimination is all the work
    width = search(all_actions_graph(rows), size).width
    if not TUNING.least_width_for_workers <= width <= size / 8:
        return False
    if width**2 > 4 * size and size < TUNING.least_iterated_states_for_workers:
        return False
    return 2 * len(components_of(rows).closed) < size
