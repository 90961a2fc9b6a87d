"""`tadist run` and `tadist resume`."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from tadist._errors import InputError
from tadist.cli import options
from tadist.cli.progress import Display, open_display
from tadist.cli.startup import keep_pandas_out, quick_imports
from tadist.cli.terminal import STOPPED_SHORT, prints_diverted

if TYPE_CHECKING:
    from tadist._runs.recorder import Recorder
    from tadist.cli.ending import Ending
    from tadist.cli.sweeping import SweepEnding

_SAMPLING_FLAGS = {
    "estimator": "--estimator",
    "sampling": "--sampling",
    "ratios": "--no-ratios",
    "transitions": "--transitions",
    "seed": "--seed",
}


@click.command()
@click.argument("model", required=False)
@options.plan
@options.choice(
    "--schedule",
    *("parallel", "sequential"),
    help="Improve all blocks at once (the default), or in turn as in the paper.",
)
@options.placement
@options.criterion
@options.measures
@options.choice(
    "--method", "exact", "sample-path", help="Compute (the default), or estimate by simulation."
)
@options.choice("--estimator", "pooled", "paper", help="For sample paths. Default: pooled.")
@options.choice(
    "--sampling",
    *("path", "restart"),
    help="Follow one trajectory, or take steps from any state (the default, where possible).",
)
@click.option(
    "--no-ratios", "ratios", flag_value=False, default=None, help="Tell the learner no ratios."
)
@click.option("--seed", type=int, metavar="S", help="For sample paths. Default: 0.")
@click.option("--initial-policy", metavar="FILE", help="Default: first actions, or a better start.")
@options.stopping
@click.option("--exact", is_flag=True, help="Finish in fractions. For small models.")
@click.option("--run-dir", metavar="DIR", help="Save each round here, for resume and report.")
@click.option(
    "--or-resume",
    is_flag=True,
    help="For schedulers, which repeat a command that fails: continue the run in DIR if there is "
    "one, and exit with 0 at a limit.",
)
@options.stationary
@options.results
def run(
    model: str | None,
    reward: str | None,
    constants: str | None,
    sheet: str | None,
    maximize: bool,
    partitioner: str | None,
    initial_policy: str | None,
    run_dir: str | None,
    or_resume: bool,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Solve a model.

    MODEL is a file, example:NAME[,key=value...] or file.py:name[,key=value...]. Without one, this
    solves example:walk.

    \b
    Exit status: 0 finished, 3 stopped short by a limit, 2 bad input, 1 failure.
    """
    with prints_diverted(as_json), open_display(quiet) as display:
        display.stage("Reading the model")
        with quick_imports():
            from tadist._api.launch import new_job
            from tadist._core.options import Options
            from tadist._formats.load import load
            from tadist.cli.solving import Setup, solve_and_store

        if ".py" not in (model or ""):
            keep_pandas_out()
        setup = Setup.take_from(flags)
        chosen = Options(**options.given(flags))
        unused = [flag for name, flag in _SAMPLING_FLAGS.items() if flags[name] is not None]
        if unused and chosen.method == "exact":
            display.notify(f"Solving exactly: only --method sample-path uses {', '.join(unused)}.")
        if model is None:
            model = "example:walk"
            display.notify(f"No model given: solving {model}, the paper's 26-state model.")
        with _recording(run_dir, or_resume, display) as recorder:
            setup.check_output(model, partitioner)
            loaded = load(model, reward=reward, maximize=maximize, constants=constants, sheet=sheet)
            setup.protect(loaded.storage.companion)
            chosen = replace(chosen, maximize=loaded.maximize)
            earlier = None
            if recorder and recorder.folder.checkpoint_numbers():
                from tadist.cli.repeating import repeated_job

                checkpoint = recorder.folder.checkpoint_to_continue(display.notify)
                changes = {e.name: flags[e.name] for e in resume.params if e.name in flags}
                job = repeated_job(
                    checkpoint, loaded, chosen, partitioner, setup.has_workers, changes
                )
                earlier = checkpoint.settings
                display.notify(f"Resuming {job.model.name} from round {job.progress.round}.")
            else:
                job = new_job(loaded, chosen, partitioner or "auto", initial_policy)
            setup.check_room(job)
            if recorder:
                recorder.attach(job, setup.saved(), earlier, has_workers=setup.has_workers)
            ending = solve_and_store(job, setup, display, recorder)
    ending.announce(as_json, status_at_limit=0 if or_resume else STOPPED_SHORT)


def _recording(
    run_dir: str | None, or_resume: bool, display: Display
) -> AbstractContextManager["Recorder | None"]:
    if run_dir is not None:
        from tadist._runs.recorder import new_or_reopened_run, new_run

        return (new_or_reopened_run if or_resume else new_run)(run_dir, display.notify)
    if or_resume:
        raise InputError("--or-resume needs --run-dir DIR")
    return _unsaved()


@contextmanager
def _unsaved() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("Nothing was saved. With --run-dir DIR, a run can be resumed.")
        raise


@click.command()
@click.argument("run_dir")
@options.moved_model
@options.plan
@options.placement
@options.stopping
@options.stationary
@options.results
def resume(
    run_dir: str,
    model: str | None,
    partitioner: str | None,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Continue a run from its last checkpoint.

    Options left out keep the run's own values, except --max-rounds and --time-limit, which hold
    for one command only.
    """
    with prints_diverted(as_json), open_display(quiet) as display:
        display.stage("Reading the checkpoint and the model")
        with quick_imports():
            from tadist._api.resume import continued_job
            from tadist._runs.folder import RunFolder
            from tadist._runs.recorder import reopened_run
            from tadist.cli.solving import Setup, solve_and_store

        ending: Ending | SweepEnding
        if (folder := RunFolder(run_dir)).holds_sweep():
            from tadist.cli.sweeping import resume_sweep

            ending = resume_sweep(
                folder, run_dir, model, flags | {"partitioner": partitioner}, display
            )
        else:
            with reopened_run(run_dir, display.notify) as recorder:
                checkpoint = recorder.folder.checkpoint_to_continue(display.notify)
                settings = checkpoint.settings
                setup = Setup.take_from(flags).filled_from(settings.command, display.notify)
                setup.check_output(model or settings.model_reference, partitioner)
                job = continued_job(checkpoint, model, partitioner, setup.has_workers, **flags)
                setup.protect(job.model.storage.companion)
                setup.check_room(job)
                display.notify(f"Resuming {job.model.name} from round {job.progress.round}.")
                recorder.attach(job, setup.saved(), settings)
                ending = solve_and_store(job, setup, display, recorder)
    ending.announce(as_json)
