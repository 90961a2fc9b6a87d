"""The pool of Ray actors."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from tadist._core.events import Event, RoundFinished
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import report
from tadist.workers._ray.actor import SMALL_BYTES, pack, unpack
from tadist.workers._ray.capacity import Capacity
from tadist.workers._ray.connection import connect
from tadist.workers._ray.job_page import JobPage
from tadist.workers._ray.metrics import Metrics
from tadist.workers._remote import Arrival, RemotePool, distinct

_LOG = logging.getLogger("tadist")


class RayPool(RemotePool):
    """Workers as Ray actors, spread over the nodes: one for each free CPU, or `workers`.

    `address` is the cluster's HOST:PORT, `ray://HOST:PORT`, `auto`, or `local` for a Ray of the
    pool's own. Without it the pool uses this process's `ray.init`, `RAY_ADDRESS` or a cluster
    running on this machine, and starts its own Ray if there is none; `dashboard` then starts
    the dashboard too. `timeout` is as for `LocalPool`.

    If the cluster has too few free CPUs, the pool asks its autoscaler for them and waits.
    """

    backend = "ray"
    dashboard_url: str | None
    """The address of the dashboard, if the cluster has one."""
    owns_ray: bool
    """Whether the pool has started its Ray, which then ends with it."""

    def __init__(
        self,
        workers: int | None = None,
        address: str | None = None,
        dashboard: bool = False,
        *,
        timeout: float | None = None,
        _at_most: int | None = None,
        _notify: Callable[[str], None] = _LOG.warning,
    ) -> None:
        super().__init__(workers, timeout)
        self._blocks: dict[int, str] = defaultdict(lambda: "any blocks")
        self._calls: dict[int, Any] = {}
        self._news: dict[int, str] = {}
        self._capacity = Capacity(_notify)
        with ExitStack() as stack:
            self._connection = stack.enter_context(connect(address, workers, dashboard))
            # Only now: Ray must be imported under the connection's settings.
            import ray

            from tadist.workers._ray.crew import Crew

            self._ray: Any = ray
            self.dashboard_url = self._connection.dashboard_url
            self.owns_ray = self._connection.is_own
            stack.callback(self._capacity.withdraw)
            self.size = self._capacity.wait_for(workers and int(workers), _at_most)
            self._crew = Crew(self._connection.actor_environment, self._timeout)
            stack.callback(self._crew.stop_all)
            # An actor cannot be renamed, so where names are shown it waits to learn its blocks.
            if not self.dashboard_url:
                self._start_missing(range(self.size))
            self._displays: list[Metrics | JobPage] = []
            if not ray.util.client.ray.is_connected():  # a client has no node and no job's page
                self._displays = [Metrics(), JobPage()] if self.dashboard_url else [Metrics()]
            for display in self._displays:
                stack.callback(display.close)
            self._resources = stack.pop_all()

    def listen(self, event: Event) -> None:
        """Show a run's progress in Ray's metrics, dashboard and logs. `solve` calls this."""
        for display in self._displays:
            display.record(event)
        if isinstance(event, RoundFinished):
            self._news = dict.fromkeys(range(self.size), event.describe())
            self._capacity.withdraw()  # the actors now keep their nodes

    def describe(self, worker: int, blocks: str) -> None:
        self._blocks[worker] = blocks
        if self.dashboard_url and self._crew.blocks_of(worker) not in (None, blocks):
            self._crew.stop(worker)

    def _start_missing(self, workers: Iterable[int]) -> None:
        for worker in workers:
            if self._crew.blocks_of(worker) is None:
                self._crew.start(worker, self._blocks[worker], replacement=False)

    def _start(self, worker: int) -> None:
        self._crew.start(worker, self._blocks[worker], replacement=True)

    def _stop(self, worker: int) -> None:
        self._calls.pop(worker, None)
        self._crew.stop(worker)

    def _send(self, requests: Mapping[int, Snapshot], label: str) -> None:
        self._start_missing(requests)
        self._crew.wait_until_ready(requests)
        for request, workers in distinct(requests):
            parcel = request.parcel and request.parcel.content
            packed = pack(request.with_parcel(None) if request.parcel else request)
            if len(workers) > 1 and request.nbytes > SMALL_BYTES:
                packed = self._ray.put(packed)
            for worker in workers:
                method = self._crew.actor(worker).handle
                news = self._news.pop(worker, None)
                name = f"{label}: {self._blocks[worker]}"
                self._calls[worker] = method.options(name=name).remote(packed, name, news, parcel)

    def _receive(self, workers: Collection[int], seconds: float) -> Iterator[Arrival]:
        ray = self._ray
        owners = {self._calls[worker]: worker for worker in workers}
        for call in ray.wait(list(owners), num_returns=len(owners), timeout=seconds)[0]:
            worker = owners[call]
            del self._calls[worker]
            try:
                packed, parcel = ray.get(call)
                yield worker, unpack(packed).with_parcel(parcel) if parcel else unpack(packed)
            except ray.exceptions.RayTaskError as error:  # outside the host: packing or unpacking
                is_lost = isinstance(error.cause, ray.exceptions.ObjectLostError)
                yield worker, "what was sent to it is lost" if is_lost else report(error.cause)
            except ray.exceptions.OutOfMemoryError:
                yield worker, "Ray ended its actor because its node ran low on memory"
            except ray.exceptions.RayError as error:
                yield worker, f"its actor or node died ({type(error).__name__})"

    def _processor_seconds(self, workers: Collection[int]) -> Mapping[int, float | None]:
        return self._crew.processor_seconds(workers)

    def _release(self) -> None:
        self._calls.clear()
        self._displays = []
        self._resources.close()
