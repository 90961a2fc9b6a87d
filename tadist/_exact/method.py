"""Exact policy iteration, as the coordinator sees it."""

import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from tadist._coordinator.job import Job
from tadist._coordinator.method import CannotContinueError, Outcome, Step
from tadist._cores import usable_cores
from tadist._errors import InputError
from tadist._exact.assessment import Assessment, Precision
from tadist._exact.certificate import Certificate
from tadist._exact.damping import Damping
from tadist._exact.halo import Halo
from tadist._exact.numbering import take_rows
from tadist._exact.worker import KERNEL_MODULES
from tadist._exchange.team import Fields, Team
from tadist._kernels import load_kernels
from tadist._memory import return_freed_memory
from tadist._model.pinned import check_own_rows
from tadist._partitioning.partition import Partition

# Ties within the tolerance can be traded for very long; this many certified rounds are enough.
_CERTIFIED_ROUNDS = 10
_LARGE_MODEL = 500_000  # states; the coordinator keeps no rows that it can make again
_SHARES_IN_TRANSIT = 2  # each takes twice its size in the coordinator
_ROUNDING = "rounding errors keep the bounds from closing any further"


class ExactMethod:
    """Works in ordinary arithmetic until the policy settles, and precisely if that is no proof."""

    service: ClassVar[str] = "exact"
    assessment: Assessment  # once the workers are loaded

    def __init__(self, job: Job, partition: Partition, team: Team) -> None:
        if job.model.continuous and job.options.discount == 0:
            raise InputError("a continuous-time model needs a discount above 0")
        self._job = job
        self._options = options = job.options
        self._team = team
        allowed = np.inf if options.time_limit is None else options.time_limit
        self._deadline = time.perf_counter() + allowed
        self._sends_rows = job.model._is_held
        self.partition = partition
        self.policy = job.progress.policy
        self.certificate = Certificate(0.0, -np.inf, np.inf, np.inf)
        self._is_loaded = self._is_evaluated = self._is_reconsidering = False
        self._policies_seen: set[tuple[int, int]] = set()
        self._certified_rounds = 0
        self._damping = Damping(team, len(job.model))

    @staticmethod
    def load_kernels(on_compile: Callable[[], None]) -> None:
        load_kernels(*KERNEL_MODULES, on_compile=on_compile)

    @property
    def eta(self) -> float:
        return self._options.sign * self.certificate.eta + 0.0  # no negative zero

    @property
    def uncertainty(self) -> float:
        is_estimate = self.assessment.evaluation.evaluator.trouble
        return self.certificate.upper - self.certificate.eta if is_estimate else 0.0

    @property
    def gap(self) -> float | None:
        return self.certificate.distance if np.isfinite(self.certificate.distance) else None

    def load(self, workers: Sequence[int]) -> None:
        team, partition = self._team, self.partition
        at_once = _SHARES_IN_TRANSIT if self._sends_rows else len(workers)
        replies: dict[int, Fields] = {}
        for first in range(0, len(workers), at_once):
            group = workers[first : first + at_once]
            replies |= team.call("exact.load", {worker: self._share(worker) for worker in group})
        if not self._sends_rows:
            for worker, reply in replies.items():
                check_own_rows(self._job.model, partition.states_of(worker), worker, reply)
        if not self._is_loaded:
            home = partition.worker[partition.block]
            self._halo = Halo(team, home, [reply["halo"] for reply in replies.values()])
            self._smallest_cost = min(reply["smallest_cost"] for reply in replies.values())
            self._threads = self._threads_of(list(replies.values()))
        # Everyone, because the others may have gone on to a policy that was never recorded.
        team.call(
            "exact.set_policy",
            {
                worker: {
                    "policy": self.policy[partition.states_of(worker)],
                    "exported": exported,
                    "threads": self._threads[worker],
                }
                for worker, exported in enumerate(self._halo.exported)
            },
        )
        if self._is_loaded:
            self.assessment.restore(workers)
        else:
            self.assessment = Assessment(self._job, partition, team, self._halo, self._deadline)
        self._is_loaded, self._is_evaluated = True, False
        if team.pool.backend != "inline" and len(self.policy) >= _LARGE_MODEL:
            self._job.model._release()
            return_freed_memory()

    def evaluate(self, block: int | None = None) -> None:
        if not (self._is_evaluated and self.assessment.block in (None, block)):
            self._is_evaluated = False
            self.certificate = self.assessment.run(self._accuracy(), block)
            self._is_evaluated = True

    def step(self, block: int | None) -> Step:
        self.evaluate(block)
        if self.assessment.obstacle:
            raise CannotContinueError(self.assessment.obstacle)
        replies = self._improve(block)
        changed = sum(len(reply["states"]) for reply in replies)
        if not changed:
            return Step(changed=0, settled=True, is_round=False)
        policy = self.policy.copy()
        for reply in replies:
            policy[reply["states"]] = reply["actions"]
            self.assessment.rewired |= reply["rewired"]
        self._is_evaluated = False
        self.evaluate(block)
        self.policy = policy
        self._watch_for_cycles()
        return Step(changed=changed, settled=False, is_round=True)

    def is_finished(self) -> bool:
        asked = self._options.tolerance is not None
        if self.assessment.precise and self.certificate.distance <= self._accuracy():
            return self._is_proved()
        return (asked or self._certified_rounds >= _CERTIFIED_ROUNDS) and self._is_proved()

    def reconsider(self) -> bool:
        self.evaluate()
        is_settled = self.certificate.distance <= self._accuracy() and self._is_proved()
        if not (is_settled or self.assessment.precise or self.assessment.obstacle):
            self._raise_precision()
            self._is_reconsidering = True  # remembered, in case a worker is lost just now
            self.evaluate()
        again, self._is_reconsidering = self._is_reconsidering, False
        return again

    def finish(self) -> Outcome:
        self.evaluate()
        assessment, sign = self.assessment, self._options.sign
        if not (self._is_proved() or assessment.is_improvable):
            self.reconsider()  # a limit can come just as the optimum is reached
        classes, evaluator = assessment.classes, assessment.evaluation.evaluator
        initial_state = self._job.model.initial_state
        replies = self._team.broadcast("exact.results")
        gain, potential = (sign * self._joined(replies, key) + 0.0 for key in ("gain", "potential"))
        if len(classes.anchors) == 1:
            potential -= potential[initial_state]
        block_seconds = np.zeros(self.partition.blocks)
        for reply in replies:
            block_seconds[: len(reply["block_seconds"])] += reply["block_seconds"]
        lower, upper = sorted([sign * self.certificate.lower, sign * self.certificate.upper])
        stationary = None
        if self._options.stationary and len(classes.anchors):
            stationary = None if evaluator.trouble else evaluator.stationary(initial_state)
            if stationary is None:
                self._job.notify("The iteration did not find the stationary distribution.")
        return Outcome(
            status="optimal" if self._is_proved() else None,
            eta=self.eta,
            gain=gain,
            potential=potential,
            lower_bound=lower,
            upper_bound=upper,
            stationary=stationary,
            reason=assessment.obstacle or _ROUNDING,
            block_seconds=block_seconds.tolist(),
            details={
                "evaluator": evaluator.name,
                "closed_classes": len(classes.anchors),
                "gain_differs_by_state": classes.several_gains,
            },
        )

    def improvable(self) -> Fields:
        """Where the last evaluation found a better action, and the error of that evaluation."""
        replies = self._team.broadcast("exact.improvable")
        found = {key: np.concatenate([reply[key] for reply in replies]) for key in replies[0]}
        slacks = self._team.broadcast("exact.values.largest_slack")
        return found | {"policy_error": max(reply["largest"] for reply in slacks)}

    def saved_state(self) -> dict[str, Any]:
        return {}

    def _share(self, worker: int) -> Fields:
        model, states = self._job.model, self.partition.states_of(worker)
        fields = {
            "states": states,
            "block": self.partition.block[states],
            "total": len(model),
            "sign": self._options.sign,
            "discount": self._options.discount,
            "continuous": model.continuous,
            "threads": usable_cores() if self._team.pool.backend == "inline" else 1,
        }
        if not self._sends_rows:
            return fields | {"reference": model._reference, "worker": worker}
        if self._team.size == 1:
            return fields | model._rows._asdict()
        if model._is_held:
            return fields | take_rows(model._rows, states, usable_cores())._asdict()
        return fields | model._take(states).rows._asdict()

    def _threads_of(self, loaded: list[Fields]) -> list[int]:
        """A worker has one core, and a run in one process has all.

        Where workers fill a machine, a second thread lets each use a core whose worker is waiting.
        """
        if self._team.pool.backend == "inline":
            return [usable_cores()] * len(loaded)
        crowd = Counter(reply["machine"] for reply in loaded)
        return [2 if crowd[each["machine"]] >= each["cores"] > 1 else 1 for each in loaded]

    def _improve(self, block: int | None) -> list[Fields]:
        """One block takes exactly the paper's step. All together also look ahead."""
        assessment = self.assessment
        if block is not None:
            holder = [int(self.partition.worker[block])]
            return self._team.broadcast("exact.improve", holder, block=block, sweep=False)
        sweep = assessment.is_improvable and not assessment.precise
        if sweep and len(assessment.classes.anchors) <= 1:
            self._is_evaluated = False
            if assessment.evaluation.backups:
                sweep = False
                assessment.evaluation.backups.look_ahead()
            else:
                self._damping.shorten_step()
        return self._team.broadcast("exact.improve", block=None, sweep=sweep)

    def _accuracy(self) -> float:
        """The gap to aim for: within the tolerance, and tighter where gains or costs are small."""
        smallest_gain = abs(self.assessment.classes.gains).min(initial=abs(self.certificate.eta))
        scale = max(smallest_gain, min(1.0, self._smallest_cost))
        return max(self._options.gap_allowed, 1e-15) * scale

    def _is_proved(self) -> bool:
        return self.certificate.holds(self._options.gap_allowed)

    def _raise_precision(self) -> None:
        self.assessment.precision = Precision(self.assessment.precision + 1)
        self._is_evaluated = False
        self._policies_seen.clear()

    def _watch_for_cycles(self) -> None:
        """Exact policy iteration never returns to a policy; if this one does, rounding rules."""
        self._certified_rounds += self._is_proved()
        digest = zlib.crc32(self.policy.data), int(self.policy.sum())
        if digest not in self._policies_seen:
            self._policies_seen.add(digest)
        elif self.assessment.precision == Precision.SHARP:
            self.assessment.obstacle = _ROUNDING
        else:
            self._raise_precision()

    def _joined(self, replies: list[Fields], key: str) -> np.ndarray:
        if len(replies) == 1:
            return replies[0][key]
        whole = np.empty(len(self.policy))
        for worker, reply in enumerate(replies):
            whole[self.partition.states_of(worker)] = reply[key]
        return whole
