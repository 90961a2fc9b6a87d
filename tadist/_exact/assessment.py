"""From the workers' current policy to its certificate, with whichever evaluator can do it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._core.job import Job
from tadist._evaluators.auto import choose, if_feasible
from tadist._evaluators.correction import Evaluation
from tadist._evaluators.elimination.evaluator import EliminationEvaluator
from tadist._evaluators.krylov.evaluator import IterativeEvaluator
from tadist._evaluators.value_iteration.evaluator import Backups
from tadist._exchange.group import Team
from tadist._graph.partition import Partition
from tadist._proof.slacks import Slacks

_GOAL = 1 / 50  # of the gap, for the error of an evaluation
_LEAST_STATES_FOR_PARTS = 5000  # below this, evaluating only one block saves nothing


@dataclass(frozen=True)
class Report:
    """As costs. Where only one block was evaluated, there are no slacks."""

    eta: float
    slacks: Slacks | None = None
    likely_gap: float = np.inf  # a guess, which says when a proof is worth trying


class Assessment:
    def __init__(
        self, job: Job, partition: Partition, team: Team, halo: Halo, deadline: float
    ) -> None:
        options = job.options
        self._job = job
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
        self.refusal = self.choice.reason if refused else None  # why the run cannot start
        self.obstacle: str | None = None  # why floating point cannot go on
        if self.choice.is_forced and not refused:
            job.notify(f"Iterating, which may be slow: {self.choice.reason}.")
        self.precise = False
        self.rewired = True  # whether the closed classes may have changed
        self.is_improvable = False
        self.block: int | None = None  # the only one whose values are up to date, if not all

    def run(self, accuracy: float, block: int | None) -> Report:
        """Evaluate, and find the better actions. With `block`, the bounds may be left open."""
        evaluator, discounted = self.evaluation.evaluator, self._job.options.discount is not None
        if self.precise:
            self._team.broadcast("exact.values.set_precise")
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
            return Report(float(self.classes.gains[0]))
        slacks = Slacks.joined([reply["slacks"] for reply in replies])
        likely_gap = slacks.highest - min(reply["lowest_level"] for reply in replies)
        return Report(next(each["eta"] for each in replies if "eta" in each), slacks, likely_gap)

    def restore(self, workers: Sequence[int]) -> None:
        """After these workers were replaced."""
        self.elimination.restore(workers)
        self.rewired = True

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
