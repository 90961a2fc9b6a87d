"""The coordinator's side of a pool: numbered calls, with their time and traffic counted."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from tadist._exchange.pool import Pool, WorkersLostError
from tadist._exchange.snapshot import Snapshot

Fields = dict[str, Any]


class Team:
    """The first `size` workers of a pool."""

    def __init__(self, pool: Pool, size: int) -> None:
        self.pool = pool
        self.size = size
        self.round = 0
        self.bytes_sent = 0
        self.phase_seconds: dict[str, float] = defaultdict(float)
        self._version = 0

    @property
    def everyone(self) -> range:
        return range(self.size)

    def call(self, kind: str, requests: Mapping[int, Fields]) -> dict[int, Fields]:
        """One phase: each named worker runs the method `kind` on its own fields."""
        self._version += 1
        phase = kind.rpartition(".")[2]
        sent = {worker: Snapshot(kind, each, self._version) for worker, each in requests.items()}
        started = time.perf_counter()
        replies = self.pool.exchange(sent, f"round {self.round} {phase}")
        self.phase_seconds[phase] += time.perf_counter() - started
        if self.pool.backend != "inline":
            self.bytes_sent += sum(each.nbytes for each in (*sent.values(), *replies.values()))
        stale = [worker for worker in sent if replies[worker].version != self._version]
        if stale:
            raise WorkersLostError(stale, "a worker answered an earlier request")
        return {worker: replies[worker].fields for worker in sent}

    def broadcast(
        self, kind: str, workers: Iterable[int] | None = None, /, **fields: Any
    ) -> list[Fields]:
        """The same request to `workers`, or to all; the replies in their order."""
        addressed = self.everyone if workers is None else workers
        return list(self.call(kind, dict.fromkeys(addressed, fields)).values())
