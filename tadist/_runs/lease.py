"""A lock for stores that have none, and no conditional write either. It takes two files.

The lease shows that a run is alive: its holder keeps renewing it. Runs that start together each
write it, wait, and read it back, and the last to write goes on. That run then names itself in the
owner's file, once, and may write for as long as the name stays. The lease alone could not decide
this: a run that is paused in the middle of a renewal completes it on waking, however late.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from tadist._errors import InputError, RunError, TadistError
from tadist._formats.files import reason
from tadist._runs.store import Store

LEASE_FILE = "run.lease"
OWNER_FILE = "run.owner"
LEASE_SECONDS = 30.0
_STEPS = 30  # in the time of a lease; a step is far longer than a write should take
_RENEWAL_STEPS = 5
_READ_ATTEMPTS = 3
# Arrow asks for a file's size and then for that many bytes, so renewals must not change the size.
_LEASE_BYTES = 512


def in_use(store: Store) -> InputError:
    return InputError(f"another run is using {store.name}; wait for it, or choose another folder")


class TakenOverError(RunError):
    """The folder is no longer this run's."""


class _State(NamedTuple):
    owner: str | None
    lease: dict[str, Any] | None  # None if it is missing, and empty if it is damaged

    @property
    def is_free(self) -> bool:
        """Whether it is certain, without waiting, that the last holder is gone."""
        if self.lease is None:
            return True
        if not self.lease or self.lease["token"] != self.owner:
            return False
        return bool(self.lease.get("released")) or _has_died_here(self.lease)


class Lease:
    def __init__(self, store: Store, notify: Callable[[str], None]) -> None:
        self._store = store
        self._token = uuid.uuid4().hex
        self._is_lost = False
        before = self._await_expiry(notify)
        try:
            self._renew()
        except RunError as error:  # nothing has begun: the name or the rights are wrong
            raise InputError(str(error)) from None
        _wait_a_step()
        after = _read_state(store)
        # A new owner means that this run's write came late, after another had read its own back.
        if after.owner != before.owner or (after.lease or {}).get("token") != self._token:
            raise in_use(store)
        store.write(OWNER_FILE, self._token.encode())
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renewer.start()

    def confirm(self) -> None:
        """Called before each write: a run that was suspended for long may have been replaced."""
        while not self._is_lost:
            began = time.time()  # unlike the monotonic clock, this counts a machine's sleep
            if not self._holds(_read_state(self._store)):
                self._is_lost = True
            elif time.time() - began < LEASE_SECONDS / 2:  # else the answer is too old to trust
                return
        raise TakenOverError(
            f"another run has taken over {self._store.name}, or its lease was removed; "
            "this run writes no more"
        )

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(TadistError):  # then the lease lapses
            self.confirm()
            self._renew(released=True)

    def _holds(self, state: _State) -> bool:
        if state.owner != self._token or not state.lease:
            return False
        # Another's late write takes nothing away, unless it is of a release that names no owner.
        return "pid_space" in state.lease

    def _await_expiry(self, notify: Callable[[str], None]) -> _State:
        """Watch for a renewal, which needs no agreement between two machines' clocks."""
        seen = _read_state(self._store)
        if seen.is_free:
            return seen
        host = seen.lease["host"] if seen.lease else "an unknown host"
        notify(f"Waiting up to {LEASE_SECONDS:g} s to see whether the run on {host} lives.")
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            _wait_a_step()
            now = _read_state(self._store)
            if now.is_free:
                return now
            if now != seen:
                raise in_use(self._store)
        return seen

    def _renew(self, released: bool = False) -> None:
        lease = {
            "token": self._token,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pid_space": _pid_space(),
            "renewed": time.time(),
            "released": released,
        }
        self._store.write(LEASE_FILE, json.dumps(lease).ljust(_LEASE_BYTES).encode(), durable=False)

    def _keep_renewing(self) -> None:
        while not (self._is_lost or self._released.wait(LEASE_SECONDS * _RENEWAL_STEPS / _STEPS)):
            with suppress(TadistError):  # if the trouble lasts, the next checkpoint reports it
                self.confirm()
                self._renew()


def is_leased(store: Store) -> bool:
    state = _read_state(store)
    if state.is_free:
        return False
    return not state.lease or time.time() < state.lease["renewed"] + LEASE_SECONDS


def _wait_a_step() -> None:
    time.sleep(LEASE_SECONDS / _STEPS)


def _read_state(store: Store) -> _State:
    owner, lease = _read(store, OWNER_FILE), _read(store, LEASE_FILE)
    return _State(
        None if owner is None else owner.decode(errors="replace"),
        None if lease is None else _parsed(lease),
    )


def _read(store: Store, name: str) -> bytes | None:
    for attempt in range(_READ_ATTEMPTS):
        if attempt:
            _wait_a_step()
        try:
            return store.read_if_present(name)
        except (OSError, InputError) as error:
            cause = reason(error)
    raise RunError(f"cannot tell which run holds {store.name}: cannot read {name}: {cause}")


def _parsed(content: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        match lease := json.loads(content):
            case {"token": str(), "host": str(), "pid": int(), "renewed": float() | int()}:
                return lease
    return {}


def _pid_space() -> str | None:
    """What gives a process number its meaning. Containers can share a host name, but not this."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return None


def _has_died_here(lease: dict[str, Any]) -> bool:
    if not lease.get("pid_space") or lease["pid_space"] != _pid_space():
        return False
    try:
        os.kill(lease["pid"], 0)
    except (OSError, OverflowError) as error:
        return isinstance(error, ProcessLookupError)
    return False
