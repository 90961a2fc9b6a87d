"""Evaluation by linear solves, for any number of closed classes: each corrects the values."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from tadist._arrays import EPSILON, Floats
from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._blocks.values import Table, Values
from tadist._evaluators.protocol import Evaluation
from tadist._tuning import TUNING


class Solved(NamedTuple):
    """The solution itself is in each worker's `Values.solution`."""

    changes: Floats  # of each class's gain
    trouble: str | None = None


class LinearEvaluator(ABC):
    name: ClassVar[str]
    # One solve for the closed classes then covers the transient states, and the halos too.
    is_direct: ClassVar[bool]

    def __init__(self, halo: Halo) -> None:
        self._halo = halo
        self._workers = halo.workers

    @abstractmethod
    def _begin(self, classes: Classes, goal: float) -> tuple[Classes, Solved]:
        """Turn to a new policy, then do as `_solve_recurrent`."""

    @abstractmethod
    def _solve_recurrent(self, classes: Classes, goal: float) -> Solved:
        """Solve for the policy's slacks, within the closed classes."""

    @abstractmethod
    def _solve_transient(self, classes: Classes, target: Table, goal: float) -> Solved:
        """Solve for the drift of the gain, or for the slacks, outside the closed classes."""

    def evaluate(self, classes: Classes, goal: float, precise: bool) -> Evaluation:
        found = self._correct(*self._begin(classes, goal), goal, precise)
        return self._refine(found, goal) if precise else found

    def _refine(self, found: Evaluation, goal: float) -> Evaluation:
        """Iterative refinement. It diverges where parts of the chain are too far apart."""
        workers = self._workers
        before = np.max(workers.each(Values.largest_slack))
        for _ in range(TUNING.most_refinements):
            if not before > goal or found.trouble:
                break
            workers.tell(Values.remember)
            solved = self._solve_recurrent(found.classes, goal)
            refined = self._correct(found.classes, solved, goal, precise=True)
            slack = np.max(workers.each(Values.largest_slack))
            if not slack < 0.9 * before:
                workers.tell(Values.revert, found.classes.gains)
                return found._replace(trouble=refined.trouble)
            found, before = refined, slack
        return found

    def _correct(self, classes: Classes, solved: Solved, goal: float, precise: bool) -> Evaluation:
        classes = classes._replace(gains=_merge_close(classes.gains + solved.changes))
        everywhere = self.is_direct and not classes.several_gains
        self._workers.tell(Values.correct_recurrent, solved.changes, classes.gains, everywhere)
        if classes.several_gains:
            self._halo.refresh("gain", "potential")
        elif not everywhere or len(classes.gains) > 1:
            self._halo.refresh("potential")
        troubles = [solved.trouble]
        if classes.any_transient and not everywhere:
            if classes.several_gains:
                troubles.append(self._correct_transient_gains(classes, precise))
            troubles.append(self._solve_transient(classes, "potential", goal).trouble)
            self._take_correction("potential")
        return Evaluation(classes, self.name, self.is_direct, next(filter(None, troubles), None))

    def _correct_transient_gains(self, classes: Classes, precise: bool) -> str | None:
        """Until what is left is too small for the arithmetic to hold, or no longer shrinks."""
        scale = min(1.0, abs(classes.gains).max())
        residual, enough = (1e-31, 1e-28) if precise else (1e-20, 1e-9)
        before = np.inf
        for _ in range(TUNING.most_refinements):
            trouble = self._solve_transient(classes, "gain", residual * scale).trouble
            correction = np.max(self._workers.each(Values.largest_correction))
            if not correction < before / 100:
                break
            self._take_correction("gain")
            if correction <= enough * scale or trouble:
                break
            if not precise and all(self._workers.each(Values.is_level)):
                break
            before = correction
        return trouble

    def _take_correction(self, target: Table) -> None:
        self._workers.tell(Values.correct_transient, target)
        self._halo.refresh(target)


def _merge_close(gains: Floats) -> Floats:
    """Gains that differ only by rounding become equal, so that no state chases the difference."""
    if len(gains) < 2:
        return gains
    distinct, which = np.unique(gains, return_inverse=True)
    starts_group = np.append(True, np.diff(distinct) > 64 * EPSILON * abs(distinct[1:]))
    return distinct[starts_group][np.cumsum(starts_group) - 1][which]
