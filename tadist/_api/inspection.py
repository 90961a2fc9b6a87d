"""What `tadist inspect` tells of a model."""

from typing import Any

import numpy as np

from tadist._api.dead_ends import check_dead_ends
from tadist._arrays import Ints
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._criteria.horizon import Horizon
from tadist._exact.method import loaded_in_process
from tadist._graph.end_components import end_components
from tadist._graph.graph import all_actions_graph
from tadist._graph.partition import Partition, make_partition
from tadist._horizon.terminal import terminal_values
from tadist._model.measures import measure_table
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel

_BYTES_PER_STATE = 150  # values, policies and scratch, for either evaluator
_ITERATION_BYTES_PER_STATE = 130


def inspect_model(
    model: Model, options: Options, partitioner: str | Ints, workers: int
) -> dict[str, Any]:
    """Memory is for all workers together, beyond the model itself and the interpreters."""
    model = model.held()
    measure_table(model, options.measure_names)  # refuses what a run would
    rows, size = model.storage.rows, len(model)
    start = Progress(np.zeros(size, np.int32))
    job, infinite = Job(model=model, options=options, progress=start, partitioner=partitioner), {}
    check_dead_ends(job)
    if options.total:
        from tadist._total.method import reduced_job

        reduction, job = reduced_job(job)
        infinite["infinite_states"] = int(reduction.is_infinite.sum())
    partition, plan = (_induction_plan if options.horizon else _evaluation_plan)(job, workers)
    component, _ = end_components(rows)
    actions = np.diff(rows.choice_start)
    timed = "discrete" if (rows.duration == 1).all() else "semi-Markov"
    return {
        "states": size,
        "choices": len(rows.cost),
        "transitions": rows.transitions,
        "most_actions": int(actions.max()),
        "controllable_states": int((actions > 1).sum()),
        "time": "continuous" if model.continuous else timed,
        "end_components": int(component.max()) + 1,
        "states_in_end_components": int((component >= 0).sum()),
        "communicating": bool((component == 0).all()),
        **infinite,
        "partitions": partition.blocks,
        "workers": partition.workers,
        "border_states": _border_size(model, partition.block),
        "model_bytes": sum(array.nbytes for array in rows),
        **plan,
    }


def inspect_simulator(model: SimulatedModel, workers: int) -> dict[str, Any]:
    listed = {"states": len(model), "choices": sum(map(len, model.own_actions))}
    return (listed if model.is_listed else {}) | {
        "method": "sample-path",
        "discovers_states": not model.is_listed,
        "restartable": model.is_restartable,
        "has_ratios": model.has_ratios,
        "workers": workers,
    }


def _induction_plan(job: Job, workers: int) -> tuple[Partition, dict[str, Any]]:
    model, criterion = job.model, job.options.criterion
    assert isinstance(criterion, Horizon)
    criterion.check(model)
    terminal_values(job)  # refuses what a run would
    if (model.storage.rows.duration != 1).any():
        criterion.check_durations(model)
    return make_partition(model, job.options, job.partitioner, workers, job.notify), {
        "predicted_memory_bytes": _BYTES_PER_STATE * len(model),
        "evaluator": "backward induction",
        "because": "the horizon is finite",
    }


def _evaluation_plan(job: Job, workers: int) -> tuple[Partition, dict[str, Any]]:
    rows, size = job.model.storage.rows, len(job.model)
    method = loaded_in_process(job, workers)
    plan = method.iteration.plan
    forecast = plan.elimination.forecast()
    policy_transitions = rows.transitions * size // len(rows.cost)
    eliminating = _BYTES_PER_STATE * size + sum(forecast.bytes)
    iterating = (_BYTES_PER_STATE + _ITERATION_BYTES_PER_STATE) * size + 12 * policy_transitions
    return method.partition, {
        "elimination_flops": float(forecast.work),
        "elimination_bytes": int(eliminating),
        "iterative_bytes": iterating,
        "predicted_memory_bytes": int(eliminating) if plan.eliminates else iterating,
        "evaluator": "elimination" if plan.eliminates else "iterative",
        "because": plan.reason,
    }


def _border_size(model: Model, block: Ints) -> int:
    """The states that touch a later block: without them, no two blocks touch."""
    graph = all_actions_graph(model.storage.rows, len(model))
    source = graph.sources()
    step = block[graph.neighbour] - block[source]
    border = np.zeros(len(model), bool)
    border[source[step > 0]] = border[graph.neighbour[step < 0]] = True
    return int(border.sum())
