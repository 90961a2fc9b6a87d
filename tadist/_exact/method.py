"""Exact policy iteration, as the coordinator sees it."""

import time
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tadist._coordinator.job import Job
from tadist._coordinator.method import CannotContinueError, Outcome, Step
from tadist._coordinator.options import DEFAULT_TOLERANCE
from tadist._elimination.evaluator import EliminationEvaluator
from tadist._errors import InputError
from tadist._exact.certificate import Certificate, certify, certify_lasting
from tadist._exact.choice import Choice, choose, if_feasible
from tadist._exact.classes import Classes
from tadist._exact.end_components import end_components
from tadist._exact.evaluation import Evaluation
from tadist._exact.halo import Halo
from tadist._exact.worker import KERNEL_MODULES
from tadist._exchange.team import Fields, Team
from tadist._iterative.evaluator import IterativeEvaluator
from tadist._kernels import load_kernels
from tadist._partitioning.partition import Partition

_SWEEPS = 8
# Ties within the tolerance can be traded for very long; this many certified rounds are enough.
_CERTIFIED_ROUNDS = 10


class ExactMethod:
    """Works in ordinary arithmetic until the policy settles, and precisely if that is no proof."""

    service: ClassVar[str] = "exact"
    uncertainty = 0.0

    def __init__(self, job: Job, partition: Partition, team: Team) -> None:
        if job.model.continuous and job.options.discount == 0:
            raise InputError("a continuous-time model needs a discount above 0")
        self._job = job
        self._options = options = job.options
        self.partition = partition
        self._team = team
        self._tolerance = DEFAULT_TOLERANCE if options.tolerance is None else options.tolerance
        self._deadline = time.perf_counter() + (options.time_limit or np.inf)
        self.policy = job.progress.policy
        self.certificate = Certificate(0.0, -np.inf, np.inf, np.inf)
        self.choice: Choice | None = None
        self._precise = False
        self._is_evaluated = False
        self._rewired = True
        self._obstacle: str | None = None
        self._policies_seen: set[tuple[int, int]] = set()
        self._certified_rounds = 0

    @staticmethod
    def load_kernels(on_compile: Callable[[], None]) -> None:
        load_kernels(*KERNEL_MODULES, on_compile=on_compile)

    @property
    def eta(self) -> float:
        return self._options.sign * self.certificate.eta + 0.0  # no negative zero

    @property
    def gap(self) -> float | None:
        return self.certificate.distance if np.isfinite(self.certificate.distance) else None

    def load(self, workers: Sequence[int]) -> None:
        team, partition = self._team, self.partition
        replies = team.call("exact.load", {worker: self._share(worker) for worker in workers})
        if self.choice is None:
            home = partition.worker[partition.block]
            self._halo = Halo(team, home, [reply["halo"] for reply in replies.values()])
            self._smallest_cost = min(reply["smallest_cost"] for reply in replies.values())
        # Everyone, because the others may have gone on to a policy that was never recorded.
        team.call(
            "exact.set_policy",
            {
                worker: {"policy": self.policy[partition.states_of(worker)], "exported": exported}
                for worker, exported in enumerate(self._halo.exported)
            },
        )
        self._is_evaluated, self._rewired = False, True
        if self.choice is None:
            self._choose_evaluator()
        else:
            self._evaluation.evaluator.restore(workers)

    def evaluate(self) -> None:
        if not self._is_evaluated:
            self.certificate = self._evaluate()

    def step(self, block: int | None) -> Step:
        self.evaluate()
        if self._obstacle:
            raise CannotContinueError(self._obstacle)
        holders = None if block is None else [int(self.partition.worker[block])]
        sweeps = _SWEEPS if block is None and not self._precise else 0
        replies = self._team.broadcast("exact.improve", holders, block=block, sweeps=sweeps)
        changed = sum(len(reply["states"]) for reply in replies)
        if not changed:
            return Step(changed=0, settled=True, is_round=False)
        policy = self.policy.copy()
        for reply in replies:
            policy[reply["states"]] = reply["actions"]
            self._rewired |= reply["rewired"]
        self.certificate = self._evaluate()
        self.policy = policy
        self._watch_for_cycles()
        return Step(changed=changed, settled=False, is_round=True)

    def is_finished(self) -> bool:
        if self._precise and self.certificate.distance <= self._accuracy():
            return True
        asked = self._options.tolerance is not None
        enough = asked or self._certified_rounds >= _CERTIFIED_ROUNDS
        return enough and self.certificate.holds(self._tolerance) and self._is_trustworthy()

    def reconsider(self) -> bool:
        self.evaluate()
        if self._precise or self._obstacle:
            return False
        if self.certificate.distance <= self._accuracy() and self._is_trustworthy():
            return False
        self._turn_precise()
        self.evaluate()
        return True

    def finish(self) -> Outcome:
        self.evaluate()
        options, certificate, sign = self._options, self.certificate, self._options.sign
        initial_state = self._job.model.initial_state
        replies = self._team.broadcast("exact.results")
        gain, potential = (sign * self._joined(replies, key) + 0.0 for key in ("gain", "potential"))
        if len(self._classes.anchors) == 1:
            potential -= potential[initial_state]
        block_seconds = np.zeros(self.partition.blocks)
        for reply in replies:
            block_seconds[: len(reply["block_seconds"])] += reply["block_seconds"]
        lower, upper = sorted([sign * certificate.lower, sign * certificate.upper])
        evaluator = self._evaluation.evaluator
        proved = certificate.holds(self._tolerance) and self._is_trustworthy()
        wants_stationary = options.stationary and options.discount is None and not evaluator.trouble
        return Outcome(
            status="optimal" if proved else None,
            eta=self.eta,
            gain=gain,
            potential=potential,
            lower_bound=lower,
            upper_bound=upper,
            stationary=evaluator.stationary(initial_state) if wants_stationary else None,
            reason=self._obstacle or "rounding errors keep the bounds from closing any further",
            block_seconds=block_seconds.tolist(),
            details={
                "evaluator": evaluator.name,
                "closed_classes": len(self._classes.anchors),
                "gain_differs_by_state": self._classes.several_gains,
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
        }
        if not model._is_held:
            return fields | {"reference": model._reference}
        rows = model._rows if self._team.size == 1 else model._rows.take(states)
        return fields | rows._asdict()

    def _choose_evaluator(self) -> None:
        team, options = self._team, self._options
        self._classes = classes = Classes(team, self._halo)
        self.elimination = EliminationEvaluator(
            team, self._halo, classes, self.partition.is_dissected, options.memory_limit
        )
        iterative = IterativeEvaluator(team, self._halo, classes, self._deadline)
        self._evaluation = Evaluation(team, self._halo, classes, iterative)
        choice = choose(options.evaluator, team, len(self.policy), self.elimination)
        if choice.eliminate:
            self._evaluation.evaluator = self.elimination
        elif options.evaluator == "elimination":
            self._obstacle = choice.reason
        self.choice = choice

    def _evaluate(self) -> Certificate:
        self._is_evaluated = False
        evaluator, discounted = self._evaluation.evaluator, self._options.discount is not None
        if self._precise:
            self._team.broadcast("exact.values.set_precise")
        if self._rewired and not discounted:
            self._classes.find(keep_anchors=evaluator.is_direct)
        self._rewired = False
        accuracy = self._accuracy()
        self._evaluation.run(accuracy / 50, self._precise, None)
        if evaluator.trouble and self._fall_back(evaluator.trouble):
            return self._evaluate()
        replies = self._team.broadcast(
            "exact.assess",
            initial_state=self._job.model.initial_state,
            least_advantage=accuracy / 10 if self._precise or not evaluator.is_direct else 0.0,
            block=None,
        )
        certificate = certify(replies, discounted)
        if not self._evaluation.is_resolved and np.isfinite(certificate.distance):
            certificate = self._certify_lasting() or certificate
        self._is_evaluated = True
        return certificate

    def _certify_lasting(self) -> Certificate | None:
        """Transient states can take longer to leave than any arithmetic resolves."""
        classes, model = self._classes, self._job.model
        has_one_gain = len(classes.gains) and not classes.several_gains
        if not (has_one_gain and classes.any_transient and model._is_held):
            return None
        requests = {
            worker: {"stays": self._stays[model._rows.choices_of(self.partition.states_of(worker))]}
            for worker in self._team.everyone
        }
        replies = self._team.call("exact.assess_lasting", requests)
        return certify_lasting(classes.gains[0], list(replies.values()))

    @cached_property
    def _stays(self) -> np.ndarray:
        return end_components(self._job.model._rows)[1]

    def _fall_back(self, trouble: str) -> bool:
        """Turn from iteration to elimination if that is allowed and possible."""
        if self._options.evaluator == "auto" and time.perf_counter() < self._deadline:
            choice = if_feasible(self.elimination, trouble)
            if choice.eliminate:
                self._job.notify(f"Turning to elimination: {trouble}.")
                self.choice, self._evaluation.evaluator = choice, self.elimination
                return True
            trouble = f"{trouble}, and {choice.reason}"
        self._obstacle = self._obstacle or trouble
        return False

    def _accuracy(self) -> float:
        """The gap to aim for: within the tolerance, and tighter where all costs are tiny."""
        scale = max(abs(self.certificate.eta), min(1.0, self._smallest_cost))
        return max(self._tolerance, 1e-15) * scale

    def _is_trustworthy(self) -> bool:
        """Whether the first optimality equation was checked finely enough."""
        return self._precise or not self._evaluation.has_long_transient()

    def _turn_precise(self) -> None:
        self._precise, self._is_evaluated = True, False
        self._policies_seen.clear()

    def _watch_for_cycles(self) -> None:
        """Exact policy iteration never returns to a policy; if this one does, rounding rules."""
        self._certified_rounds += self.certificate.holds(self._tolerance)
        digest = zlib.crc32(self.policy.data), int(self.policy.sum())
        if digest not in self._policies_seen:
            self._policies_seen.add(digest)
        elif self._precise:
            self._obstacle = "rounding errors make the policy go round in a cycle"
        else:
            self._turn_precise()

    def _joined(self, replies: list[Fields], key: str) -> np.ndarray:
        if len(replies) == 1:
            return replies[0][key]
        whole = np.empty(len(self.policy))
        for worker, reply in enumerate(replies):
            whole[self.partition.states_of(worker)] = reply[key]
        return whole
