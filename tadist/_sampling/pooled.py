"""The pooled search: each block runs a path of its own, and every transition is kept."""

from typing import Any

import numpy as np

from tadist._arrays import Ints
from tadist._exchange.group import call
from tadist._sampling.batches import even_lengths
from tadist._sampling.empirical import EmpiricalModel
from tadist._sampling.findings import Findings
from tadist._sampling.search import Search, Setting, Step
from tadist._sampling.tally import Tally
from tadist._sampling.worker import Sampler

_EXPLORATION = 0.5  # it biases nothing here, since every transition is weighted to every action


class PooledSearch(Search):
    def __init__(self, setting: Setting, policy: Ints, saved: dict[str, Any]) -> None:
        self._setting, self.policy = setting, policy
        ends = saved.get("ends", setting.initial_state)
        self._ends = np.resize(ends, setting.partition.blocks)  # a resumed run may have others
        self._due = False
        self._keep(Tally.restored(saved) if saved else Tally.empty())

    def estimate(self) -> tuple[float, float]:
        findings = self._model.findings(self.policy)
        return findings.eta, findings.half_width

    def begin(self) -> None:
        if not self._used:
            self._draw()

    def step(self, block: int | None) -> Step:
        drawn = self._due
        if drawn:
            self._draw()
        blocks = self._setting.partition.block
        allowed = np.ones(len(blocks), bool) if block is None else blocks == block
        policy = self._model.optimised(self.policy, allowed)
        changed = int(np.sum(policy != self.policy))
        self.policy = policy
        return Step(changed, is_round=drawn or changed > 0)

    def lengthen(self) -> bool:
        known = self._setting.knowledge.ratios
        # A link that has not been seen may be rare and dear, and no standard error shows it.
        unseen = known is not None and len(self._tally.ratios.link) < len(known.link)
        unclear = unseen or self._model.findings(self.policy).unclear.any()
        self._due = bool(unclear and self._used < self._setting.budget)
        return self._due

    def findings(self, stationary: bool) -> tuple[Findings, int]:
        return self._model.findings(self.policy, stationary), self._used

    def saved(self) -> dict[str, Any]:
        return self._tally.saved() | {"ends": self._ends}

    def _draw(self) -> None:
        """Double the data, shared evenly among the blocks' paths."""
        setting, partition = self._setting, self._setting.partition
        wanted = max(min(self._used, setting.longest_path), setting.first_length())
        total = min(wanted, setting.budget - self._used)
        lengths = even_lengths(total, partition.blocks)
        behaviour = setting.knowledge.behaviour(self.policy, _EXPLORATION)
        walks = [setting.walk(behaviour, end, self._used, n) for n, end in enumerate(self._ends)]
        held = (partition.blocks_of(worker) for worker in setting.workers.everyone)
        calls = [call(Sampler.count, walks[own.start : own.stop], lengths[[*own]]) for own in held]
        counted = [each for own in setting.workers.ask(dict(enumerate(calls))) for each in own]
        self._keep(Tally.merged([self._tally.fields(), *(each.tally.fields() for each in counted)]))
        self._ends = np.array([each.end for each in counted])
        self._due = False

    def _keep(self, tally: Tally) -> None:
        self._model = EmpiricalModel(tally, self._setting.knowledge, self._setting.seed)
        self._tally, self._used = tally, int(tally.moments[0].sum())
