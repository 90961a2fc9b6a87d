"""One run at a time in a folder, by a lock that cannot outlive its run.

On a file system with locks it is `flock`, which the kernel releases when the process dies.
Elsewhere, as in an object store, it is a lease.
"""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from tadist._errors import InputError
from tadist._formats.files import reason
from tadist._runs.lease import Lease, in_use, is_leased
from tadist._runs.store import Store

LOCK_FILE = "run.lock"
# `is_live` holds the lock for an instant, and a process just killed for a little longer.
_PATIENCE_SECONDS = 0.5


class FileLock:
    def __init__(self, store: Store) -> None:
        """Raises OSError where the file system has no locks."""
        try:
            self._file = open(store.path(LOCK_FILE), "ab")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write in {store.name}: {reason(error)}") from None
        deadline = time.monotonic() + _PATIENCE_SECONDS
        try:
            while not _try_flock(self._file.fileno(), shared=False):
                if time.monotonic() > deadline:
                    raise in_use(store)
                time.sleep(0.02)
        except BaseException:
            self.release()
            raise

    def confirm(self) -> None:
        """Nothing can take a file lock away."""

    def release(self) -> None:
        self._file.close()


def acquire(store: Store, notify: Callable[[str], None]) -> FileLock | Lease:
    if store.is_local:
        with suppress(OSError):
            return FileLock(store)
    return Lease(store, notify)


def is_live(store: Store) -> bool:
    if store.is_local:
        with suppress(OSError), open(store.path(LOCK_FILE), "rb") as file:
            return not _try_flock(file.fileno(), shared=True)
    return is_leased(store)


def _try_flock(descriptor: int, shared: bool) -> bool:
    if sys.platform == "win32":
        raise OSError("Windows has no flock")
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
