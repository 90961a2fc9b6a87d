"""Exact policy iteration, as the coordinator sees it."""

import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from tadist._algorithms.method import CannotContinueError, Outcome, Step
from tadist._arrays import Floats, Ints
from tadist._blocks.halo import Halo
from tadist._blocks.numbering import take_rows
from tadist._core.job import Job
from tadist._cores import usable_cores
from tadist._errors import InputError
from tadist._exact.assessment import Assessment, Report
from tadist._exact.damping import Damping
from tadist._exact.improver import KERNEL_MODULES
from tadist._exact.prover import Proof, Prover, require_rational
from tadist._exchange.group import Fields, Team
from tadist._graph.partition import Partition
from tadist._kernels import load_kernels
from tadist._memory import return_freed_memory
from tadist._model.model import model_of_rows
from tadist._model.rows import Rows
from tadist._proof.certificate import Bounds, Certificate, verdict
from tadist._proof.slacks import CostRange

# Ties within the tolerance can be traded for very long; this many such rounds are enough.
_TIED_ROUNDS = 10
_MOST_REROUTINGS = 10
_LARGE_MODEL = 500_000  # states; the coordinator keeps no rows that it can make again
_SHARES_IN_TRANSIT = 2  # each takes twice its size in the coordinator
_ROUNDING = "rounding errors keep the bounds from closing any further"
_TOO_LARGE = "the model is too large to go on in fractions"
_PROOF_KERNELS = (
    "tadist._graph.end_components",
    "tadist._proof.graph_bounds",
    "tadist._proof.margins",
)


