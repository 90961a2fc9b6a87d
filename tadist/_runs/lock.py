"""One run at a time in a folder, by a lock that cannot outlive its run.

On a file system with locks it is `flock`, which the kernel releases when the process dies.
Elsewhere, as in an object store, it is a lease: a file that its holder keeps renewing.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tadist._errors import InputError, RunError
from tadist._formats.files import reason
from tadist._runs.store import Store

LOCK_FILE = "run.lock"
LEASE_FILE = "run.lease"
LEASE_SECONDS = 30.0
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
                    raise _in_use(store)
                time.sleep(0.02)
        except BaseException:
            self.release()
            raise

    def confirm(self) -> None:
        """Nothing can take a file lock away."""

    def release(self) -> None:
        self._file.close()


class Lease:
    def __init__(self, store: Store, notify: Callable[[str], None]) -> None:
        self._store = store
        self._holder = {"token": uuid.uuid4().hex, "host": socket.gethostname(), "pid": os.getpid()}
        self._await_expiry(notify)
        self._renew()
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renewer.start()

    def confirm(self) -> None:
        """Called before each write: a run that was suspended for long may have been replaced."""
        if self._is_lost():
            raise RunError(f"another run has taken over {self._store.name}")

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        if not self._is_lost():
            self._store.delete(LEASE_FILE)

    def _await_expiry(self, notify: Callable[[str], None]) -> None:
        """Watch for a renewal, which needs no agreement between two machines' clocks."""
        seen = _read_lease(self._store)
        if seen is None or _holder_died_here(seen):
            return
        notify(f"Waiting up to {LEASE_SECONDS:g} s to see whether the run on {seen['host']} lives.")
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / 30)
            if _read_lease(self._store) not in (seen, None):
                raise _in_use(self._store)

    def _is_lost(self) -> bool:
        lease = _read_lease(self._store)
        return lease is not None and lease["token"] != self._holder["token"]

    def _renew(self) -> None:
        lease = self._holder | {"renewed": time.time()}
        self._store.write(LEASE_FILE, json.dumps(lease).encode(), durable=False)

    def _keep_renewing(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 6) and not self._is_lost():
            with suppress(RunError):  # if the trouble lasts, the next checkpoint reports it
                self._renew()


def acquire(store: Store, notify: Callable[[str], None]) -> FileLock | Lease:
    if store.is_local:
        with suppress(OSError):
            return FileLock(store)
    return Lease(store, notify)


def is_live(store: Store) -> bool:
    if store.is_local:
        with suppress(OSError), open(store.path(LOCK_FILE), "rb") as file:
            return not _try_flock(file.fileno(), shared=True)
    lease = _read_lease(store)
    if lease is None or _holder_died_here(lease):
        return False
    return time.time() < lease["renewed"] + LEASE_SECONDS


def _in_use(store: Store) -> InputError:
    return InputError(f"another run is using {store.name}; wait for it, or choose another folder")


def _try_flock(descriptor: int, shared: bool) -> bool:
    if sys.platform == "win32":
        raise OSError("Windows has no flock")
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _read_lease(store: Store) -> dict[str, Any] | None:
    try:
        return json.loads(store.read(LEASE_FILE))
    except (OSError, ValueError):
        return None


def _holder_died_here(lease: dict[str, Any]) -> bool:
    if lease["host"] != socket.gethostname() or sys.platform == "win32":
        return False
    try:
        os.kill(lease["pid"], 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
