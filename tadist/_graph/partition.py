"""Blocks of states, and their workers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadist._arrays import Ints, narrowed, owners
from tadist._core.options import Options
from tadist._model.model import Model
from tadist._tuning import TUNING


@dataclass
class Partition:
    block: Ints  # by state; no block is empty, unless it only stands for a share of the samples
    worker: Ints  # by block; ascending from 0 without gaps
    is_dissected: bool = False  # whether the blocks are subtrees of a nested dissection
    is_provisional: bool = False  # ranges, from which the workers are to find better blocks

    def settle(self, block: Ints | None) -> None:
        """End the provisional state, with these blocks if there are any."""
        self.is_provisional = False
        if block is not None:
            self.block, self.is_dissected = block, True
            for name in ("home", "states"):
                self.__dict__.pop(name, None)

    @property
    def blocks(self) -> int:
        return len(self.worker)

    @property
    def workers(self) -> int:
        return int(self.worker[-1]) + 1

    def blocks_of(self, worker: int) -> range:
        return range(*np.searchsorted(self.worker, [worker, worker + 1]))

    @cached_property
    def home(self) -> Ints:
        """Each state's worker."""
        return self.block if self.workers == self.blocks else self.worker.take(self.block)

    @cached_property
    def states(self) -> list[Ints]:
        """By worker, ascending."""
        order = np.argsort(narrowed(self.home), kind="stable").astype(np.int32)
        return np.split(order, np.cumsum(np.bincount(self.home))[:-1])

    def describe(self, worker: int) -> str:
        blocks = self.blocks_of(worker)
        return f"block {blocks[0]}" if len(blocks) == 1 else f"blocks {blocks[0]}-{blocks[-1]}"


def is_automatic(partitioner: object) -> bool:
    return isinstance(partitioner, str) and partitioner == "auto"


def restarts(model: Model, options: Options) -> bool:
    """Whether a run takes its samples from any state that it likes."""
    if options.method == "exact" or options.estimator == "paper" or options.sampling == "path":
        return False
    return getattr(model, "is_restartable", True)


def held_for_blocks(model: Model, partitioner: str | Ints, has_workers: bool) -> Model:
    """Automatic blocks come from rows held here, unless workers can share a large model."""
    is_shared = has_workers and model.reference and len(model) >= TUNING.least_unheld_states
    return model.held() if is_automatic(partitioner) and not is_shared else model


def make_partition(
    model: Model,
    options: Options,
    partitioner: str | Ints,
    workers: int,
    notify: Callable[[str], None],
) -> Partition:
    size = len(model)
    if not isinstance(partitioner, str):
        count = int(partitioner.max()) + 1
        if options.partitions not in (None, count):
            notify(f"Using the {count} given blocks, not {options.partitions} partitions.")
        return Partition(partitioner, _spread(count, min(workers, count)))

    # A path's estimates depend on the blocks, so those must not depend on the pool.
    exact = options.method == "exact"
    is_dealt = restarts(model, options)  # each batch's steps are dealt out anew, to any workers
    count = options.partitions or (workers if exact or is_dealt else 1)
    if is_dealt or not getattr(model, "is_listed", True):  # its blocks need no states
        return Partition(_spread(size, min(count, size)), _spread(count, min(workers, count)))
    if count > size and options.partitions:
        notify(f"Lowering the partitions from {count} to {size}, the number of states.")
    count = min(count, size)
    worker = _spread(count, min(workers, count))
    if partitioner == "auto" and exact and count > 1 and size >= TUNING.least_dissected_states:
        from tadist._graph.bisection import dissected_blocks
        from tadist._graph.tiles import tiled_blocks

        if model.storage.is_held:
            block = dissected_blocks(model.storage.rows, worker)
        else:
            block = tiled_blocks(model, worker)
        if block is not None:
            return Partition(block, worker, is_dissected=True)
        if not model.storage.is_held:
            return Partition(_spread(size, count), worker, is_provisional=True)
    return Partition(_spread(size, count), worker)


def _spread(items: int, groups: int) -> Ints:
    starts = -(-np.arange(groups + 1) * items // groups)
    return owners(starts, np.int32)
