"""The coordinator's part of Algorithm 3: it lengthens the path while a decision is unclear."""

from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._exchange.group import call
from tadist._paper.algorithm_3 import Algorithm3
from tadist._paper.batches import batch_half_width, even_lengths
from tadist._paper.evidence import Evidence
from tadist._paper.interval import PIECES, judged
from tadist._paper.observations import Behaviour
from tadist._paper.sections import SECTIONS
from tadist._paper.setting import Setting
from tadist._paper.worker import Sampler
from tadist._sampling.findings import Findings

_RESERVE_DIVISOR = 20  # of the budget, to measure the final policy


class Step(NamedTuple):
    """One pass through step (ii) of Algorithm 1."""

    changed: int  # states with a new action
    is_round: bool  # it did work worth a checkpoint


class PaperSearch:
    """S_n is the controllable states of block n. All blocks watch one path, and count it once.

    A method that fails half-way leaves the search as it was.
    """

    def __init__(self, setting: Setting, policy: Ints, saved: dict[str, Any]) -> None:
        self._setting, self.policy = setting, policy
        self._states = np.flatnonzero(setting.knowledge.choices.counts > 1)
        self._choices = setting.knowledge.choices.of(self._states)
        self._reserve = min(setting.budget.total // _RESERVE_DIVISOR, setting.budget.longest_round)
        self._first_length = setting.budget.first_round(setting.turns)
        block, blocks = setting.partition.block[self._states], setting.partition.blocks
        holder = setting.partition.worker[block]
        self._rows = {worker: holder == worker for worker in np.unique(holder).tolist() or [0]}
        blank = Evidence.blank(self._choices, block, blocks, len(policy), setting.initial_state)
        self._evidence = blank.restored(saved) if saved else blank

    def estimate(self) -> tuple[float, float]:
        """The average cost as far as it is known now, and the half-width of its interval."""
        evidence = self._evidence
        if not evidence.seen:
            return np.nan, np.inf
        return evidence.cost / evidence.seen, evidence.noise / np.sqrt(evidence.seen)

    def begin(self) -> None:
        if not self._evidence.used:
            self._evidence = self._begun(self._evidence.copy(), self.policy)

    def step(self, block: int | None) -> Step:
        evidence = self._evidence.copy()
        length = min(evidence.wanted - evidence.seen, self._left(evidence))  # M, of step (i)
        clear, policy = self._observe(evidence, self.policy, length), self.policy.copy()
        decide = call(Algorithm3.algorithm_3, block, self._choices.rivals, clear)
        decided = self._setting.workers.ask(dict.fromkeys(self._rows, decide))
        for rows, actions in zip(self._rows.values(), decided, strict=True):
            policy[self._states[rows]] = actions
        if changed := int(np.sum(policy != self.policy)):
            evidence = self._begun(evidence, policy)
        is_round = changed > 0 or evidence.used > self._evidence.used
        self._evidence, self.policy = evidence, policy
        return Step(changed, is_round=is_round)

    def _begun(self, evidence: Evidence, policy: Ints) -> Evidence:
        """A new policy's first path. It gives eta, so it may borrow from the reserve."""
        evidence.forget(self._choices, np.ones(len(evidence.reference), bool))
        evidence.wanted, evidence.seen, evidence.cost = self._first_length, 0, 0.0
        allowed = max(self._left(evidence), self._reserve // 4)
        self._observe(evidence, policy, min(evidence.wanted, allowed))
        return evidence

    def lengthen(self) -> bool:
        """Ask for a longer path if a decision is unclear and the budget allows."""
        evidence = self._evidence
        if self._left(evidence) <= 0 or not self._unclear().any():
            return False
        evidence.wanted = evidence.seen + min(
            evidence.seen // 2 + 1, self._setting.budget.longest_round
        )
        evidence.forget(self._choices, evidence.poorly_referenced())
        return True

    def is_spent(self) -> bool:
        return self._left(self._evidence) < 0

    def saved(self) -> dict[str, Any]:
        return self._evidence.saved()

    def findings(self, stationary: bool) -> tuple[Findings, int]:
        """Eta comes from a new path, which neither explores nor took part in the choice."""
        setting, evidence, size = self._setting, self._evidence, len(self.policy)
        length = min(self._reserve, max(setting.budget.total - evidence.used, 0), evidence.used)
        lengths = even_lengths(length, PIECES)
        walk = setting.walk(
            Behaviour(self.policy, np.zeros(size)), evidence.position, evidence.used
        )
        (path,) = setting.workers.ask({0: call(Sampler.measure, walk, lengths)})
        links = setting.knowledge.links(self.policy, np.union1d(evidence.found, path.found))
        width, cautions, uncovered = judged(
            path.costs, lengths, path.visits, links, setting.initial_state
        )
        sums, choices = evidence.sums, setting.knowledge.choices
        potential, unclear = np.full(size, np.nan), np.zeros(size, bool)
        potential[self._states] = np.where(sums.segments > 0, sums.potential, np.nan)
        unclear[self._states] = self._unclear()
        unsupported = np.zeros(len(choices.cost), bool)
        unsupported[np.isin(choices.owner, self._states)] = ~evidence.supported(self._choices)
        eta = float(path.costs.sum() / length) if length else self.estimate()[0]
        findings = Findings(
            eta=eta,
            interval=(eta - width, eta + width) if np.isfinite(width) else None,
            potential=potential,
            visited=evidence.visited | (path.visits > 0),
            unclear=unclear,
            unsupported=unsupported,
            stationary=path.visits / max(length, 1) if stationary else None,
            cautions=cautions,
            uncovered=uncovered,
        )
        return findings, evidence.used + length

    def _left(self, evidence: Evidence) -> int:
        return self._setting.budget.total - self._reserve - evidence.used

    def _unclear(self) -> Flags:
        current = self.policy[self._states]
        return self._evidence.comparison(self._choices, current).unclear(self._choices, current)

    def _observe(self, evidence: Evidence, policy: Ints, length: int) -> int:
        """Each worker runs the next stretch of the one path, and estimates for its own blocks.

        Returns how many comparisons are now clear.
        """
        setting, choices = self._setting, self._choices
        behaviour = setting.knowledge.behaviour(policy)
        walk = setting.walk(behaviour, evidence.position, evidence.used)
        lengths = even_lengths(length, SECTIONS) if length > 0 else np.empty(0, np.int64)
        reference = np.append(self._states, -1)[evidence.reference]
        calls = {
            worker: call(
                Algorithm3.observe,
                walk,
                lengths,
                self._states[own],
                evidence.block[own],
                reference,
                evidence.part(choices, own),
                choices.rivals,
            )
            for worker, own in self._rows.items()
        }
        replies = setting.workers.ask(calls)
        if length > 0:
            for own, reply in zip(self._rows.values(), replies, strict=True):
                evidence.update(choices, own, reply)
            evidence.position, evidence.cost = reply.end, evidence.cost + reply.costs.sum()
            evidence.noise = batch_half_width(reply.costs, lengths) * np.sqrt(length)
            evidence.visited |= reply.visited
            evidence.found = np.union1d(evidence.found, reply.found)
            evidence.seen += length
            evidence.used += length
        return sum(reply.clear for reply in replies)
