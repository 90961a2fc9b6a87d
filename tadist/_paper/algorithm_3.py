"""Algorithm 3 of the paper, which a worker runs for its own blocks."""

import numpy as np

from tadist._algorithms.algorithm_1 import LOG
from tadist._arrays import Ints, Longs
from tadist._paper.evidence import Observed, Tables, differences
from tadist._paper.sections import Section, Spread
from tadist._paper.segments import Embedding, SegmentEstimator, Sums
from tadist._paper.worker import Sampler, Walk, Walker


class Algorithm3:
    """It takes two calls, because each margin depends on all workers' comparisons."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler

    def observe(
        self,
        walk: Walk,
        lengths: Longs,
        states: Longs,
        block: Ints,
        reference: Longs,
        tables: Tables,
        rivals: int,
    ) -> Observed:
        """Steps (i) and (ii): estimate g and c by (20) and (21), from sections of these `lengths`.

        `rivals` counts the comparisons of all workers.
        """
        source = self._sampler.source
        walker, everything = Walker(source, walk), source.choices
        embedding = Embedding.of(everything, states, block, reference)
        choices, share = everything.of(states), walk.behaviour.shares(everything)
        sums = Sums(tables.by_state.copy(), tables.by_choice.copy())
        errors, estimator = Spread(tables.spread.copy()), SegmentEstimator(embedding, share, sums)
        policy, costs = walk.behaviour.policy[states], np.zeros(len(lengths))
        for piece, length in enumerate(lengths):
            section = Section(embedding, choices, share, length)
            for stretch in walker.walk(length):
                estimator.observe(stretch)
                section.observe(stretch)
                costs[piece] += stretch.cost.sum()
            section.add_to(errors, choices.chosen(policy), sums.costs(choices))
        self._choices, self._policy, self._block = choices, policy, block
        self._differences = differences(sums, errors, choices, policy)
        clear, tables = self._differences.clear(rivals), Tables(*sums, errors.table)
        visited, found = estimator.visited, source.found()
        return Observed(tables, embedding.reference, visited, found, costs, walker.state, clear)

    def algorithm_3(self, block: int | None, rivals: int, clear: int) -> Ints:
        """Step (iii), equation (27). A difference within the noise is a tie."""
        blocks = self._block
        for each in np.unique(blocks) if block is None else [block]:
            LOG.info("Algorithm 3 on block %d: deciding", each)
        allowed = blocks >= 0 if block is None else blocks == block
        return self._differences.comparison(rivals, clear).improved(
            self._choices, self._policy, allowed
        )
