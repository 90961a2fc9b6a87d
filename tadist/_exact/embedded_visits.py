"""The coordinator's part of the sequential schedule: one message for a whole visit to a block."""

from collections import defaultdict

from tadist._algorithms.method import Limits
from tadist._evaluators.elimination.evaluator import Forecast
from tadist._evaluators.elimination.passages import Complements
from tadist._exact.embedded_block import EmbeddedBlocks, Visited
from tadist._exchange.group import WorkerGroup, call
from tadist._graph.partition import Partition
from tadist._tuning import TUNING


class EmbeddedVisits:
    """The workers keep their blocks' factors for it, so a lost worker calls for a new one."""

    def __init__(self, workers: WorkerGroup, partition: Partition, forecast: Forecast) -> None:
        self._workers = workers
        self._partition = partition
        self._chains: Complements | None = None  # None if they would cost too much
        if 2 * forecast.needed > forecast.usable:  # the blocks' factors come on top of the tree's
            return
        held = {w: call(EmbeddedBlocks.exits, [*partition.blocks_of(w)]) for w in workers.everyone}
        chains = Complements([each for own in workers.ask(held) for each in own], partition.block)
        if 10 * chains.widest() ** 3 <= max(TUNING.embedding_work, 5 * forecast.work):
            self._chains = chains

    def forget(self, block: int | None) -> None:
        """The policy has changed there by other means; for None, anywhere."""
        for each in range(self._partition.blocks) if block is None else [block]:
            if self._chains:
                self._chains.update(each, None)

    def visit(self, block: int, watched: int, limits: Limits) -> Visited:
        """`watched` is as for `EmbeddedBlock`."""
        chains, holder = self._chains, self._partition.worker.tolist()
        if not chains:
            return Visited([], False, None)
        chains.watch(watched)
        missing = defaultdict(list)
        for each in chains.missing():
            missing[holder[each]].append(each)
        calls = {}
        for worker, blocks in missing.items():
            entries = [chains.entries(range(each, each + 1)) for each in blocks]
            calls[worker] = call(EmbeddedBlocks.passages, blocks, entries, watched)
        for blocks, passages in zip(missing.values(), self._workers.ask(calls), strict=True):
            for each, passage in zip(blocks, passages, strict=True):
                chains.update(each, passage)

        limits = limits._replace(rounds=min(limits.rounds, TUNING.longest_visit))
        request = call(EmbeddedBlocks.algorithm_1, block, watched, chains.without(block), limits)
        (visited,) = self._workers.ask({holder[block]: request})
        if visited.passage:
            chains.update(block, visited.passage)
        return visited
