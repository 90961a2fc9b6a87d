"""Files that appear whole or not at all."""

import mmap
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any

from tadist._errors import InputError, RunError
from tadist._formats import files

_IN_MEMORY_BYTES = 1 << 28
_TRIAL_FILE = ".tadist-trial"


class _TrialOverError(Exception):
    pass


@contextmanager
def writing(path: str) -> Iterator[IO[bytes]]:
    """The file that the user has named. A link is followed, and a pipe or a device written to."""
    if files.kind_of(path) == "folder":
        raise InputError(f"cannot write {path}: it is a folder")
    failure: type[Exception] = InputError  # a wrong name, until the file is open
    try:
        with _opened(*files.resolve(path)) as file:
            failure = RunError
            yield file
    except OSError as error:
        raise failure(f"cannot write {path}: {files.reason(error)}") from None


def require_writable(path: str) -> None:
    """Find out before the work, and without touching the file itself."""
    with suppress(_TrialOverError), writing(path):
        raise _TrialOverError
    filesystem, final = files.resolve(path)
    if files.is_object_store(filesystem):  # only an upload tells
        trial = f"{os.path.dirname(final)}/{_TRIAL_FILE}"
        try:
            _upload(filesystem, trial, b"")
        except OSError as error:
            raise InputError(f"cannot write {path}: {files.reason(error)}") from None
        with suppress(OSError):
            filesystem.delete_file(trial)


def _opened(filesystem: Any, final: str) -> AbstractContextManager[IO[bytes]]:
    if filesystem.type_name == "local":
        final = os.path.realpath(final)
        if os.path.exists(final) and not os.path.isfile(final):
            return open(final, "wb")
    return replacing(filesystem, final)


def replacing(
    filesystem: Any, final: str, durable: bool = True
) -> AbstractContextManager[IO[bytes]]:
    """A durable file survives a power cut."""
    if files.is_object_store(filesystem):
        return _uploading(filesystem, final)
    return _drafting(filesystem, final, durable)


@contextmanager
def _uploading(filesystem: Any, final: str) -> Iterator[IO[bytes]]:
    """Arrow completes an upload however it ends, so none begins until the content is whole."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield file
        is_small = file.seek(0, os.SEEK_END) <= _IN_MEMORY_BYTES
        file.seek(0)
        content = file.read() if is_small else mmap.mmap(file.fileno(), 0)
    _upload(filesystem, final, content)


def _upload(filesystem: Any, final: str, content: bytes | mmap.mmap) -> None:
    def send() -> None:
        with filesystem.open_output_stream(final, compression=None) as stream:
            stream.write(content)

    # An interrupt between opening and writing would store an empty file. Threads get none.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(send).result()


@contextmanager
def _drafting(filesystem: Any, final: str, durable: bool) -> Iterator[IO[bytes]]:
    folder, name = os.path.split(final)
    draft = f"{folder.rstrip('/')}/.{name[:32]}.{uuid.uuid4().hex}.draft"
    try:
        if filesystem.type_name != "local":
            with filesystem.open_output_stream(draft) as file:
                yield file
            filesystem.move(draft, final)
            return
        with open(draft, "wb") as file:
            with suppress(OSError):
                shutil.copymode(final, draft)
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
        os.replace(draft, final)
    except BaseException:
        with suppress(OSError):
            filesystem.delete_file(draft)
        raise
    if durable:
        _sync_folder(folder)


def _sync_folder(path: str) -> None:
    with suppress(OSError):  # not every system can
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
