"""The actors of one pool: their names, their nodes, and their start."""

import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray

import tadist
from tadist._errors import RunError
from tadist.workers._ray.actor import TadistWorker
from tadist.workers._ray.placement import SPREAD, cpus_by_node, on_node, preferring, roomiest_node
from tadist.workers._watchdog import processor_seconds

_START_SECONDS = 120
_START_ATTEMPTS = 3
_PROBE_SECONDS = 10
_RESERVE_SECONDS = 20
_names_used: Counter[str] = Counter()


@dataclass
class _Member:
    actor: Any
    blocks: str
    greeting: Any  # its answer to `identify`, until that has been read
    node: str | None
    reserves_cpu: bool
    pid: int | None = None
    background: Collection[int] = ()  # threads


class Crew:
    """Ray's own restarts are off: they would let a call succeed on an actor that lost its rows."""

    def __init__(self, environment: dict[str, str], start_seconds: float) -> None:
        self._environment = environment
        self._start_seconds = max(start_seconds, _START_SECONDS)
        self._actor_class: Any = ray.remote(TadistWorker)
        self._probe: Any = ray.remote(max_retries=0)(processor_seconds)
        self._members: dict[int, _Member] = {}
        self._avoided: set[str] = set()

    def blocks_of(self, worker: int) -> str | None:
        return self._members[worker].blocks if worker in self._members else None

    def actor(self, worker: int) -> Any:
        return self._members[worker].actor

    def start(self, worker: int, blocks: str, *, replacement: bool, shares: bool = False) -> None:
        """A replacement reserves a CPU too, or shares one if its own is gone with its node."""
        node, placement = None, SPREAD
        if replacement:
            cpus, others = cpus_by_node(self._avoided), self._members.values()
            if node := roomiest_node(cpus, (each.node for each in others)):
                reserved = sum(each.reserves_cpu and each.node in cpus for each in others)
                shares = shares or reserved + 1 > sum(cpus.values())
                placement = on_node(node) if shares else preferring(node)
        name = f"tadist worker {worker}: {blocks}"
        _names_used[name] += 1
        if _names_used[name] > 1:
            name += f" (start {_names_used[name]})"
        actor = self._actor_class.options(name=name, **placement).remote(blocks, self._environment)
        greeting = actor.identify.remote()
        self._members[worker] = _Member(actor, blocks, greeting, node, bool(placement["num_cpus"]))

    def stop(self, worker: int) -> None:
        if (member := self._members.pop(worker, None)) and ray.is_initialized():
            ray.kill(member.actor)

    def stop_all(self) -> None:
        for worker in list(self._members):
            self.stop(worker)

    def wait_until_ready(self, workers: Collection[int]) -> None:
        """Wait for new actors. One whose node fails meanwhile is started on another."""
        for _ in range(_START_ATTEMPTS):
            self._share_where_no_cpu_comes(workers)
            deadline = time.monotonic() + self._start_seconds
            failures = {
                worker: cause
                for worker in workers
                if self._members[worker].greeting and (cause := self._greet(worker, deadline))
            }
            if not failures:
                return
            for worker in failures:
                self._move(worker)
        raise RunError(f"a worker failed to start {_START_ATTEMPTS} times: {failures.popitem()[1]}")

    def processor_seconds(self, workers: Collection[int]) -> dict[int, float | None]:
        """Asked of each actor's node, since a busy actor cannot answer for itself."""
        pids: dict[str, dict[int, int]] = {}
        for worker in workers:
            member = self._members[worker]
            assert member.node and member.pid
            pids.setdefault(member.node, {})[worker] = member.pid
        background = {worker: self._members[worker].background for worker in workers}
        name = "tadist: check for hung workers"
        probes = [
            self._probe.options(name=name, **on_node(node)).remote(each, background)
            for node, each in pids.items()
        ]
        seconds: dict[int, float | None] = {}
        for probe in ray.wait(probes, num_returns=len(probes), timeout=_PROBE_SECONDS)[0]:
            with suppress(ray.exceptions.RayError):
                seconds |= ray.get(probe)
        return seconds

    def _share_where_no_cpu_comes(self, workers: Collection[int]) -> None:
        """Another job may have taken the CPU that a replacement waits for."""
        members = ((worker, self._members[worker]) for worker in workers)
        waiting = {m.greeting: w for w, m in members if m.greeting and m.node and m.reserves_cpu}
        if waiting:
            _, late = ray.wait(list(waiting), num_returns=len(waiting), timeout=_RESERVE_SECONDS)
            for worker in map(waiting.__getitem__, late):
                blocks = self._members[worker].blocks
                self.stop(worker)
                self.start(worker, blocks, replacement=True, shares=True)

    def _greet(self, worker: int, deadline: float) -> str | None:
        """Read a new actor's greeting. Returns the cause if it died instead."""
        member = self._members[worker]
        try:
            identity = ray.get(member.greeting, timeout=max(0.1, deadline - time.monotonic()))
        except ray.exceptions.GetTimeoutError:
            raise RunError(
                f"worker {worker} did not start within {self._start_seconds:g} s; "
                "`ray status` shows whether the cluster has a CPU for it"
            ) from None
        except ray.exceptions.RayError as error:
            if "ModuleNotFoundError" in str(error) or "ImportError" in str(error):
                raise RunError(
                    f"a node cannot import tadist ({_last_line(error)}); "
                    f"install tadist {tadist.__version__} on every node"
                ) from error
            return _last_line(error)
        if identity["version"] != tadist.__version__:
            raise RunError(
                f"a node has tadist {identity['version']}, but this is {tadist.__version__}; "
                "install the same release on every node"
            )
        member.greeting, member.node, member.pid = None, identity["node"], identity["pid"]
        member.background = identity["background"]
        return None

    def _move(self, worker: int) -> None:
        member = self._members[worker]
        if member.node:
            self._avoided.add(member.node)
        self.stop(worker)
        self.start(worker, member.blocks, replacement=True)


def _last_line(error: BaseException) -> str:
    """Ray's messages run to paragraphs, and end with the cause."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].strip()
