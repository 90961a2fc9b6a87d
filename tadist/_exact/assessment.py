"""From the workers' current policy to its certificate, with whichever evaluator can do it."""

import time
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from tadist._coordinator.job import Job
from tadist._elimination.evaluator import EliminationEvaluator
from tadist._exact.certificate import Certificate, certify, certify_lasting, rounding_floor
from tadist._exact.choice import choose, if_feasible
from tadist._exact.classes import Classes
from tadist._exact.components import components_of
from tadist._exact.end_components import end_components
from tadist._exact.evaluation import Evaluation
from tadist._exact.halo import Halo
from tadist._exchange.team import Team
from tadist._iterative.backups import Backups
from tadist._iterative.evaluator import IterativeEvaluator
from tadist._model.rows import Rows
from tadist._partitioning.partition import Partition

_GOAL = 1 / 50  # of the gap, for the error of an evaluation
_LEAST_STATES_FOR_PARTS = 5000  # below this, evaluating only one block saves nothing


class Precision(IntEnum):
    ORDINARY = 0
    PRECISE = 1  # double-double arithmetic, in which gains are told apart finely on cycles
    SHARP = 2  # and in every other state too


class Assessment:
    def __init__(
        self, job: Job, partition: Partition, team: Team, halo: Halo, deadline: float
    ) -> None:
        options = job.options
        self._job = job
        self._partition = partition
        self._team = team
        self._deadline = deadline
        self.classes = classes = Classes(team, halo)
        self.elimination = EliminationEvaluator(
            team, halo, classes, partition.is_dissected, options.memory_limit
        )
        self.choice = choose(options.evaluator, team, len(job.model), self.elimination)
        iterative = IterativeEvaluator(team, halo, classes, deadline)
        evaluator = self.elimination if self.choice.eliminate else iterative
        backups = None
        if self.choice.fills_in:
            backups = Backups(team, halo, classes, _GOAL * options.gap_allowed)
        self.evaluation = Evaluation(team, halo, classes, evaluator, backups)
        refused = options.evaluator == "elimination" and not self.choice.eliminate
        self.obstacle = self.choice.reason if refused else None  # why the run cannot go on
        if self.choice.is_forced and not refused:
            job.notify(f"Iterating, which may be slow: {self.choice.reason}.")
        self.precision = Precision.ORDINARY
        self.rewired = True  # whether the closed classes may have changed
        self.is_improvable = False
        self.block: int | None = None  # the only one whose values are up to date, if not all

    @property
    def precise(self) -> bool:
        return self.precision > Precision.ORDINARY

    def run(self, accuracy: float, block: int | None) -> Certificate:
        """Evaluate, and find the better actions. With `block`, the bounds may be left open."""
        evaluator, discounted = self.evaluation.evaluator, self._job.options.discount is not None
        if self.precise:
            self._set_precise()
        if self.rewired and not discounted:
            self.classes.find(keep_anchors=evaluator.is_direct)
        self.rewired = False
        self.block = block if self._can_spare_other_blocks() else None
        self.evaluation.run(_GOAL * accuracy, self.precise, self.block)
        if evaluator.trouble and self._fall_back(evaluator.trouble):
            return self.run(accuracy, block)
        replies = self._team.broadcast(
            "exact.assess",
            initial_state=self._job.model.initial_state,
            least_advantage=accuracy / 10 if self.precise or not evaluator.is_direct else 0.0,
            block=self.block,
        )
        self.is_improvable = any(reply["improvable"] for reply in replies)
        if self.block is not None:
            return Certificate(float(self.classes.gains[0]), -np.inf, np.inf, np.inf)
        certificate = certify(replies, discounted, self.evaluation.settling)
        if not self.evaluation.is_resolved and np.isfinite(certificate.distance):
            certificate = self._certify_lasting() or certificate
        if self.precise and self._job.options.tolerance is None:
            return replace(certificate, floor=rounding_floor(replies))
        # Round a cycle, a drift too small for one float can add up to a whole change of class.
        is_doubtful = not self.precise and self.classes.several_gains and self._cyclic.any()
        return replace(certificate, is_doubtful=bool(is_doubtful))

    def restore(self, workers: Sequence[int]) -> None:
        """After these workers were replaced."""
        self.elimination.restore(workers)
        self.rewired = True

    def _set_precise(self) -> None:
        fine = np.ones(len(self._job.model), bool)
        if self.classes.several_gains and self.precision < Precision.SHARP:
            fine = self._cyclic
        requests = {w: {"fine": fine[self._partition.states_of(w)]} for w in self._team.everyone}
        self._team.call("exact.values.set_precise", requests)

    @cached_property
    def _cyclic(self) -> np.ndarray:
        """The states that some policy can come back to from another; all, if the rows are away."""
        model = self._job.model
        if not model._is_held:
            return np.ones(len(model), bool)
        return components_of(model._rows).is_cyclic

    def _can_spare_other_blocks(self) -> bool:
        return (
            self.evaluation.evaluator.is_direct
            and len(self.classes.anchors) == 1
            and len(self._job.model) >= _LEAST_STATES_FOR_PARTS
            and self._job.options.tolerance is None
            and not self.precise
        )

    def _fall_back(self, trouble: str) -> bool:
        """Turn from iteration to elimination if that is allowed and possible."""
        if self._job.options.evaluator == "auto" and time.perf_counter() < self._deadline:
            choice = if_feasible(self.elimination, trouble)
            if choice.eliminate:
                self._job.notify(f"Turning to elimination: {trouble}.")
                self.choice, self.evaluation.evaluator = choice, self.elimination
                self.evaluation.backups = None
                return True
            trouble = f"{trouble}, and {choice.reason}"
        self.obstacle = self.obstacle or trouble
        return False

    def _certify_lasting(self) -> Certificate | None:
        """Transient states can take longer to leave than any arithmetic resolves."""
        classes = self.classes
        has_one_gain = len(classes.gains) and not classes.several_gains
        if not (has_one_gain and classes.any_transient):
            return None
        rows, stays = self._lasting
        requests = {}
        for worker in self._team.everyone:
            choices = rows.choices_of(self._partition.states_of(worker))
            requests[worker] = {"stays": stays[choices]}
        replies = self._team.call("exact.assess_lasting", requests)
        return certify_lasting(classes.gains[0], list(replies.values()))

    @cached_property
    def _lasting(self) -> tuple[Rows, np.ndarray]:
        rows = self._job.model._rows
        return rows, end_components(rows)[1]
