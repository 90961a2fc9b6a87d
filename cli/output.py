"""`--output`: checked before the work, and never the reason that a policy is lost."""

import os
import tempfile
from contextlib import suppress

import pyarrow as pa

from tadist._errors import InputError, RunError, TadistError
from tadist._formats.assignments import POLICY_SUFFIXES, write_policy
from tadist._formats.files import absolute, writing
from tadist._formats.writing import suffix_of


class _TrialOverError(Exception):
    pass


def check_output(path: str, *inputs: str | None) -> None:
    """Refuse a policy file that cannot be written, or that is one of the command's `inputs`."""
    suffix_of(path, POLICY_SUFFIXES)
    protect_inputs(path, *inputs)
    with suppress(_TrialOverError), writing(path):
        raise _TrialOverError


def protect_inputs(path: str, *inputs: str | None) -> None:
    if any(_is_same_file(absolute(path), absolute(each)) for each in inputs if each):
        raise InputError(f"cannot write {path}: it would overwrite an input of this command")


def _is_same_file(path: str, other: str) -> bool:
    try:
        return path == other or os.path.samefile(path, other)
    except (OSError, ValueError):
        return False


def write_output(table: pa.Table, path: str) -> None:
    """If `path` fails after all, the error names another file that holds the policy."""
    try:
        write_policy(table, path)
    except TadistError as error:
        raise RunError(f"{error}{_rescue(table)}") from None


def _rescue(table: pa.Table) -> str:
    for folder in (None, os.curdir, os.path.expanduser("~")):  # None: the temporary folder
        with suppress(OSError, TadistError):
            path = os.path.join(tempfile.mkdtemp(prefix="tadist-", dir=folder), "policy.parquet")
            write_policy(table, path)
            return f"\nThe policy is in {path} instead."
    return ""
