"""One run from a model to its result. `solve`, `resume` and the commands all come through here."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from tadist._algorithms.algorithm_2 import Coordinator
from tadist._algorithms.method import Method
from tadist._arrays import Ints
from tadist._core.events import Event, Listener, Notice, Started
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._core.result import Result
from tadist._exchange.group import Team
from tadist._exchange.pool import InlinePool, Pool
from tadist._graph.partition import is_automatic, make_partition
from tadist._kernels import single_threaded_blas
from tadist._model.model import Model
from tadist._wording import COMPILING


def _ignore(event: Event) -> None:
    pass


@dataclass(kw_only=True)
class Job:
    model: Model
    options: Options
    progress: Progress
    """Where to start: `Progress(policy)` for a new run, or what a checkpoint held."""
    partitioner: str | Ints = "auto"
    """`auto`, `contiguous`, or each state's block, counted from 0 without gaps."""
    listener: Listener = _ignore
    save: Callable[[Progress], None] | None = None
    is_auxiliary: bool = False  # part of another run's proof, which checks the result itself
    load_seconds: float = 0.0
    startup_seconds: float = 0.0

    def notify(self, text: str) -> None:
        self.listener(Notice(text))

    def announce_compilation(self) -> None:
        self.notify(COMPILING)


def run_job(job: Job, pool: Pool | None = None) -> Result:
    pool = pool or InlinePool()
    started = time.perf_counter()
    if _needs_whole_model(job, pool):
        job.model = job.model.held()
    loaded = time.perf_counter()
    method_type = _method_type(job.options)
    method_type.load_kernels(job.announce_compilation)
    compiled = time.perf_counter()

    partition = make_partition(job.model, job.options, job.partitioner, pool.size, job.notify)
    team = Team(pool, partition.workers)
    for worker in team.everyone:
        pool.describe(worker, partition.describe(worker))
    job.progress.block %= partition.blocks
    method = method_type(job, partition, team)
    coordinator = Coordinator(
        method,
        team,
        partition.blocks,
        job.options,
        job.progress,
        listener=job.listener,
        save=job.save,
        started=compiled,
    )
    job.listener(Started(len(job.model), partition.blocks, pool.backend, team.size))
    with single_threaded_blas():
        outcome, limit = coordinator.run()

    waited = team.phase_seconds.pop("start")
    seconds = {
        "load": job.load_seconds + loaded - started,
        "startup": job.startup_seconds + compiled - loaded + waited,
        "solve": time.perf_counter() - compiled - waited,
    }
    return Result(
        model=job.model,
        status=outcome.status,
        reason=(limit or outcome.reason) if outcome.status == "stopped" else None,
        eta=outcome.eta,
        lower_bound=outcome.lower_bound,
        upper_bound=outcome.upper_bound,
        action_index=method.policy,
        gain=outcome.gain,
        potential=outcome.potential,
        stationary=outcome.stationary,
        history=job.progress.history,
        maximize=job.options.maximize,
        discount=job.options.discount,
        partitions=partition.blocks,
        backend=pool.backend,
        workers=team.size,
        rounds=job.progress.round,
        restarts=job.progress.restarts,
        transitions=outcome.transitions,
        seconds=seconds | {"total": sum(seconds.values())},
        details={
            "method": job.options.method,
            "schedule": job.options.schedule,
            "phase_seconds": dict(team.phase_seconds),
            "block_seconds": outcome.block_seconds,
            "bytes_sent": team.bytes_sent,
        }
        | outcome.details,
        _bounds=outcome.bounds,
    )


def _needs_whole_model(job: Job, pool: Pool) -> bool:
    """Workers can build their own rows unless the blocks must be found from the whole graph."""
    automatic = is_automatic(job.partitioner)
    return automatic or pool.backend == "inline" or job.model.reference is None


def _method_type(options: Options) -> type[Method]:
    if options.method == "exact":
        from tadist._exact.method import ExactMethod

        return ExactMethod
    from tadist._sampling.method import SamplePathMethod

    return SamplePathMethod
