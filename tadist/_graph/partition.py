"""Blocks of states, and their workers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tadist._arrays import Ints
from tadist._core.options import Options
from tadist._model.model import Model
from tadist._tuning import TUNING


@dataclass(frozen=True)
class Partition:
    block: Ints  # by state; no block is empty
    worker: Ints  # by block; ascending from 0 without gaps
    is_dissected: bool = False  # whether the blocks are subtrees of a nested dissection

    @property
    def blocks(self) -> int:
        return len(self.worker)

    @property
    def workers(self) -> int:
        return int(self.worker[-1]) + 1

    def blocks_of(self, worker: int) -> range:
        return range(*np.searchsorted(self.worker, [worker, worker + 1]))

    def states_of(self, worker: int) -> Ints:
        blocks = self.blocks_of(worker)
        held = (self.block >= blocks.start) & (self.block < blocks.stop)
        return np.flatnonzero(held).astype(np.int32)

    def describe(self, worker: int) -> str:
        blocks = self.blocks_of(worker)
        return f"block {blocks[0]}" if len(blocks) == 1 else f"blocks {blocks[0]}-{blocks[-1]}"


def is_automatic(partitioner: object) -> bool:
    return isinstance(partitioner, str) and partitioner == "auto"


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

    # Estimates depend on the blocks, so theirs must not depend on the pool.
    exact = options.method == "exact"
    count = options.partitions or (workers if exact else 1)
    if count > size and options.partitions:
        notify(f"Lowering the partitions from {count} to {size}, the number of states.")
    count = min(count, size)
    worker = _spread(count, min(workers, count))
    if partitioner == "auto" and exact and count > 1 and size >= TUNING.least_dissected_states:
        from tadist._graph.bisection import dissected_blocks

        block = dissected_blocks(model.storage.rows, worker)
        if block is not None:
            return Partition(block, worker, is_dissected=True)
    return Partition(_spread(size, count), worker)


def _spread(items: int, groups: int) -> Ints:
    return (np.arange(items) * groups // items).astype(np.int32)
