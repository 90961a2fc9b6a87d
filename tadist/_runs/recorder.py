"""Writing a run folder, under its lock."""

import io
import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

from tadist._core.events import Event, RoundFinished, Started
from tadist._core.job import Job
from tadist._core.progress import Progress
from tadist._core.result import Result, json_safe
from tadist._errors import InputError
from tadist._formats.files import PathLike
from tadist._formats.table_writer import write_parquet
from tadist._graph.partition import held_for_blocks, restarts
from tadist._runs import working_dir
from tadist._runs.checkpoint import Checkpoint, Settings
from tadist._runs.fingerprint import fingerprint, named_digests
from tadist._runs.folder import (
    HISTORY_FILE,
    POLICY_FILE,
    REPORT_FILE,
    RESULT_FILE,
    RunFolder,
    checkpoint_file,
)
from tadist._runs.lease import Lease, TakenOverError
from tadist._runs.lock import LOCK_FILE, FileLock, acquire, is_live

_KEPT_CHECKPOINTS = 3
_DRAFT = re.compile(r"\.(checkpoint.*\.arrow|history\.json|policy\.parquet|result\.json).*\.draft")


class Recorder:
    """Get one from `new_run` or `reopened_run`, `attach` a job, `listen` to it, and `finish`."""

    def __init__(self, folder: RunFolder, lock: FileLock | Lease) -> None:
        self.folder = folder
        self.settings: Settings | None = None
        self.has_rounds = False
        self.confirm = lock.confirm
        self._numbers = folder.checkpoint_numbers()
        # One number is left out: a paused run may yet complete the checkpoint that it was writing.
        self._next_number = self._numbers[-1] + 2 if self._numbers else 0
        self._may_delete = True
        self._layout: dict[str, Any] = {}

    def attach(
        self,
        job: Job,
        command: dict[str, Any] | None = None,
        earlier: Settings | None = None,
        has_workers: bool = False,
    ) -> None:
        """Save a new `job` at once, and any job after each round.

        A resumed run leaves its folder alone until then, in case it cannot start.
        """
        began = time.perf_counter()
        if not earlier:  # rows that will be held anyway are built once, for the fingerprint too
            job.model = held_for_blocks(job.model, job.partitioner, has_workers)
        self._job = job
        settings = Settings(
            model_name=job.model.name,
            model_reference=job.model.reference or (earlier.model_reference if earlier else None),
            model_has_rewards=job.model.maximize,
            fingerprint=earlier.fingerprint if earlier else fingerprint(job.model),
            digests=earlier.digests if earlier else named_digests(job.model, job.options),
            options=job.options,
            partitioner=job.partitioner,
            command=command or {},
        )
        if not self._numbers:
            self._write_checkpoint(settings)
        self.settings = settings
        job.save = self._save
        job.load_seconds += time.perf_counter() - began

    def listen(self, event: Event) -> None:
        if isinstance(event, Started):
            self._layout = asdict(event)
            self._pin_partitions(event.partitions)
        elif isinstance(event, RoundFinished):
            figures = {
                "updated": datetime.now(UTC).isoformat(timespec="seconds"),
                "rounds": event.round,
                "eta": event.eta,
                "gap": event.gap,
                "seconds": {"solve": event.seconds},
                "phase_seconds": event.phase_seconds,
                "history": [entry._asdict() for entry in self._job.progress.history],
            }
            self._write_json(HISTORY_FILE, self._layout | figures, durable=False)

    def finish(self, result: Result) -> None:
        policy = io.BytesIO()
        write_parquet([result.table()], policy)
        self._write(POLICY_FILE, policy.getvalue())
        self._write_json(RESULT_FILE, result.to_dict() | {"checkpoint": self._numbers[-1]})
        for name in filter(_DRAFT.fullmatch, self.folder.store.names()):  # of runs that were killed
            self.folder.store.delete(name)

    def _save(self, progress: Progress) -> None:
        assert self.settings and progress is self._job.progress
        self.has_rounds = True
        try:
            self._write_checkpoint(self.settings)
        except KeyboardInterrupt:
            self._write_checkpoint(self.settings)  # the round is done, so keep it
            raise

    def _write_checkpoint(self, settings: Settings) -> None:
        number = self._next_number
        self._write(checkpoint_file(number), Checkpoint(settings, self._job.progress).to_bytes())
        self._numbers.append(number)
        self._next_number += 1
        while self._may_delete and len(self._numbers) > _KEPT_CHECKPOINTS:
            self.confirm()
            self._may_delete = self.folder.store.delete(checkpoint_file(self._numbers.pop(0)))

    def _pin_partitions(self, partitions: int) -> None:
        """Estimates depend on the blocks, so other workers must not bring another default."""
        assert self.settings
        options = self.settings.options
        if options.method != "exact" and not restarts(self._job.model, options):
            options = replace(options, partitions=partitions)
            self.settings = replace(self.settings, options=options)

    def _write_json(self, name: str, content: dict[str, Any], durable: bool = True) -> None:
        self._write(name, json.dumps(json_safe(content)).encode(), durable)

    def _write(self, name: str, content: bytes, durable: bool = True) -> None:
        self.confirm()
        self.folder.store.write(name, content, durable=durable)


