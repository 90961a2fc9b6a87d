"""What the coordinator needs from a set of workers, and the pool of one that needs no process."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from tadist._errors import RunError
from tadist._exchange.host import Host
from tadist._exchange.snapshot import Snapshot


class WorkersLostError(RunError):
    """Workers died or hung during an exchange. The others are ready for the next one."""

    def __init__(self, workers: Iterable[int], cause: str) -> None:
        super().__init__(cause)
        self.workers = sorted(workers)


class Pool(Protocol):
    """Workers, each with a `Host`. Whoever opens a pool closes it."""

    @property
    def backend(self) -> str: ...

    @property
    def size(self) -> int: ...

    def exchange(self, requests: Mapping[int, Snapshot], label: str) -> dict[int, Snapshot]:
        """Give each named worker its request, all at once, and return their replies.

        `label` names the round and phase. An error in a worker is raised here.
        """

    def describe(self, worker: int, blocks: str) -> None:
        """Learn which blocks a worker is about to hold, for display."""

    def replace(self, worker: int) -> None:
        """Put a new, empty worker in the place of a lost one."""


class InlinePool:
    """Does the work in the calling process. Snapshots are handed over without a copy."""

    backend = "inline"

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._hosts = [Host() for _ in range(size)]

    def exchange(self, requests: Mapping[int, Snapshot], label: str) -> dict[int, Snapshot]:
        return {worker: self._hosts[worker].handle(each) for worker, each in requests.items()}

    def describe(self, worker: int, blocks: str) -> None:
        """Nothing displays an inline worker."""

    def replace(self, worker: int) -> None:
        self._hosts[worker] = Host()
