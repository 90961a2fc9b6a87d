"""`tadist run`."""

import sys
import time
from typing import TYPE_CHECKING, Any

import click

from tadist.cli import STARTED, options, signals
from tadist.cli.terminal import STOPPED_SHORT, prints_diverted, say_json

if TYPE_CHECKING:
    from tadist import Result
    from tadist._coordinator.events import Event
    from tadist._coordinator.job import Job
    from tadist.cli.progress import Display


@click.command()
@click.argument("model", required=False)
@options.plan
@options.choice("--schedule", "parallel", "sequential", help="Improve all blocks at once.")
@options.placement
@options.criterion
@options.choice("--method", "exact", "sample-path", help="Compute, or estimate by simulation.")
@options.choice("--estimator", "pooled", "paper", help="For sample paths. Default: pooled.")
@click.option("--seed", type=int, metavar="S", help="For sample paths. Default: 0.")
@click.option("--initial-policy", metavar="FILE", help="Default: each state's first action.")
@options.stopping
@options.results
def run(model: str | None, as_json: bool, quiet: bool, output: str | None, **flags: Any) -> None:
    """Solve a model."""
    from tadist._coordinator.options import Options
    from tadist._coordinator.solve import new_job
    from tadist._formats.load import load
    from tadist.cli.progress import open_display
    from tadist.cli.summary import say_result

    where = {name: flags.pop(name) for name in ("backend", "workers", "address", "dashboard")}
    reward, partitioner, policy = map(flags.pop, ("reward", "partitioner", "initial_policy"))
    with prints_diverted(as_json), open_display(quiet) as display:
        if model is None:
            display.notify("No model given: solving example:walk, the paper's 26-state model.")
        loaded = load(model or "example:walk", reward=reward, maximize=flags["maximize"])
        flags["maximize"] |= loaded.maximize
        job = new_job(loaded, Options(**options.given(flags)), partitioner or "auto", policy)
        job.load_seconds = time.perf_counter() - STARTED
        result = _solve(job, display, **where)
        if output:
            from tadist._formats.assignments import write_policy

            write_policy(result.table(), output)
    result.seconds["total"] = time.perf_counter() - STARTED
    if as_json:
        say_json(result.to_dict())
    else:
        say_result(result, {"policy": output} if output else {})
    sys.exit(STOPPED_SHORT if result.status == "stopped" else 0)


def _solve(
    job: "Job",
    display: "Display",
    backend: str | None,
    workers: int | None,
    address: str | None,
    dashboard: bool,
) -> "Result":
    from tadist._coordinator.job import run_job
    from tadist._exact.advice import workers_pay_off
    from tadist.workers._backends import open_pool

    began = time.perf_counter()
    with open_pool(
        backend or "auto",
        workers,
        address=address,
        dashboard=dashboard,
        partitions=job.options.partitions,
        worthwhile=workers_pay_off(job.model, job.options),
        notify=display.notify,
    ) as pool:
        signals.install()

        def listen(event: "Event") -> None:
            display.listen(event)
            if hasattr(pool, "listen"):
                pool.listen(event)

        job.listener = listen
        job.startup_seconds += time.perf_counter() - began
        return run_job(job, pool)
