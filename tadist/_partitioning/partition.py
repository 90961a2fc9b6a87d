"""Blocks of states, and their workers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tadist._arrays import Ints
from tadist._coordinator.options import Options
from tadist._model.model import Model


@dataclass(frozen=True)
class Partition:
    block: Ints  # by state; no block is empty
    worker: Ints  # by block; ascending from 0 without gaps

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


def make_partition(
    model: Model,
    options: Options,
    partitioner: str | Ints,
    workers: int,
    notify: Callable[[str], None],
) -> Partition:
    if isinstance(partitioner, str):
        count = min(options.partitions or workers, len(model))
        block = (np.arange(len(model)) * count // len(model)).astype(np.int32)
    else:
        block, count = partitioner, int(partitioner.max()) + 1
    return Partition(block, (np.arange(count) * min(workers, count) // count).astype(np.int32))
