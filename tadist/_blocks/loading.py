"""Giving each worker the rows of its blocks."""

import os
import socket
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tadist._arrays import Ints
from tadist._blocks.cost_range import CostRange
from tadist._blocks.halo import Halo
from tadist._blocks.local_model import LocalModel
from tadist._blocks.numbering import take_rows
from tadist._blocks.survey import surveyed_blocks
from tadist._cores import usable_cores
from tadist._criteria.criterion import Criterion
from tadist._exchange.group import Call, WorkerGroup, call
from tadist._exchange.host import Host
from tadist._formats.own_rows import Receipt, check_own_rows, load_own_rows
from tadist._graph.partition import Partition
from tadist._memory import return_freed_memory
from tadist._model.model import Model
from tadist._model.rows import Rows
from tadist._tuning import TUNING


class _Loaded(NamedTuple):
    halo: Ints
    costs: CostRange
    machine: str
    cores: int  # that its machine lets it use
    thread_limit: int
    receipt: Receipt | None  # of rows that the worker made itself


class Loader:
    halo: Halo  # these two, once the workers are loaded
    costs: CostRange

    def __init__(
        self, model: Model, criterion: Criterion, partition: Partition, workers: WorkerGroup
    ) -> None:
        self._model = model
        self._criterion = criterion
        self._partition = partition
        self._workers = workers
        self._sends_rows = model.storage.is_held
        self._threads: list[int] = []

    def load(self, which: Sequence[int]) -> None:
        """All workers at first, and later those that were replaced."""
        model, workers, partition = self._model, self._workers, self._partition
        replies = self._give_rows(which)
        if partition.is_provisional:
            partition.settle(surveyed_blocks(workers, partition))
            if partition.is_dissected:
                replies = self._give_rows(which)
        if not self._threads:
            self.halo = Halo(workers, partition.home, [reply.halo for reply in replies])
            self.costs = CostRange.joined([reply.costs for reply in replies])
            crowd = Counter(reply.machine for reply in replies)
            self._threads = [
                TUNING.threads or max(1, min(each.cores // crowd[each.machine], each.thread_limit))
                for each in replies
            ]
        exported, threads = self.halo.exported, self._threads
        workers.post({w: call(LocalModel.connect, exported[w], threads[w]) for w in which})
        if not workers.is_inline and len(model) >= TUNING.least_released_states:
            model.storage.release()
            return_freed_memory()

    def set_policy(self, policy: Ints) -> None:
        own = {w: policy[self._partition.states_of(w)] for w in self._workers.everyone}
        self._workers.post({w: call(LocalModel.set_policy, each) for w, each in own.items()})

    def _give_rows(self, which: Sequence[int]) -> list[_Loaded]:
        at_once = TUNING.workers_loaded_at_once if self._sends_rows else len(which)
        replies: list[_Loaded] = []
        for first in range(0, len(which), at_once):
            batch = which[first : first + at_once]
            replies += self._workers.ask({w: self._request(w) for w in batch})
        for worker, reply in zip(which, replies, strict=True):
            if reply.receipt:
                states = self._partition.states_of(worker)
                check_own_rows(self._model, states, worker, reply.receipt)
        return replies

    def _request(self, worker: int) -> Call[_Loaded]:
        model, states = self._model, self._partition.states_of(worker)
        rows: Rows | str | None
        if not self._sends_rows:
            rows = model.reference
        elif self._workers.size == 1:
            rows = model.storage.rows
        elif model.storage.is_held:
            rows = take_rows(model.storage.rows, states, usable_cores())
        else:
            rows = model.storage.take(states).rows
        assert rows is not None
        return call(
            load,
            rows,
            states,
            block=self._partition.block[states],
            total=len(model),
            criterion=self._criterion,
            continuous=model.continuous,
            threads=usable_cores() if self._workers.is_inline else 1,
            worker=worker,
        )


def load(
    host: Host,
    rows: Rows | str,
    states: Ints,
    *,
    block: Ints,
    total: int,
    criterion: Criterion,
    continuous: bool,
    threads: int,
    worker: int,
) -> _Loaded:
    """Take the rows that were sent or, given the model's reference, make them here."""
    host.clear()  # of the rows of provisional blocks
    receipt = None
    if isinstance(rows, str):
        rows, receipt = load_own_rows(rows, states, total, worker)
    costs = criterion.costs(rows, continuous)
    local = LocalModel(costs, states, block, total, threads, continuous)
    host.add(local)
    if receipt:
        return_freed_memory()
    cores = usable_cores()
    limit = int(os.environ.get("OMP_NUM_THREADS", "").partition(",")[0] or cores)
    return _Loaded(local.halo, CostRange.of(costs), socket.gethostname(), cores, limit, receipt)