class ExactMethod:
    """Works in floats until the policy settles, then in pairs of floats, then in fractions."""

    service: ClassVar[str] = "exact"
    assessment: Assessment  # once the workers are loaded

    def __init__(self, job: Job, partition: Partition, team: Team) -> None:
        if job.model.continuous and job.options.discount == 0:
            raise InputError("a continuous-time model needs a discount above 0")
        if job.options.exact:
            require_rational(job.model, job.options)
        self._job = job
        self._options = options = job.options
        self._team = team
        allowed = np.inf if options.time_limit is None else options.time_limit
        self._deadline = time.perf_counter() + allowed
        self._sends_rows = job.model.storage.is_held
        self.partition = partition
        self.policy = job.progress.policy
        self._prover = Prover(job.model, options, self._deadline, _total_costs)
        self._report = Report(0.0)
        self._proof: Proof | None = None  # of the present evaluation, where one pass is too wide
        self._rational: Proof | None = None
        self._proposal: Ints | None = None  # the next policy, found by other means than a step
        self._has_tried_fractions = False
        self._reroutings, self._smallest_gain = 0, 0.0
        self._is_loaded = self._is_evaluated = self._is_reconsidering = False
        self._policies_seen: set[tuple[int, int]] = set()
        self._tied_rounds = 0
        self._damping = Damping(team, len(job.model))

    @staticmethod
    def load_kernels(on_compile: Callable[[], None]) -> None:
        load_kernels(*KERNEL_MODULES, *_PROOF_KERNELS, on_compile=on_compile)

    @property
    def certificate(self) -> Certificate:
        report = self._report
        if self._proof or not report.slacks:
            return self._proof.certificate if self._proof else Certificate()
        return report.slacks.certificate(report.eta, self._costs, self._is_discounted)

    @property
    def eta(self) -> float:
        cost, certificate = self._report.eta, self.certificate
        if self._proof:
            cost = self._proof.gain[self._job.model.initial_state]
        cost = np.fmin(np.fmax(cost, certificate.lower), certificate.upper)
        return float(self._options.sign * cost + 0.0)  # no negative zero

    @property
    def gap(self) -> float | None:
        distance = self.certificate.distance
        return distance if np.isfinite(distance) else None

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
            self._costs = CostRange.joined([reply["costs"] for reply in replies.values()])
            if self._job.is_auxiliary:
                self._costs = self._costs._replace(unit=1.0)
            self._threads = self._threads_of(list(replies.values()))
        # Everyone, because the others may have gone on to a policy that was never recorded.
        self._set_policy(self.policy)
        if self._is_loaded:
            self.assessment.restore(workers)
        else:
            self.assessment = Assessment(self._job, partition, team, self._halo, self._deadline)
        self._is_loaded, self._is_evaluated = True, False
        if team.pool.backend != "inline" and len(self.policy) >= _LARGE_MODEL:
            self._job.model.storage.release()
            return_freed_memory()

    def evaluate(self, block: int | None = None) -> None:
        if not (self._is_evaluated and self.assessment.block in (None, block)):
            self._is_evaluated = False
            self._report = self.assessment.run(self._accuracy(), block)
            self._is_evaluated, self._proof = True, None
            slacks = self._report.slacks
            self._smallest_gain = slacks.smallest_gain if slacks else abs(self._report.eta)

    def step(self, block: int | None) -> Step:
        self.evaluate(block)
        assessment = self.assessment
        if assessment.refusal:
            raise CannotContinueError(assessment.refusal)
        if self._proposal is not None:
            return self._take_proposal(self._proposal)
        replies = [] if assessment.obstacle else self._improve(block)
        changed = sum(len(reply["states"]) for reply in replies)
        if not changed:
            return Step(changed=0, settled=True, is_round=False)
        policy = self.policy.copy()
        for reply in replies:
            policy[reply["states"]] = reply["actions"]
            assessment.rewired |= reply["rewired"]
        self._is_evaluated = False
        self.evaluate(block)
        self.policy = policy
        self._tied_rounds += self._looks_optimal()
        self._watch_for_cycles()
        return Step(changed=changed, settled=False, is_round=True)

    def is_finished(self) -> bool:
        options = self._options
        if self._proof and self._proof is self._rational:
            return True
        if options.target is not None and self._report.eta <= options.sign * options.target:
            self.evaluate()
            if self._status() == "stopped":
                self._prove()
            if self._status() != "stopped":
                return True
        is_due = options.tolerance is not None or self._tied_rounds >= _TIED_ROUNDS
        if (is_due or self.assessment.precise) and self._looks_optimal():
            self._tied_rounds = 0
            self._prove_if_useful()
        return (is_due or self.assessment.precise) and self._status() == "optimal"

    def reconsider(self) -> bool:
        self.evaluate()
        assessment = self.assessment
        self._prove_if_useful()
        if self._status() == "optimal":
            return False
        if not (assessment.precise or assessment.obstacle or self._is_proved()):
            self._raise_precision()
            return True
        if self._proof and self._proof.rerouted is not None and self._reroutings < _MOST_REROUTINGS:
            self._reroutings += 1
            self._proposal = self._proof.rerouted
        else:
            self._try_fractions()
        return self._proposal is not None

    def finish(self) -> Outcome:
        self.evaluate()
        assessment, sign = self.assessment, self._options.sign
        self._prove_if_useful()
        # A limit can come just as the optimum is reached.
        if not (self._is_proved() or assessment.is_improvable or assessment.precise):
            self._raise_precision()
            self.evaluate()
            self._prove_if_useful()
        if self._options.exact and self._is_proved():
            self._try_fractions()
        classes, evaluator = assessment.classes, assessment.evaluation.evaluator
        initial_state = self._job.model.initial_state
        replies = self._team.broadcast("exact.results")
        if proof := self._proof:
            gain, potential, bounds = proof.gain, proof.potential, proof.bounds
        else:
            gain, potential = (self._joined(replies, key) for key in ("gain", "potential"))
            bounds = self._quick_bounds(gain)
            gain = np.fmin(np.fmax(gain, bounds.lower), bounds.upper)
        gain, potential = sign * gain + 0.0, sign * potential + 0.0
        if len(classes.anchors) == 1:
            with np.errstate(invalid="ignore"):
                potential -= potential[initial_state]
            potential[initial_state] = 0
        block_seconds = np.zeros(self.partition.blocks)
        for reply in replies:
            block_seconds[: len(reply["block_seconds"])] += reply["block_seconds"]
        certificate = self.certificate
        lower, upper = sorted([sign * certificate.lower + 0.0, sign * certificate.upper + 0.0])
        stationary = None
        if self._options.stationary and len(classes.anchors):
            stationary = None if evaluator.trouble else evaluator.stationary(initial_state)
            if stationary is None:
                self._job.notify("The stationary distribution could not be found.")
        causes = [None if self._is_proved() else assessment.obstacle or _ROUNDING]
        causes += [_TOO_LARGE] * (self._has_tried_fractions and not self._rational)
        details = {
            "evaluator": evaluator.name,
            "closed_classes": len(classes.anchors),
            "gain_differs_by_state": classes.several_gains,
        }
        if self._options.exact:
            details["eta_fraction"] = proof and proof.eta_fraction
        return Outcome(
            status=self._status(),
            eta=self.eta,
            gain=gain,
            potential=potential,
            lower_bound=lower,
            upper_bound=upper,
            bounds=bounds,
            stationary=stationary,
            reason=", and ".join(filter(None, causes)),
            block_seconds=block_seconds.tolist(),
            details=details,
        )

    def improvable(self) -> Fields:
        """Where the last evaluation found a better action."""
        replies = self._team.broadcast("exact.improvable")
        return {key: np.concatenate([reply[key] for reply in replies]) for key in replies[0]}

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
            return fields | {"reference": model.reference, "worker": worker}
        if self._team.size == 1:
            return fields | model.storage.rows._asdict()
        if model.storage.is_held:
            return fields | take_rows(model.storage.rows, states, usable_cores())._asdict()
        return fields | model.storage.take(states).rows._asdict()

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

    def _set_policy(self, policy: Ints) -> None:
        requests = {
            worker: {
                "policy": policy[self.partition.states_of(worker)],
                "exported": exported,
                "threads": self._threads[worker],
            }
            for worker, exported in enumerate(self._halo.exported)
        }
        self._team.call("exact.set_policy", requests)

    def _take_proposal(self, policy: Ints) -> Step:
        self._set_policy(policy)
        self._is_evaluated, self.assessment.rewired = False, True
        self.evaluate()
        proof = self._rational or self._careful_proof(policy)
        changed = int(np.count_nonzero(policy != self.policy))
        self.policy, self._proposal, self._proof = policy, None, proof
        return Step(changed=changed, settled=False, is_round=True)

    @property
    def _is_discounted(self) -> bool:
        return self._options.discount is not None

    def _accuracy(self) -> float:
        """The gap to aim for: the tolerance of the state with the smallest gain."""
        scale = np.fmax(self._smallest_gain, self._costs.unit)
        return float(max(self._options.gap_allowed, 1e-15) * scale)

    def _looks_optimal(self) -> bool:
        return self._report.likely_gap <= self._accuracy()

    def _status(self) -> str:
        options = self._options
        target = None if options.target is None else options.sign * options.target
        status = verdict(self.certificate, options.gap_allowed, target)
        lacks_fraction = options.exact and not (self._proof and self._proof.eta_fraction)
        return "stopped" if status == "optimal" and lacks_fraction else status

    def _is_proved(self) -> bool:
        return verdict(self.certificate, self._options.gap_allowed) == "optimal"

    def _prove_if_useful(self) -> None:
        """With one gain, more precision is the cheaper way to a proof, and is tried first."""
        self.evaluate()
        assessment = self.assessment
        has_settled = assessment.precise and (self._looks_optimal() or not assessment.is_improvable)
        if assessment.classes.several_gains or assessment.obstacle or has_settled:
            self._prove()

    def _prove(self) -> None:
        self.evaluate()
        if self._rational and (self._rational.policy == self.policy).all():
            self._proof = self._rational
        elif not (self._proof or self._is_proved() or self._job.is_auxiliary):
            self._proof = self._careful_proof(self.policy)

    def _careful_proof(self, policy: Ints) -> Proof:
        replies = self._team.broadcast("exact.tables")
        gain, potential = (self._joined(replies, key) for key in ("gain", "potential"))
        assessment = self.assessment
        return self._prover.careful(
            policy,
            (gain, potential),
            self._quick_bounds(gain.sum(axis=0) if assessment.precise else gain[0]),
            self._costs.unit,
            precise=assessment.precise,
            may_be_optimal=self._looks_optimal() or not assessment.is_improvable,
        )

    def _quick_bounds(self, gain: Floats) -> Bounds:
        assert self._report.slacks
        return self._report.slacks.bounds(gain, self._costs, self._is_discounted)

    def _try_fractions(self) -> None:
        if not (self._has_tried_fractions or self._job.is_auxiliary):
            self._rational, self._has_tried_fractions = self._prover.rational(self.policy), True
        if self._rational and (self._rational.policy == self.policy).all():
            self._proof = self._rational
        elif self._rational:
            self._proposal = self._rational.policy

    def _raise_precision(self) -> None:
        self.assessment.precise, self._is_evaluated = True, False
        self._policies_seen.clear()

    def _watch_for_cycles(self) -> None:
        """Exact policy iteration never returns to a policy; if this one does, rounding rules."""
        digest = zlib.crc32(self.policy.data), int(self.policy.sum())
        if digest not in self._policies_seen:
            self._policies_seen.add(digest)
        elif self.assessment.precise:
            self.assessment.obstacle = _ROUNDING
        else:
            self._raise_precision()

    def _joined(self, replies: list[Fields], key: str) -> np.ndarray:
        if len(replies) == 1:
            return replies[0][key]
        whole = np.empty((*replies[0][key].shape[:-1], len(self.policy)))
        for worker, reply in enumerate(replies):
            whole[..., self.partition.states_of(worker)] = reply[key]
        return whole


def _total_costs(rows: Rows) -> Floats:
    """The last state is the only closed class and costs nothing, so potentials are totals."""
    from tadist._core.job import run_job
    from tadist._core.options import Options
    from tadist._core.progress import Progress
    from tadist._model.model import Model

    model = model_of_rows(rows, initial_state=rows.states - 1)
    options, start = Options(tolerance=0.1, max_rounds=100), np.zeros(rows.states, np.int32)
    job = Job(model=model, options=options, progress=Progress(start), is_auxiliary=True)
    return run_job(job).potential
