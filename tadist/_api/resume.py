"""From a checkpoint back to a job."""

import os
import time
from dataclasses import replace
from typing import Any

from tadist._api.launch import (
    ByState,
    as_model,
    as_partitioner,
    as_timed_for,
    notifier,
    run_with_listeners,
)
from tadist._api.running import has_workers
from tadist._core.events import Listener
from tadist._core.job import Job
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._exchange.pool import Pool
from tadist._formats.load import load, split_reference
from tadist._graph.partition import held_for_blocks, is_automatic
from tadist._model.inputs import recording
from tadist._model.model import Model
from tadist._model.pinned import pinned
from tadist._model.simulator import SimulatedModel
from tadist._runs.checkpoint import Checkpoint, Settings
from tadist._runs.fingerprint import has_fingerprint, named_digests
from tadist._runs.recorder import reopened_run

ModelSource = Model | str | os.PathLike[str]


def resume(
    run_dir: str | os.PathLike[str],
    *,
    model: ModelSource | None = None,
    pool: Pool | None = None,
    partitions: int | None = None,
    partitioner: ByState | None = None,
    evaluator: str | None = None,
    transitions: int | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    target: float | None = None,
    stationary: bool | None = None,
    listener: Listener | None = None,
) -> Result:
    """Continue the run in `run_dir` from its newest sound checkpoint.

    The arguments mean what they do in `tadist.solve`. Those left out keep the run's own values,
    except `max_rounds` and `time_limit`, which hold for one call only. Rounds count from the
    start of the run. `model` is needed if the run's model was built in memory or has moved, and
    must have the same content.
    """
    notify = notifier(listener)
    with reopened_run(run_dir, notify) as recorder:
        checkpoint = recorder.folder.checkpoint_to_continue(notify)
        job = continued_job(
            checkpoint,
            model,
            partitioner,
            has_workers(pool),
            partitions=partitions,
            evaluator=evaluator,
            transitions=transitions,
            tolerance=tolerance,
            max_rounds=max_rounds,
            time_limit=time_limit,
            memory_limit=memory_limit,
            target=target,
            stationary=stationary,
        )
        recorder.attach(job, checkpoint.settings.command, checkpoint.settings)
        result = run_with_listeners(job, pool, recorder.listen, listener)
        recorder.finish(result)
    return result


@recording()
def continued_job(
    checkpoint: Checkpoint,
    source: ModelSource | None,
    partitioner: ByState | None,
    has_workers: bool,
    **changes: Any,
) -> Job:
    """`changes` are options; None keeps the saved value."""
    began = time.perf_counter()
    settings, progress = checkpoint.settings, checkpoint.progress
    changes = {name: value for name, value in changes.items() if value is not None}
    dropped: dict[str, Any] = {"max_rounds": None, "time_limit": None}
    options = replace(settings.options, **dropped | changes)
    may_hold = partitioner is None or is_automatic(partitioner)
    model = saved_model(settings, source, may_hold, has_workers)
    blocks = settings.partitioner
    if partitioner is not None:
        blocks = as_partitioner(model, partitioner)
        if not isinstance(blocks, str):
            options = replace(options, partitions=changes.get("partitions"))
    new_blocks = partitioner is not None or options.partitions != settings.options.partitions
    # Automatic blocks may change with the workers, and an exact pass is cheap to repeat.
    if new_blocks or options.method == "exact":
        progress.unchanged = 0
    return Job(
        model=model,
        options=options,
        progress=progress,
        partitioner=blocks,
        load_seconds=time.perf_counter() - began,
    )


def saved_model(
    settings: Settings, source: ModelSource | None, may_hold: bool = True, has_workers: bool = False
) -> Model:
    """The run's model, from `source` or from where it was, checked against its fingerprint."""
    advice = "give it with --model, or with model= in Python"
    if isinstance(source, str | os.PathLike):
        _, choices = split_reference(settings.model_reference or "")
        model = load(
            source,
            reward=choices.get("reward"),
            maximize=settings.model_has_rewards,
            constants=choices.get("constants"),
            sheet=choices.get("sheet"),
        )
    elif source is not None:
        model = as_model(source, settings.model_has_rewards)
    elif settings.model_reference is None:
        raise InputError(f"the model of this run was built in memory; {advice}")
    else:
        try:
            model = as_model(settings.model_reference, settings.model_has_rewards)
        except InputError as error:
            needs_key = "://" in settings.model_reference
            case = "has moved, or needs a key (none is saved)" if needs_key else "has moved"
            raise InputError(f"{error}\nIf the run's model {case}, {advice}.") from None
        model = replace(model, name=settings.model_name)
    model = pinned(as_timed_for(settings.options, model))
    if may_hold:
        model = held_for_blocks(model, settings.partitioner, has_workers)
    if isinstance(model, SimulatedModel) and not has_fingerprint(model, settings.fingerprint):
        model = replace(model, initial_state=0)  # where every simulator began, before version 4
    if changed := _changed_part(model, settings):
        raise InputError(
            f"the model has changed: {changed} is not what this run started with. Restore it, or "
            "start a new run in another folder"
        )
    return model


def _changed_part(model: Model, settings: Settings) -> str | None:
    whole = model.reference or model.name
    if not has_fingerprint(model, settings.fingerprint):
        return whole
    found = named_digests(model, settings.options)
    changed = (name for name, digest in settings.digests.items() if found.get(name) != digest)
    return next((f"the {name} of {whole}" for name in changed), None)
