"""One run from a job to its result. `solve`, `resume` and the commands all come through here."""

import time

from tadist._algorithms.algorithm_2 import Coordinator
from tadist._algorithms.method import Method
from tadist._api.dead_ends import check_dead_ends, point_to_total
from tadist._core.events import Started
from tadist._core.job import Job
from tadist._core.result import SHORT_OF_OPTIMUM, Result
from tadist._exact.method import ExactMethod, load_exact_kernels
from tadist._exchange.group import WorkerGroup
from tadist._exchange.pool import InlinePool, Pool
from tadist._graph.partition import held_for_blocks, make_partition
from tadist._kernels import single_threaded_blas
from tadist._model.model import Model
from tadist._model.pinned import Pinned


def run_job(job: Job, pool: Pool | None = None) -> Result:
    pool = pool or InlinePool()
    started = time.perf_counter()
    job.model = _prepared_model(job, pool)
    check_dead_ends(job)
    if job.options.stationary and job.options.total:
        job.notify("A total has no long run, so there is no stationary distribution.")
    loaded = time.perf_counter()
    method_type = _method_type(job)
    load_exact_kernels(job.announce_compilation, *method_type.kernels)
    compiled = time.perf_counter()

    partition = make_partition(job.model, job.options, job.partitioner, pool.size, job.notify)
    workers = WorkerGroup(pool, partition.workers)
    for worker in workers.everyone:
        pool.describe(worker, partition.describe(worker))
    job.progress.block %= partition.blocks
    method = method_type(job, partition, workers)
    coordinator = Coordinator(method, workers, partition.blocks, job, started=compiled)
    job.listener(Started(len(job.model), partition.blocks, pool.backend, workers.size))
    with single_threaded_blas():
        outcome, limit = coordinator.run()

    point_to_total(job, outcome.eta)
    waited = workers.phase_seconds.pop("start")
    seconds = {
        "load": job.load_seconds + loaded - started,
        "startup": job.startup_seconds + compiled - loaded + waited,
        "solve": time.perf_counter() - compiled - waited,
    }
    reason = (outcome.status == "stopped" and limit) or outcome.reason
    return Result(
        model=outcome.model or job.model,
        status=outcome.status,
        reason=reason if outcome.status in SHORT_OF_OPTIMUM else None,
        eta=outcome.eta,
        lower_bound=outcome.lower_bound,
        upper_bound=outcome.upper_bound,
        action_index=job.progress.policy if outcome.policy is None else outcome.policy,
        gain=outcome.gain,
        potential=outcome.potential,
        _stationary=outcome.stationary,
        history=job.progress.history,
        maximize=job.options.maximize,
        discount=job.options.discount,
        partitions=partition.blocks,
        backend=pool.backend,
        workers=workers.size,
        rounds=job.progress.round,
        restarts=job.progress.restarts,
        transitions=outcome.transitions,
        seconds=seconds | {"total": sum(seconds.values())},
        details={
            "method": job.options.method,
            "schedule": job.options.schedule,
            "phase_seconds": dict(workers.phase_seconds),
            "block_seconds": outcome.block_seconds,
            "bytes_sent": workers.meter.bytes_sent,
            "inputs": job.model.inputs.to_dict(job.inputs),
            "parallel": workers.meter.figures(),
        }
        | outcome.details,
        _options=job.options,
        _full_policy=outcome.full_policy,
        _make_table=outcome.table,
    )


def has_workers(pool: Pool | None) -> bool:
    return getattr(pool, "backend", "inline") != "inline"


def _prepared_model(job: Job, pool: Pool) -> Model:
    """With its rows held here or, if the workers build their own, with what to check theirs by."""
    needs_rows = job.options.total or job.options.constraints
    if needs_rows or not (has_workers(pool) and job.model.reference):
        return job.model.held()
    model = held_for_blocks(job.model, job.partitioner, job.options.method == "exact")
    if isinstance(model.storage, Pinned) and job.options.method == "exact":
        model.storage.see_all()
    return model


def _method_type(job: Job) -> type[Method]:
    if job.options.method != "exact" and job.options.estimator == "paper":
        from tadist._paper.method import PaperMethod

        return PaperMethod
    if job.options.method != "exact":
        from tadist._learning.runs.method import LearningMethod

        return LearningMethod
    if job.options.constraints:
        from tadist._constraints.method import ConstrainedMethod

        return ConstrainedMethod
    if job.options.measures and job.options.horizon is None:
        from tadist._measures.method import MeasuringMethod
        from tadist._measures.totals import MeasuringTotalMethod

        return MeasuringTotalMethod if job.options.total else MeasuringMethod
    if job.options.total:
        from tadist._total.method import TotalMethod

        return TotalMethod
    if job.options.horizon is not None:
        from tadist._horizon.method import HorizonMethod

        return HorizonMethod
    return ExactMethod
