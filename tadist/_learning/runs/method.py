"""The pooled estimator under the coordinator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from tadist._algorithms.method import Limits, Outcome, Round, Visit
from tadist._arrays import Ints
from tadist._core.job import Job
from tadist._errors import InputError
from tadist._exchange.group import WorkerGroup
from tadist._graph.partition import Partition, restarts
from tadist._learning.estimate import Rules
from tadist._learning.gaps import filled, wary
from tadist._learning.polish import exact_optimum
from tadist._learning.runs.data import Data
from tadist._learning.runs.gathering import Gatherer
from tadist._learning.runs.measuring import AMPLE_STEPS, measured
from tadist._learning.verdict import Earnings, findings, undecided
from tadist._model.simulator import SimulatedModel
from tadist._sampling.budget import Budget
from tadist._sampling.earnings import exact_eta
from tadist._sampling.model_system import ModelSystem
from tadist._sampling.simulator_system import SimulatorSystem
from tadist._sampling.system import System
from tadist._total.goals import end_states

_RESERVE_DIVISOR = 10  # of the budget, to measure the final policy
_BEYOND_DOUBT = 4.5  # standard errors, since a run looks many times
_FILLS_GAPS, _SOLVED_FOR = "fills_gaps", "solved_for"  # names in a checkpoint


class LearningMethod:
    """A visit gathers a batch of data. A round ends with the best policy of the model they imply.

    Every decision rests on all data, so the blocks and the schedule play no part in it.
    """

    kernels: ClassVar[Sequence[str]] = ()  # only a model needs any, and its source loads them

    def __init__(self, job: Job, partition: Partition, workers: WorkerGroup) -> None:
        job.model = model = job.model.held()
        options, saved = job.options, dict(job.progress.method_state)
        self._options, self._seed = options, int(options.seed)
        self._budget = Budget.of(model, options)
        self._system: System = (
            SimulatorSystem(job, workers, saved)
            if isinstance(model, SimulatedModel)
            else ModelSystem(job, workers)
        )
        rules = Rules(self._system.clock, must_end=bool(options.goal))
        paths = _paths(job, partition)
        self._data = Data.restored(self._system, rules, paths, saved, model.initial_state + 1)
        self._policy: Ints = np.append(0, job.progress.policy).astype(np.int32)
        self._fills_gaps = bool(saved.get(_FILLS_GAPS, not self._policy.any()))
        self._most = self._budget.total - self._budget.total // _RESERVE_DIVISOR  # to learn from
        self._gatherer = Gatherer(self._system, self._seed, self._most)
        self._planned = self._policy  # the best one so far, within a round
        self._is_within_round = False
        self._is_solved = saved.get(_SOLVED_FOR) == self._budget.total
        self._may_look = True  # at the target, which is measured once a round at most
        self._on_target: tuple[Data, Earnings] | None = None

    def load(self, which: Sequence[int]) -> None:
        self._system.load(which)

    def begin(self) -> Round:
        if not self._data.used:
            self._system.keep_first(len(self._policy))
            self._keep(self._gatherer.opened(self._data, self._round_end()))
        return self._round(0)

    def visit(self, block: int | None, limits: Limits) -> Visit:
        if self._data.used < (until := self._round_end()):
            self._system.keep_first(len(self._policy))
            data, self._planned = self._gatherer.gathered(self._data, self._planned, until)
            self._keep(data)
        self._is_within_round = self._data.used < until
        rounds = [] if self._is_within_round else [self._round(self._decide())]
        return Visit(rounds, is_finished=False)

    def _decide(self) -> int:
        """Returns how many states got a new action."""
        data, estimate, before = self._data, self._data.estimate, self._policy
        dynamics = wary(estimate, estimate.own(self._planned), self._system.choices, data.is_known)
        policy = data.changed(before, dynamics.optimised(estimate.own(self._planned))[0])
        if is_last := data.used >= self._most or self._is_clear(policy):
            own = exact_optimum(estimate, estimate.own(policy), dynamics.cost)
            policy = data.changed(policy, own)
        if self._fills_gaps:
            policy = filled(policy, self._system.choices, data.is_known)
        self._policy = self._planned = policy
        self._is_solved, self._may_look = is_last, True
        return int(np.sum(policy != before))

    def can_stop(self) -> bool:
        return self._is_solved or self._meets_target()

    def reconsider(self) -> bool:
        return not self._is_solved

    def finish(self) -> Outcome:
        options = self._options
        if self._is_within_round:  # time is up, but the steps so far should not be wasted
            self._decide()
            self._is_solved = self._is_within_round = False
        data, earnings = self._on_target or self._measured()
        policy, (model, states) = data.extended(self._policy), self._system.described()
        found = findings(
            data.estimate,
            policy,
            earnings,
            choices=self._system.choices,
            states=states,
            misfits=data.fit.misfits,
            seed=self._seed,
            stationary=options.stationary,
        )
        choices = self._system.choices.of(states)
        if options.total:
            found = found.ending_in(end_states(model, options.goal), choices)
        status = "estimated" if self._is_solved else "stopped"
        outcome = found.outcome(
            model,
            choices,
            sign=options.sign,
            status="target_reached" if self._is_good_enough(earnings) else status,
            transitions=data.used,
            details={
                "estimator": "pooled",
                "sampling": "restart" if data.restarts else "path",
                "exact_eta": exact_eta(model, options, policy[states]),
            },
        )
        return replace(outcome, model=model, policy=policy[states])

    def saved_state(self) -> dict[str, Any]:
        own = {_FILLS_GAPS: self._fills_gaps, _SOLVED_FOR: self._is_solved * self._budget.total}
        return self._data.saved() | self._system.saved() | own

    def _round(self, changed: int) -> Round:
        gain = self._data.estimate.chain(self._policy).gain
        return Round(self._policy[1:], changed, self._options.sign * gain)

    def _round_end(self) -> int:
        return min(self._budget.round_end(self._data.used), self._most)

    def _keep(self, data: Data) -> None:
        self._data = data
        self._policy, self._planned = data.extended(self._policy), data.extended(self._planned)

    def _measured(self) -> tuple[Data, Earnings]:
        """A run that ends early measures for as long as it has learned, unless it was cut short."""
        self._system.keep_first(len(self._policy))
        used, total = self._data.used, self._budget.total
        size = used if self._is_solved else used // (_RESERVE_DIVISOR - 1)
        size = max(min(max(size, AMPLE_STEPS), total - self._most, total - used), 0)
        return measured(self._data, self._policy, size, self._seed)

    def _is_clear(self, policy: Ints) -> bool:
        """Only known links can be ruled out. An unseen one may be rare and dear."""
        estimate = self._data.estimate
        if not (estimate.cells.knows_links and estimate.cells.seen.all()):
            return False
        return not undecided(estimate, estimate.chain(policy), self._seed, _BEYOND_DOUBT).any()

    def _is_good_enough(self, earnings: Earnings) -> bool:
        """By the whole of its interval: an estimate has no certificate."""
        return earnings.interval is not None and earnings.interval[1] <= self._options.target_cost

    def _meets_target(self) -> bool:
        """Fresh steps that fail to show it are kept as data."""
        target, reserve = self._options.target_cost, self._budget.total - self._most
        if self._may_look and np.isfinite(target) and self._data.used + reserve < self._most:
            chain = self._data.estimate.chain(self._policy)
            if chain.gain < target:
                data, earnings = self._measured()
                if self._is_good_enough(earnings):
                    self._on_target = data, earnings
                else:
                    self._keep(data)
        self._may_look = False
        return self._on_target is not None


def _paths(job: Job, partition: Partition) -> int:
    if restarts(job.model, job.options):
        return 0
    if not isinstance(job.model, SimulatedModel) or job.model.is_restartable:
        return partition.blocks
    if job.options.sampling == "restart":
        raise InputError(
            f"{job.model.name} can only go on from its own state, so it needs --sampling path"
        )
    if partition.blocks > 1:
        job.notify(f"{job.model.name} keeps a state of its own, so it runs as one path.")
    return 1