@contextmanager
def new_run(location: PathLike, notify: Callable[[str], None]) -> Iterator[Recorder]:
    """If the input turns out to be bad, the folder is left as it was, for the corrected command."""
    folder = RunFolder(location)
    if warning := working_dir.warning_about(folder.name):
        notify(warning)
    existed = folder.store.exists()
    if not is_live(folder.store):
        _require_unused(folder)  # before the lock's file is put among the user's own
    folder.store.create()
    with _recording(folder, notify) as recorder:
        _require_unused(folder)
        try:
            yield recorder
        except InputError:
            if not recorder.has_rounds:
                recorder.settings = None
                recorder.confirm()
                _clear(folder, remove=not existed)
            raise


@contextmanager
def reopened_run(location: PathLike, notify: Callable[[str], None]) -> Iterator[Recorder]:
    folder = RunFolder(location)
    folder.require_checkpoint()
    with _recording(folder, notify) as recorder:
        yield recorder


def new_or_reopened_run(
    location: PathLike, notify: Callable[[str], None]
) -> AbstractContextManager[Recorder]:
    folder = RunFolder(location)
    if warning := working_dir.warning_about(folder.name):
        raise InputError(f"this run could never be resumed. {warning}")
    holds_run = folder.store.exists() and folder.checkpoint_numbers()
    return (reopened_run if holds_run else new_run)(location, notify)


@contextmanager
def _recording(folder: RunFolder, notify: Callable[[str], None]) -> Iterator[Recorder]:
    lock = acquire(folder.store, notify)
    recorder = None
    try:
        yield (recorder := Recorder(folder, lock))
    except BaseException as error:
        if recorder and recorder.settings and not isinstance(error, TakenOverError):
            error.add_note(f"The run is saved. To continue: {folder.resume_command}")
        raise
    finally:
        lock.release()


def _require_unused(folder: RunFolder) -> None:
    if folder.checkpoint_numbers():
        raise InputError(
            f"{folder.name} already holds a run; continue it with "
            f"`{folder.resume_command}`, or choose another folder"
        )
    ours = {HISTORY_FILE, POLICY_FILE, REPORT_FILE, RESULT_FILE}
    taken = sorted(ours.intersection(folder.store.names()))
    if taken:
        raise InputError(
            f"a run in {folder.name} would overwrite its {' and '.join(taken)}; "
            "choose another folder"
        )


def _clear(folder: RunFolder, remove: bool) -> None:
    for name in map(checkpoint_file, folder.checkpoint_numbers()):
        folder.store.discard(name)
    if folder.store.is_local:
        folder.store.delete(LOCK_FILE)
    if remove and folder.store.is_local:
        with suppress(OSError):
            os.rmdir(folder.store.root)
