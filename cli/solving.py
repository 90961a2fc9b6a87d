"""What `run` and `resume` share: from a job to its pool, its files and its exit status."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from tadist._api.forecast import advised_workers
from tadist._api.launch import run_with_listeners
from tadist._core.job import Job
from tadist._cores import usable_cores
from tadist._errors import InputError
from tadist._exchange.pool import Pool
from tadist._graph.partition import restarts
from tadist._paths import absolute
from tadist._runs import working_dir
from tadist._tuning import TUNING
from tadist.cli import STARTED
from tadist.cli.dashboard import keep_dashboard
from tadist.cli.ending import Ending
from tadist.cli.progress import Display

if TYPE_CHECKING:
    from tadist._runs.recorder import Recorder


@dataclass(frozen=True)
class Setup:
    """The flags that say where a run takes place and where its policy goes."""

    backend: str | None = None
    workers: int | None = None
    address: str | None = None
    dashboard: bool = False
    output: str | None = None
    keep_dashboard: bool = False  # never saved: a resume must not wait unasked

    @classmethod
    def take_from(cls, flags: dict[str, Any]) -> "Setup":
        flags["dashboard"] |= flags["keep_dashboard"]
        return cls(**{each.name: flags.pop(each.name) for each in fields(cls)})

    @property
    def has_workers(self) -> bool:
        """Or may have, once the forecast is made. A large model is then not held beforehand."""
        from tadist._api.forecast import workers_could_pay
        from tadist.workers._backends import has_workers

        cores = usable_cores()
        workers = self.workers or (cores if workers_could_pay(cores, cores) else 1)
        return has_workers(self.backend or "auto", workers, self.address, self.dashboard)

    def saved(self) -> dict[str, Any]:
        saved = asdict(replace(self, output=self.output and absolute(self.output)))
        del saved["keep_dashboard"]
        return saved

    def filled_from(self, saved: dict[str, Any], notify: Callable[[str], None]) -> "Setup":
        """The saved flags hold unless the user says where to run now."""
        before, setup = Setup(**saved), self
        if not (self.backend or self.address or self.dashboard):
            setup = replace(before, output=self.output, workers=self.workers or before.workers)
            if self.workers and before.backend == "inline":
                setup = replace(setup, backend=None)
        if self.output is None and before.output:
            try:
                before.check_output()
                return replace(setup, output=before.output)
            except InputError as error:
                notify(f"The policy goes to the run folder only: {error}")
        return setup

    def check_output(self, *inputs: str | None) -> None:
        if self.output is not None:
            from tadist.cli.output import check_output

            check_output(self.output, *inputs)

    def protect(self, source: str | None) -> None:
        """For an input that only shows once the model is read."""
        if self.output is not None:
            from tadist.cli.output import protect_inputs

            protect_inputs(self.output, source)

    def check_room(self, job: Job) -> None:
        if self.output is not None and self.output.lower().endswith(".xlsx"):
            from tadist._formats.workbook import require_sheet_room

            rows = len(job.model) * (job.options.horizon or 1)
            # A longer table of steps lists only step 0 and the changes.
            require_sheet_room(rows if rows <= TUNING.most_full_table_rows else len(job.model))

    def pool_for(self, job: Job, display: Display) -> AbstractContextManager[Pool]:
        from tadist.workers._backends import open_pool

        given_blocks = None if isinstance(job.partitioner, str) else int(job.partitioner.max()) + 1
        has_one_path = job.options.method != "exact" and not restarts(job.model, job.options)
        blocks = given_blocks or job.options.partitions or (1 if has_one_path else None)
        return open_pool(
            self.backend or "auto",
            self.workers,
            address=self.address,
            dashboard=self.dashboard,
            partitions=blocks,
            advised=lambda cores, is_cluster: advised_workers(
                job, cores, usable_cores(), is_cluster
            ),
            # Named blocks, or a toy model, are a way to try the cluster out.
            may_stay_here=job.options.method == "exact"
            and not blocks
            and len(job.model) > TUNING.small_model,
            notify=display.notify,
        )


def solve_and_store(
    job: Job, setup: Setup, display: Display, recorder: "Recorder | None"
) -> Ending:
    job.load_seconds = time.perf_counter() - STARTED
    job.listener = display.listen  # choosing the backend may already compile
    display.stage("Starting")
    if setup.output and (warning := working_dir.warning_about(setup.output)):
        display.notify(warning)
    with ExitStack() as stack:
        pool = stack.enter_context(setup.pool_for(job, display))
        if setup.keep_dashboard:
            keep_dashboard(pool, stack)
        job.startup_seconds = time.perf_counter() - STARTED - job.load_seconds
        display.stage("Planning")
        record = recorder.listen if recorder else None
        ending = Ending(run_with_listeners(job, pool, record, display.listen))
        display.stage("Finishing")
        if recorder:
            recorder.confirm()
        ending.store_policy(setup.output)
        if recorder:
            ending.resume_command = recorder.folder.resume_command
            ending.store("run folder", recorder.folder.name, lambda: recorder.finish(ending.result))
    return ending
