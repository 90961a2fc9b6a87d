"""What runs on the cluster's nodes."""

import logging
import os
import sys
import time
from typing import Any, TypeAlias

import pyarrow as pa
from threadpoolctl import threadpool_limits

import tadist
from tadist._algorithms.algorithm_1 import LOG
from tadist._exchange.host import Host
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import FAILURE, answer
from tadist.workers._preload import preload
from tadist.workers._watchdog import other_threads

Packed: TypeAlias = bytes | pa.RecordBatch

# Ray sends anything smaller within the call, and anything larger through its object store.
SMALL_BYTES = 100_000
_BRIEF_SECONDS = 0.02


def pack(snapshot: Snapshot) -> Packed:
    """Ray copies a large batch's buffers straight into shared memory."""
    if snapshot.nbytes > SMALL_BYTES:
        return snapshot.to_batch()
    return snapshot.to_buffer()


def unpack(packed: Packed) -> Snapshot:
    if isinstance(packed, bytes):
        return Snapshot.from_buffer(packed)
    return Snapshot.from_batch(packed)


class TadistWorker:
    """A `Host` as a Ray actor. It logs to standard error, which the dashboard opens first."""

    def __init__(self, blocks: str, environment: dict[str, str]) -> None:
        os.environ.update(environment)
        preload()
        threadpool_limits(int(environment["OMP_NUM_THREADS"]))
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%X"))
        LOG.handlers, LOG.propagate = [handler], False
        LOG.setLevel(logging.INFO)
        self._blocks = blocks
        self._host = Host()
        self._kinds_seen: set[str] = set()

    def __repr__(self) -> str:
        return self._blocks

    def identify(self) -> dict[str, Any]:
        import ray

        return {
            "version": tadist.__version__,
            "node": ray.get_runtime_context().get_node_id(),
            "pid": os.getpid(),
            "background": other_threads(),  # Ray's own, as no work has begun
        }

    def handle(
        self, packed: Packed, label: str, news: str | None, parcel: Any
    ) -> tuple[Packed, Any]:
        """`news` is the run's progress, which the dashboard shows nowhere else.

        A parcel comes and goes through the object store, and the coordinator never fetches it.
        """
        import ray

        if news:
            _say(news)
        started = time.perf_counter()
        request = unpack(packed)
        reply = answer(self._host, request.with_parcel(parcel) if request.parcel else request)
        self._log(label, request, reply, time.perf_counter() - started)
        if not reply.parcel:
            return pack(reply), None
        return pack(reply.with_parcel(None)), ray.put(reply.parcel.content)

    def _log(self, label: str, request: Snapshot, reply: Snapshot, seconds: float) -> None:
        """A brief phase only the first time: some come by the thousand."""
        if reply.kind == FAILURE:
            _say(f"{label} failed\n{reply.fields['traceback']}")
        elif seconds >= _BRIEF_SECONDS or request.kind not in self._kinds_seen:
            self._kinds_seen.add(request.kind)
            _say(f"{label}, {seconds:.3f} s, {request.nbytes:,} bytes in, {reply.nbytes:,} out")


def _say(text: str) -> None:
    print(time.strftime("%X"), text, file=sys.stderr)
