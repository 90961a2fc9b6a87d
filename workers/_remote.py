"""What every pool of other processes does: send, wait, and tell replies from errors and losses."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from numbers import Integral
from typing import Self

from tadist._errors import InputError, RunError
from tadist._exchange.pool import WorkersLostError
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import FAILURE, rebuilt
from tadist.workers._watchdog import Watchdog, checked_timeout

Arrival = tuple[int, Snapshot | str]
"""A worker with its reply, or with the cause of its loss."""


def check_workers(workers: int | None) -> None:
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}")


def distinct(requests: Mapping[int, Snapshot]) -> list[tuple[Snapshot, list[int]]]:
    """Each request with the workers that get it, so that a broadcast is encoded once."""
    groups: dict[tuple[str, int], tuple[Snapshot, list[int]]] = {}
    for worker, request in requests.items():
        groups.setdefault((request.kind, id(request.fields)), (request, []))[1].append(worker)
    return list(groups.values())


class RemotePool(ABC):
    """A worker that is lost or interrupted is ended, so its late reply can never be read."""

    backend: str
    size: int

    def __init__(self, workers: int | None, timeout: float | None) -> None:
        check_workers(workers)
        self._timeout = checked_timeout(timeout)
        self._ended: set[int] = set()
        self._closed = False
        self._turn = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.size}{', closed' if self._closed else ''}>"

    def close(self) -> None:
        """End the workers."""
        if not self._closed:
            self._closed = True
            self._release()

    def describe(self, worker: int, blocks: str) -> None:  # noqa: B027
        """Learn which blocks a worker is about to hold, for display."""

    def replace(self, worker: int) -> None:
        """Put a new, empty worker in the place of a lost one."""
        self._end(worker)
        self._start(worker)
        self._ended.remove(worker)

    def exchange(self, requests: Mapping[int, Snapshot], label: str) -> dict[int, Snapshot]:
        """Give each named worker its request, all at once, and return their replies."""
        if self._closed:
            raise RunError("this pool is closed; open a new one")
        if not self._turn.acquire(blocking=False):
            raise RunError("a pool serves one run at a time; open one for each thread")
        try:
            self._revive(requests)
            arrivals = self._gather(requests, label)
        finally:
            self._turn.release()
        return self._replies(arrivals, label)

    def _revive(self, requests: Mapping[int, Snapshot]) -> None:
        """A new run may follow an interrupted one. Only within a run is an ended worker a loss."""
        ended = self._ended.intersection(requests)
        if not all(requests[worker].kind.endswith(":start") for worker in ended):
            raise WorkersLostError(ended, "its last phase was cut short")
        for worker in ended:
            self.replace(worker)

    def _gather(self, requests: Mapping[int, Snapshot], label: str) -> dict[int, Snapshot | str]:
        arrivals: dict[int, Snapshot | str] = {}
        awaited = set(requests)
        try:
            self._send(requests, label)
            watchdog = Watchdog(self._timeout, self._processor_seconds)
            while awaited:
                for worker, arrival in self._receive(awaited, watchdog.patience):
                    arrivals[worker] = arrival
                awaited.difference_update(arrivals)
                for worker in watchdog.hung(awaited):
                    arrivals[worker] = f"it hung for {self._timeout:g} s"
                    awaited.remove(worker)
        finally:
            for worker in requests:
                if not isinstance(arrivals.get(worker), Snapshot):
                    self._end(worker)
        return {worker: arrivals[worker] for worker in requests}

    @staticmethod
    def _replies(arrivals: dict[int, Snapshot | str], label: str) -> dict[int, Snapshot]:
        replies = {worker: each for worker, each in arrivals.items() if isinstance(each, Snapshot)}
        if lost := sorted(arrivals.keys() - replies.keys()):
            raise WorkersLostError(lost, f"{arrivals[lost[0]]} in {label}")
        for worker, reply in replies.items():
            if reply.kind == FAILURE:
                raise rebuilt(reply, worker, label)
        return replies

    def _end(self, worker: int) -> None:
        if worker not in self._ended:
            self._ended.add(worker)
            self._stop(worker)

    @abstractmethod
    def _start(self, worker: int) -> None:
        """Begin to start a worker."""

    @abstractmethod
    def _stop(self, worker: int) -> None:
        """Kill a worker, in whatever state it is."""

    @abstractmethod
    def _send(self, requests: Mapping[int, Snapshot], label: str) -> None:
        """Hand over the requests without waiting on any worker."""

    @abstractmethod
    def _receive(self, workers: Collection[int], seconds: float) -> Iterator[Arrival]:
        """What has come from `workers`, waiting at most `seconds` for the first."""

    @abstractmethod
    def _processor_seconds(self, workers: Collection[int]) -> Mapping[int, float | None]:
        """The processor time that each worker has used, where that can be learned."""

    @abstractmethod
    def _release(self) -> None:
        """End all workers, and whatever was started for them."""
