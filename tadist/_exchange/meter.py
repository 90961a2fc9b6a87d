"""What a run would cost with a core for every worker: its messages, bytes and critical path."""

import time
from collections.abc import Mapping

import numpy as np

from tadist._exchange.snapshot import Snapshot


class Meter:
    """It counts from the moment when the first workers have started."""

    def __init__(self, is_inline: bool) -> None:
        self._is_inline = is_inline
        self._began: float | None = None
        self._clocks: dict[int, float] = {}
        self._exchanges = self._calls = self.bytes_sent = 0
        self._all_seconds = self._slowest_seconds = 0.0

    def count(
        self, sent: Mapping[int, Snapshot], replies: Mapping[int, Snapshot], is_start: bool
    ) -> None:
        """A worker's time runs from one reply to the next, so that it includes reading messages."""
        seconds = []
        for worker, reply in replies.items():
            began, ended = reply.fields["clock"]
            seconds.append(ended - (began if self._is_inline else self._clocks.get(worker, began)))
            self._clocks[worker] = ended
        if is_start:
            self._began = self._began or time.process_time()
            return
        self._exchanges, self._calls = self._exchanges + 1, self._calls + len(sent)
        self._all_seconds += sum(seconds)
        self._slowest_seconds += max(seconds)
        if not self._is_inline:
            self.bytes_sent += sum(each.nbytes for each in (*sent.values(), *replies.values()))
            parcels = filter(None, (each.parcel for each in sent.values()))  # from worker to worker
            self.bytes_sent += sum(
                n for content, n in parcels if not isinstance(content, np.ndarray)
            )

    def figures(self) -> dict[str, float]:
        own = time.process_time() - (self._began or 0) - self._all_seconds * self._is_inline
        return {
            "exchanges": self._exchanges,
            "calls": self._calls,
            "worker_seconds": self._all_seconds,
            "critical_seconds": own + self._slowest_seconds,
        }
