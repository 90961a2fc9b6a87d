"""An error in a worker travels as a snapshot, and is raised again in the coordinator."""

import sys
import traceback

from tadist._algorithms.method import CannotContinueError
from tadist._errors import RunError, TadistError
from tadist._exchange.host import Host
from tadist._exchange.snapshot import Snapshot
from tadist._secrets import without_secrets

FAILURE = "failure"
_KEPT = (TadistError, CannotContinueError, MemoryError)


class WorkerTracebackError(Exception):
    """The cause of an error that was raised in another process: its traceback there."""


def answer(host: Host, request: Snapshot) -> Snapshot:
    """The host's reply, or the report of its failure."""
    try:
        return host.handle(request)
    except (Exception, SystemExit) as error:  # a user's model may call `sys.exit`
        return report(error, request.version)


def report(error: BaseException, version: int = 0) -> Snapshot:
    kept = [each for each in type(error).__mro__ if _keeps_its_type(each)]
    fields = {
        "types": [(each.__module__, each.__name__) for each in kept],
        "message": str(error) if kept else f"{type(error).__name__}: {error}",
        "traceback": without_secrets("".join(traceback.format_exception(error))),
    }
    return Snapshot(FAILURE, fields, version)


def rebuilt(failure: Snapshot, worker: int, label: str) -> Exception:
    """The error that `failure` reports: of the same type where callers act on the type."""
    fields = failure.fields
    known = (getattr(sys.modules.get(module), name, None) for module, name in fields["types"])
    if kind := next(filter(None, known), None):
        error = kind.__new__(kind)  # a subclass's constructor may take other arguments
        error.args = (fields["message"],)
    else:
        error = RunError(f"worker {worker} failed in {label}: {fields['message']}")
    error.__cause__ = WorkerTracebackError(f"in worker {worker}\n{fields['traceback']}")
    return error


def _keeps_its_type(kind: type) -> bool:
    return issubclass(kind, _KEPT) and (kind is MemoryError or kind.__module__.startswith("tadist"))
