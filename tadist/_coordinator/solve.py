"""The library's entry point."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._coordinator.events import Event
from tadist._coordinator.job import Job, run_job
from tadist._coordinator.options import Options
from tadist._coordinator.progress import Progress
from tadist._coordinator.result import Result
from tadist._exchange.pool import Pool
from tadist._model.model import Model

ByState = str | os.PathLike[str] | pa.Table | Mapping[Any, Any] | Sequence[Any] | np.ndarray


def solve(
    model: Model,
    *,
    partitions: int | None = None,
    partitioner: ByState = "auto",
    schedule: str = "parallel",
    pool: Pool | None = None,
    maximize: bool | None = None,
    discount: float | None = None,
    method: str = "exact",
    evaluator: str = "auto",
    estimator: str = "pooled",
    transitions: int | None = None,
    seed: int = 0,
    initial_policy: ByState | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    target: float | None = None,
    stationary: bool = False,
    listener: Callable[[Event], None] | None = None,
) -> Result:
    """Find the optimal policy of `model`."""
    options = Options(
        partitions=partitions,
        schedule=schedule,
        maximize=model.maximize if maximize is None else maximize,
        discount=discount,
        method=method,
        evaluator=evaluator,
        estimator=estimator,
        transitions=transitions,
        seed=seed,
        tolerance=tolerance,
        max_rounds=max_rounds,
        time_limit=time_limit,
        memory_limit=memory_limit,
        target=target,
        stationary=stationary,
    )
    job = new_job(model, options, partitioner, initial_policy)
    if listener:
        job.listener = listener
    return run_job(job, pool)


def new_job(
    model: Model, options: Options, partitioner: ByState, initial_policy: ByState | None = None
) -> Job:
    policy = np.zeros(len(model), np.int32)
    if initial_policy is not None:
        from tadist._formats.assignments import read_policy

        policy = read_policy(model, initial_policy)
    if not (isinstance(partitioner, str) and partitioner in ("auto", "contiguous")):
        from tadist._formats.assignments import read_blocks

        partitioner = read_blocks(model, partitioner)
    return Job(model=model, options=options, progress=Progress(policy), partitioner=partitioner)
