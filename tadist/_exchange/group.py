"""The coordinator's side of a pool: calls that mypy checks, with their time and traffic counted."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from tadist._exchange.host import start
from tadist._exchange.meter import Meter
from tadist._exchange.pool import Pool, WorkersLostError
from tadist._exchange.snapshot import Snapshot, name_of
from tadist._tuning import TUNING

_Arguments = ParamSpec("_Arguments")
_Reply = TypeVar("_Reply")
_Method = Callable[Concatenate[Any, _Arguments], _Reply]


class Call(NamedTuple, Generic[_Reply]):
    method: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def call(
    method: _Method[_Arguments, _Reply], *arguments: _Arguments.args, **keywords: _Arguments.kwargs
) -> Call[_Reply]:
    """`method` belongs to a part of the worker's `Host`, or is a function that takes the host."""
    return Call(name_of(method), arguments, keywords)


class WorkerGroup:
    """The first `size` workers of a pool."""

    def __init__(self, pool: Pool, size: int) -> None:
        self.pool = pool
        self.size = size
        self.everyone = range(size)
        self.is_inline = pool.backend == "inline"
        self.round = 0
        self.meter = Meter(self.is_inline)
        self.phase_seconds: dict[str, float] = defaultdict(float)
        self._version = 0
        self._waiting: dict[int, list[Call[None]]] = defaultdict(list)

    def start(self, workers: Iterable[int], kernels: Sequence[str]) -> None:
        calls = dict.fromkeys(workers, call(start, kernels, TUNING))
        for worker in calls:
            self._waiting.pop(worker, None)
        self.ask(calls)

    def each(
        self,
        method: _Method[_Arguments, _Reply],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> list[_Reply]:
        """The same call to all workers."""
        return self.ask(dict.fromkeys(self.everyone, call(method, *arguments, **keywords)))

    def tell(
        self,
        method: _Method[_Arguments, None],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> None:
        self.post(dict.fromkeys(self.everyone, call(method, *arguments, **keywords)))

    def post(self, calls: Mapping[int, Call[None]]) -> None:
        """Nobody waits for these, so each travels with its worker's next request."""
        for worker, each in calls.items():
            self._waiting[worker].append(each)

    def ask(self, calls: Mapping[int, Call[_Reply]]) -> list[_Reply]:
        """One exchange: the named workers work side by side. Replies are in the calls' order."""
        if not calls:
            return []
        self._version += 1
        sent: dict[int, Snapshot] = {}
        shared: dict[tuple[int, ...], Snapshot] = {}
        for worker, last in calls.items():
            batch = [*self._waiting.pop(worker, ()), last]
            request = Snapshot(last.method, {"calls": batch}, self._version)
            sent[worker] = shared.setdefault(tuple(map(id, batch)), request)  # encoded once
        phase = last.method.replace(":", ".").rpartition(".")[2]
        started = time.perf_counter()
        replies = self.pool.exchange(sent, f"round {self.round} {phase}")
        self.phase_seconds[phase] += time.perf_counter() - started
        if stale := [worker for worker in sent if replies[worker].version != self._version]:
            raise WorkersLostError(stale, "a worker answered an earlier request")
        self.meter.count(sent, replies, is_start=phase == "start")
        return [replies[worker].fields["reply"] for worker in sent]
