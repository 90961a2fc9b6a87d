"""`--output`: checked before the work, and never the reason that a policy is lost."""

import os
import tempfile
from contextlib import suppress

import pyarrow as pa

from tadist._errors import InputError, RunError, TadistError
from tadist._formats.atomic import require_writable
from tadist._formats.export import POLICY_SUFFIXES, write_policy
from tadist._formats.files import absolute, is_uri
from tadist._formats.load import split_reference
from tadist._formats.table_writer import suffix_of
from tadist._secrets import without_secrets


def check_output(path: str, *inputs: str | None) -> None:
    """Refuse a policy file that cannot be written, or that is one of the command's `inputs`."""
    suffix_of(path, POLICY_SUFFIXES)
    protect_inputs(path, *inputs)
    require_writable(path)


def protect_inputs(path: str, *inputs: str | None) -> None:
    target = _place(path)
    for source in (_place(split_reference(each)[0]) for each in inputs if each):
        if _is_same_file(target, source):
            raise InputError(f"cannot write {path}: it would overwrite an input of this command")
        is_inside = target.startswith((f"{source.rstrip('/')}/", source + os.sep))
        if is_inside and target.lower().endswith(".parquet"):
            raise InputError(f"cannot write {path}: it would become part of the dataset {source}")


def _place(path: str) -> str:
    """The same whichever key and options a URI comes with."""
    return without_secrets(path).partition("?")[0] if is_uri(path) else absolute(path)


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
