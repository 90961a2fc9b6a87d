"""The coordinator's map of who needs whose values."""

from collections.abc import Sequence

import numpy as np

from tadist._arrays import Ints, inverse, narrowed
from tadist._blocks.values import Table, Values
from tadist._exchange.group import WorkerGroup, call
from tadist._graph.partition import Partition


class Halo:
    """A worker's halo is the other workers' states that its own lead to."""

    def __init__(self, workers: WorkerGroup, partition: Partition, halos: Sequence[Ints]) -> None:
        self.workers = workers
        self._partition = partition
        self.home = home = partition.home  # each state's worker
        is_wanted = np.zeros(len(home), bool)
        for halo in halos:
            is_wanted[halo] = True
        wanted = np.flatnonzero(is_wanted).astype(np.int32)
        by_worker = np.argsort(narrowed(home[wanted]), kind="stable")
        self.exported = np.split(
            wanted[by_worker], np.searchsorted(home[wanted[by_worker]], range(1, workers.size))
        )
        place = inverse(wanted[by_worker], len(home))
        self._places = [place[halo].astype(np.int64) for halo in halos]

    def route(self, exports: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
        """From each worker's values on its exported states, each worker's values on its halo."""
        joined = np.concatenate(exports, axis=-1)
        return {worker: joined.take(places, axis=-1) for worker, places in enumerate(self._places)}

    def sum_back(self, halos: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each worker's amounts on its halo, each worker's totals on its exported states."""
        ends = np.cumsum([len(each) for each in self.exported])
        totals = np.bincount(np.concatenate(self._places), np.concatenate(halos), ends[-1])
        return np.split(totals, ends[:-1])

    def refresh(self, *tables: Table) -> None:
        if self.workers.size > 1:
            routed = self.route(self.workers.each(Values.export, tables))
            self.workers.post({w: call(Values.receive, tables, own) for w, own in routed.items()})

    def joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """From each worker's values on its states, ascending, those of the whole model."""
        if len(parts) == 1:
            return parts[0]
        whole = np.empty((*parts[0].shape[:-1], len(self.home)), parts[0].dtype)
        for own, part in zip(self._partition.states, parts, strict=True):
            whole[..., own] = part
        return whole
