"""Files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any

from tadist._errors import InputError, RunError
from tadist._formats import files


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


def _opened(filesystem: Any, final: str) -> AbstractContextManager[IO[bytes]]:
    if filesystem.type_name == "local":
        final = os.path.realpath(final)
        if os.path.exists(final) and not os.path.isfile(final):
            return open(final, "wb")
    folder = os.path.dirname(final).rstrip("/")
    return replacing(filesystem, final, f"{folder}/.{uuid.uuid4().hex}.partial")


@contextmanager
def replacing(filesystem: Any, final: str, draft: str, durable: bool = True) -> Iterator[IO[bytes]]:
    """Write to `draft`, and then rename it. A durable file survives a power cut."""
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
        _sync_folder(os.path.dirname(final))


def _sync_folder(path: str) -> None:
    with suppress(OSError):  # not every system can
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
