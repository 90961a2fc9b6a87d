"""Policy evaluation: steps (ii)(a) and (b) of Algorithm 1, for any number of closed classes."""

from typing import Protocol

import numpy as np

from tadist._arrays import Floats
from tadist._blocks.bellman import EPSILON
from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._evaluators.value_iteration.evaluator import Backups
from tadist._exchange.group import Team

_MOST_REFINEMENTS = 30


class Evaluator(Protocol):
    """Solves the current policy's linear systems, into each worker's `Values.solution`.

    `goal` is the largest residual, per unit of time, that need not be removed.
    """

    name: str
    is_direct: bool  # one solve for the closed classes then covers the transient states too
    trouble: str | None  # why the last policy could not be evaluated to its goal

    def restart(self, goal: float, block: int | None) -> Floats:
        """Turn to a new policy, then do as `solve_recurrent`; for one block only, if given."""

    def solve_recurrent(self, goal: float) -> Floats:
        """Solve for the slack. Returns how much each class's gain must change."""

    def solve_transient(self, target: str, goal: float) -> None: ...

    def stationary(self, initial_state: int) -> Floats | None: ...


class Evaluation:
    """Corrects the workers' values until they are the current policy's."""

    def __init__(
        self,
        team: Team,
        halo: Halo,
        classes: Classes,
        evaluator: Evaluator,
        backups: Backups | None,
    ) -> None:
        self._team = team
        self._halo = halo
        self._classes = classes
        self.evaluator = evaluator
        self.backups = backups  # tried first, where the model may mix fast

    def run(self, goal: float, precise: bool, block: int | None) -> None:
        may_back_up = not precise and len(self._classes.anchors) <= 1
        if may_back_up and self.backups and self.backups.evaluate(goal):
            return
        self._correct(self.evaluator.restart(goal, block), goal, precise)
        if precise:
            self._refine(goal)

    def _refine(self, goal: float) -> None:
        """Iterative refinement. It diverges where parts of the chain are too far apart."""
        before = self._largest("exact.values.largest_slack")
        for _ in range(_MOST_REFINEMENTS):
            if not before > goal or self.evaluator.trouble:
                return
            gains = self._classes.gains
            self._team.broadcast("exact.values.remember")
            self._correct(self.evaluator.solve_recurrent(goal), goal, True)
            slack = self._largest("exact.values.largest_slack")
            if not slack < 0.9 * before:
                self._classes.gains = gains
                self._team.broadcast("exact.values.revert")
                self._team.broadcast("exact.values.set_class_gains", gains=gains)
                return
            before = slack

    def _correct(self, changes: Floats, goal: float, precise: bool) -> None:
        classes = self._classes
        classes.gains = _merge_close(classes.gains + changes)
        everywhere = self.evaluator.is_direct and not classes.several_gains
        self._team.broadcast(
            "exact.values.correct_recurrent",
            changes=changes,
            gains=classes.gains,
            everywhere=everywhere,
        )
        self._halo.share("gain", "potential")
        if everywhere or not classes.any_transient:
            return
        if classes.several_gains:
            self._correct_transient_gains(precise)
        self.evaluator.solve_transient("potential", goal)
        self._take_correction("potential")

    def _correct_transient_gains(self, precise: bool) -> None:
        """Until what is left is too small for the arithmetic to hold, or no longer shrinks."""
        scale = min(1.0, abs(self._classes.gains).max())
        residual, enough = (1e-31, 1e-28) if precise else (1e-20, 1e-9)
        before = np.inf
        for _ in range(_MOST_REFINEMENTS):
            self.evaluator.solve_transient("gain", residual * scale)
            correction = self._largest("exact.values.largest_correction")
            if not correction < before / 100:
                return
            self._take_correction("gain")
            if correction <= enough * scale or self.evaluator.trouble:
                return
            before = correction

    def _take_correction(self, target: str) -> None:
        self._team.broadcast("exact.values.correct_transient", target=target)
        self._halo.share(target)

    def _largest(self, kind: str) -> float:
        return float(np.max([reply["largest"] for reply in self._team.broadcast(kind)]))


def _merge_close(gains: Floats) -> Floats:
    """Gains that differ only by rounding become equal, so that no state chases the difference."""
    if len(gains) < 2:
        return gains
    distinct, which = np.unique(gains, return_inverse=True)
    starts_group = np.append(True, np.diff(distinct) > 64 * EPSILON * abs(distinct[1:]))
    return distinct[starts_group][np.cumsum(starts_group) - 1][which]
