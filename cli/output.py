"""`--output`: checked before the work, and never the reason that a policy is lost."""

import os
import tempfile
from typing import TYPE_CHECKING

from tadist._errors import InputError, RunError, TadistError

if TYPE_CHECKING:
    import pyarrow as pa

_SUFFIXES = (".csv", ".parquet")


def check_output(path: str, *inputs: str | None) -> None:
    """Refuse a policy file that cannot be written, or that is one of the command's `inputs`."""
    if not path.lower().endswith(_SUFFIXES):
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(_SUFFIXES)}")
    check_writable(path, *inputs)


def check_writable(path: str, *inputs: str | None) -> None:
    if "://" in path:
        return
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    if os.path.exists(path) and any(_is_same_file(path, each) for each in inputs if each):
        raise InputError(f"cannot write {path}: it would overwrite an input of this command")
    try:
        tempfile.TemporaryFile(dir=os.path.dirname(path) or ".").close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _is_same_file(path: str, other: str) -> bool:
    return os.path.exists(other) and os.path.samefile(path, other)


def write_output(table: "pa.Table", path: str) -> None:
    """If `path` fails after all, the error names another file that holds the policy."""
    from tadist._formats.assignments import write_policy

    try:
        write_policy(table, path)
    except (OSError, TadistError) as error:
        cause = str(error) if isinstance(error, TadistError) else f"cannot write {path}: {error}"
        raise RunError(cause + _rescue(table, os.path.splitext(path)[1])) from None


def _rescue(table: "pa.Table", suffix: str) -> str:
    from tadist._formats.assignments import write_policy

    for folder in (None, os.curdir, os.path.expanduser("~")):  # None: the temporary folder
        try:
            path = os.path.join(tempfile.mkdtemp(prefix="tadist-", dir=folder), f"policy{suffix}")
            write_policy(table, path)
        except (OSError, TadistError):
            continue
        return f"\nThe policy is in {path} instead."
    return ""
