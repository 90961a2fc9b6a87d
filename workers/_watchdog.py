"""Tells a hung worker from a slow one: a slow one keeps using the processor."""

import math
import os
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from numbers import Real

import psutil

from tadist._errors import InputError

TIMEOUT_VARIABLE = "TADIST_WORKER_TIMEOUT"
_DEFAULT_TIMEOUT = 60.0
_LOOKS = 6  # per timeout


def checked_timeout(timeout: float | None) -> float:
    """The caller's timeout, else that of the environment, else the default."""
    name, given = "timeout", timeout
    if given is None:
        name = TIMEOUT_VARIABLE
        text = os.environ.get(name) or _DEFAULT_TIMEOUT
        try:
            given = float(text)
        except ValueError:
            raise InputError(f"{name} must be a number of seconds, not {text!r}") from None
    if not (isinstance(given, Real) and given > 0):
        raise InputError(f"{name} must be a number of seconds above 0, not {given!r}")
    return float(given)


def processor_seconds(
    pids: Mapping[int, int], background: Mapping[int, Collection[int]] | None = None
) -> dict[int, float | None]:
    """By worker, the time used by its process and the programs that it runs; None if it is gone.

    A worker's `background` threads run even while it hangs, so they do not count.
    """
    return {
        worker: _used_by(pid, (background or {}).get(worker, ())) for worker, pid in pids.items()
    }


def other_threads() -> list[int]:
    """All of this process but the calling one, where the system lets others watch them."""
    threads = psutil.Process().threads() if psutil.LINUX else []
    return [thread.id for thread in threads if thread.id != threading.get_native_id()]


def _used_by(pid: int, background: Collection[int]) -> float | None:
    try:
        process = psutil.Process(pid)
        times = process.cpu_times()
        seconds = times.children_user + times.children_system
        if background:
            seconds += sum(sum(each[1:]) for each in process.threads() if each.id not in background)
        else:
            seconds += times.user + times.system
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                seconds += sum(child.cpu_times()[:4])
    except psutil.Error:
        return None
    return seconds


class Watchdog:
    """Watches one exchange.

    It counts looks, not seconds, so time in which the coordinator itself was suspended is not
    held against a worker.
    """

    def __init__(
        self, timeout: float, measure: Callable[[Collection[int]], Mapping[int, float | None]]
    ) -> None:
        self._interval = timeout / _LOOKS
        self._measure = measure
        self._next_look = time.monotonic() + self._interval
        self._used: dict[int, float] = {}
        self._idle_looks: dict[int, int] = {}

    @property
    def patience(self) -> float:
        """How long to wait for replies before calling `hung` again."""
        return min(1.0, max(0.0, self._next_look - time.monotonic()))

    def hung(self, workers: Collection[int]) -> list[int]:
        """Those of the awaited `workers` that have not run for the whole timeout."""
        if not workers or time.monotonic() < self._next_look:
            return []
        measured = self._measure(workers)
        self._next_look = time.monotonic() + self._interval
        for worker in workers:
            used = measured.get(worker)
            if used is None or used == self._used.get(worker, math.nan):
                self._idle_looks[worker] = self._idle_looks.get(worker, 0) + 1
            else:
                self._used[worker], self._idle_looks[worker] = used, 0
        return [worker for worker in workers if self._idle_looks[worker] >= _LOOKS]
