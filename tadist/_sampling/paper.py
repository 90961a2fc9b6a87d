"""Algorithm 3, with a path that lengthens while a decision is unclear."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from tadist._arrays import Flags, FloatTable, Ints, Longs
from tadist._coordinator.method import Step
from tadist._sampling.batches import batch_interval, even_lengths
from tadist._sampling.decisions import LEAST_TRIALS, ROUNDING, Comparison, margins
from tadist._sampling.findings import Findings
from tadist._sampling.observations import Behaviour
from tadist._sampling.search import Search, Setting
from tadist._sampling.sections import SECTIONS, Spread
from tadist._sampling.segments import Sums

_EXPLORATION = 0.1  # small, because the potentials are those of the randomised policy
_RESERVED_SHARE = 10  # this fraction of the budget measures the final policy
_POOR_REFERENCE = 4  # j is replaced by a state that is visited this many times as often
_SLOW_MIXING = (
    "The path is short for how slowly this system mixes: eta's interval may be too narrow."
)


@dataclass
class Evidence:
    """What the paths under the current policy have shown. Rows are the controllable states."""

    block: Ints  # by row
    by_state: FloatTable  # of `Sums`
    by_choice: FloatTable
    spread: FloatTable
    reference: Ints  # by block: the row of j, or -1
    wanted: Longs  # by block: M, in transitions
    seen: Longs  # by block: the transitions in its sums
    visited: Flags  # by state of the model, under any policy
    position: int  # the state that the path has reached
    used: int = 0  # transitions, under any policy
    cost: float = 0.0
    steps: int = 0

    @property
    def sums(self) -> Sums:
        return Sums(self.by_state, self.by_choice)


class PaperSearch(Search):
    """S_n is the controllable states of block n. Blocks that improve together share one path."""

    def __init__(self, setting: Setting, policy: Ints, saved: dict[str, Any]) -> None:
        self._setting, self.policy = setting, policy
        self._states = np.flatnonzero(setting.knowledge.choices.counts > 1)
        self._choices = setting.knowledge.choices.of(self._states)
        self._reserve = min(setting.budget // _RESERVED_SHARE, setting.longest_path)
        block, blocks = setting.partition.block[self._states], setting.partition.blocks
        if saved and np.array_equal(saved["block"], block) and len(saved["seen"]) == blocks:
            self._evidence = Evidence(**saved)
            return
        self._evidence = Evidence(
            block,
            *Sums.empty(self._choices),
            Spread.empty(self._choices).table,
            reference=np.full(blocks, -1, np.int32),
            wanted=np.full(blocks, setting.first_length(setting.turns)),
            seen=np.zeros(blocks, np.int64),
            visited=saved.get("visited", np.zeros(len(policy), bool)),
            position=saved.get("position", setting.initial_state),
            **{name: saved[name] for name in ("used", "cost", "steps") if saved},
        )

    @property
    def eta(self) -> float:
        return self._evidence.cost / max(self._evidence.steps, 1)

    def algorithm_3(self, evidence: Evidence, blocks: Flags) -> Ints:
        """Step (ii) of Algorithm 1 from a single sample path. Returns the next policy."""
        # (i) Choose M.
        length = min(self._missing(evidence, blocks), self._left(evidence))
        # (ii) From the path under the current policy, estimate g and c by (20) and (21).
        self._observe(evidence, self.policy, blocks, length)
        comparison = self._compare(evidence)
        # (iii) Equation (27). A tie, here any difference within the noise, keeps the action.
        policy = self.policy.copy()
        policy[self._states] = comparison.improved(
            self._choices, policy[self._states], blocks[evidence.block]
        )
        return policy

    def begin(self) -> None:
        evidence = deepcopy(self._evidence)
        if not evidence.used:
            blocks = self._selected(None if self._setting.turns == 1 else 0)
            length = min(int(evidence.wanted[0]), self._left(evidence))
            self._observe(evidence, self.policy, blocks, length)
        self._evidence = evidence

    def step(self, block: int | None) -> Step:
        evidence, blocks = deepcopy(self._evidence), self._selected(block)
        policy = self.algorithm_3(evidence, blocks)
        changed = int(np.sum(policy != self.policy))
        if changed:
            self._forget(evidence, self._selected(None))
            evidence.cost, evidence.steps = 0.0, 0
            # The next path gives the new policy's eta, so it may borrow from the reserve.
            allowed = max(self._left(evidence), self._reserve // 4)
            self._observe(evidence, policy, blocks, min(self._missing(evidence, blocks), allowed))
        is_round = changed > 0 or evidence.used > self._evidence.used
        self._evidence, self.policy = evidence, policy
        return Step(changed, settled=not changed, is_round=is_round)

    def lengthen(self) -> bool:
        evidence = self._evidence
        unclear = self._compare(evidence).unclear(self._choices, self.policy[self._states])
        blocks = np.bincount(evidence.block, unclear, len(evidence.seen)) > 0
        if self._left(evidence) <= 0 or not blocks.any():
            return False
        longer = evidence.seen + np.minimum(evidence.seen, self._setting.longest_path)
        evidence.wanted[blocks] = longer[blocks]
        visits = np.append(evidence.sums.visits, 0)  # the last stands for no reference
        poor = visits[evidence.reference] * _POOR_REFERENCE < visits[self._busiest(evidence)]
        self._forget(evidence, blocks & poor)
        return True

    def is_spent(self) -> bool:
        return self._left(self._evidence) < 0

    def saved(self) -> dict[str, Any]:
        return dict(vars(self._evidence))

    def findings(self, stationary: bool) -> tuple[Findings, int]:
        """Eta comes from a new path of the final policy: no exploration, and no part in choosing."""
        setting, evidence, size = self._setting, self._evidence, len(self.policy)
        length = min(self._reserve, max(setting.budget - evidence.used, 0), evidence.used)
        lengths = even_lengths(length)
        request = setting.request(Behaviour(self.policy, np.zeros(size)), evidence.used)
        (path,) = setting.team.broadcast(
            "sampling.measure", [0], start=evidence.position, lengths=lengths, **request
        )
        width, mixes = batch_interval(path["costs"], lengths)
        sums, comparison = evidence.sums, self._compare(evidence)
        potential, unclear = np.full(size, np.nan), np.zeros(size, bool)
        potential[self._states] = np.where(sums.segments > 0, sums.potential, np.nan)
        unclear[self._states] = comparison.unclear(self._choices, self.policy[self._states])
        choices = setting.knowledge.choices
        unsupported = np.zeros(len(choices.cost), bool)
        unsupported[np.isin(choices.owner, self._states)] = ~self._supported(evidence)
        findings = Findings(
            eta=float(path["costs"].sum() / length) if length else self.eta,
            half_width=width,
            potential=potential,
            visited=evidence.visited | (path["visits"] > 0),
            unclear=unclear,
            unsupported=unsupported,
            stationary=path["visits"] / max(length, 1) if stationary else None,
            cautions=[] if mixes else [_SLOW_MIXING],
        )
        return findings, evidence.used + length

    def _selected(self, block: int | None) -> Flags:
        blocks = np.arange(self._setting.partition.blocks)
        return blocks >= 0 if block is None else blocks == block

    def _left(self, evidence: Evidence) -> int:
        return self._setting.budget - self._reserve - evidence.used

    def _missing(self, evidence: Evidence, blocks: Flags) -> int:
        missing = (evidence.wanted - evidence.seen)[evidence.block]
        return int(missing[blocks[evidence.block]].max(initial=0))

    def _observe(self, evidence: Evidence, policy: Ints, blocks: Flags, length: int) -> None:
        """Each worker runs the next stretch of the one path, and estimates for its own blocks."""
        if length <= 0:
            return
        setting, owner = self._setting, self._choices.owner
        holder = np.where(blocks, setting.partition.worker, -1)
        common = setting.request(setting.knowledge.behaviour(policy, _EXPLORATION), evidence.used)
        held = {int(w): holder[evidence.block] == w for w in np.unique(holder[blocks])}
        requests = {
            worker: common
            | {
                "start": evidence.position,
                "lengths": even_lengths(length, SECTIONS),
                "states": self._states[rows],
                "block": evidence.block[rows],
                "reference": np.append(self._states, -1)[evidence.reference],
                "by_state": evidence.by_state[rows],
                "by_choice": evidence.by_choice[rows[owner]],
                "spread": evidence.spread[rows[owner]],
            }
            for worker, rows in held.items()
        }
        replies = setting.team.call("sampling.estimate", requests)
        for worker, reply in replies.items():
            rows, own = held[worker], (holder == worker) & (reply["reference"] >= 0)
            evidence.by_state[rows] = reply["by_state"]
            evidence.by_choice[rows[owner]] = reply["by_choice"]
            evidence.spread[rows[owner]] = reply["spread"]
            evidence.reference[own] = np.flatnonzero(rows)[reply["reference"][own]]
        evidence.position, evidence.cost = reply["end"], evidence.cost + reply["cost"]
        evidence.visited |= reply["visited"]
        evidence.seen[blocks] += length
        evidence.steps += length
        evidence.used += length

    def _supported(self, evidence: Evidence) -> Flags:
        sums = evidence.sums
        priced = ~np.isnan(self._choices.cost) | (sums.tried >= LEAST_TRIALS)
        sectioned = Spread(evidence.spread).freedom >= SECTIONS // 4
        return (sums.effective_trials >= LEAST_TRIALS) & priced & sectioned

    def _compare(self, evidence: Evidence) -> Comparison:
        choices, sums, spread = self._choices, evidence.sums, Spread(evidence.spread)
        current = choices.chosen(self.policy[self._states])[choices.owner]
        costs, supported = sums.costs(choices), self._supported(evidence)
        worth = sums.worth(choices, costs)
        error = spread.error(sums.segments[choices.owner])
        margin = margins(choices, error, spread.freedom, supported & supported[current])
        return Comparison(worth - worth[current], margin, ROUNDING * (abs(worth) + abs(costs)))

    def _busiest(self, evidence: Evidence) -> Ints:
        """By block, its most visited row; its reference if none was visited."""
        visits, busiest = evidence.sums.visits, evidence.reference.copy()
        rows = np.argsort(-visits, kind="stable")[: np.count_nonzero(visits)]
        blocks, first = np.unique(evidence.block[rows], return_index=True)
        busiest[blocks] = rows[first]
        return busiest

    def _forget(self, evidence: Evidence, blocks: Flags) -> None:
        """Start these blocks' sums anew, each regenerating at its busiest state."""
        evidence.reference[blocks] = self._busiest(evidence)[blocks]
        rows = blocks[evidence.block]
        evidence.by_state[rows] = 0
        evidence.by_choice[rows[self._choices.owner]] = 0
        evidence.spread[rows[self._choices.owner]] = 0
        evidence.seen[blocks] = 0
        evidence.wanted[blocks] = np.minimum(evidence.wanted[blocks], self._setting.longest_path)
