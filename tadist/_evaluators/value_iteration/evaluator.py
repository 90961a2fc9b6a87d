"""Value iteration on one policy's rows. For a fast-mixing model, nothing else is as cheap."""

from collections.abc import Sequence

import numpy as np

from tadist._arrays import Floats, joined
from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._blocks.local_model import LocalModel
from tadist._blocks.values import Values
from tadist._evaluators.krylov.stationary import stationary_distribution
from tadist._evaluators.protocol import Evaluation
from tadist._evaluators.value_iteration.worker import Backups
from tadist._exchange.group import call
from tadist._tuning import TUNING


class ValueIteration:
    """For policies with at most one closed class. Where it gives up, it leaves a first guess."""

    def __init__(self, halo: Halo, relative_goal: float) -> None:
        self._halo = halo
        self._workers = halo.workers
        self._relative_goal = relative_goal
        self._mixes_fast = True  # until one policy does not

    def evaluate(self, classes: Classes, goal: float, precise: bool) -> Evaluation:
        suits = self._mixes_fast and not precise and len(classes.anchors) <= 1
        if suits:
            self._workers.tell(Values.set_class_gains, classes.gains)
            change, self._mixes_fast = self._converge(classes.gains.sum(), goal)
            classes = classes._replace(gains=classes.gains + change)
            self._workers.tell(Backups.release)
            self._halo.refresh("potential")
        trouble = None if suits and self._mixes_fast else "value iteration is too slow"
        return Evaluation(classes, "iterative", False, trouble)

    def stationary(self, classes: Classes, initial_state: int) -> Floats | None:
        chain = joined(self._workers.each(LocalModel.named_chain))
        return stationary_distribution(chain, initial_state)

    def restore(self, replaced: Sequence[int]) -> None:
        """Each policy starts anew from the workers' rows."""

    def look_ahead(self) -> None:
        """Modified policy iteration from the workers' better choices, while they are settling.

        It keeps f - eta + P g <= g for the policy it ends with, so that is no worse than the last.
        """
        workers, before = self._workers, np.inf
        pace, exports = self._prepare(better=True)
        for _ in range(TUNING.most_greedy_steps):
            for _ in range(TUNING.backups):
                exports, _ = self._back_up(exports, pace)
            halos = self._halo.route(exports).items()
            changed = sum(workers.ask({w: call(Backups.choose, halo, pace) for w, halo in halos}))
            if changed < 10 or changed > 0.7 * before:
                break
            before = changed
        workers.tell(Backups.release)

    def _converge(self, gain: float, goal: float) -> tuple[float, bool]:
        """The change of the gain, or of all values of a process that ends; and if it is done."""
        change, middle, before = 0.0, 0.0, np.inf
        pace, exports = self._prepare(better=False)
        while True:
            for _ in range(TUNING.backups):
                exports, slacks = self._back_up(exports, pace, middle)
                span, middle = np.ptp(slacks), (slacks.min() + slacks.max()) / 2
                if not np.isfinite(span):
                    return change, False
                change += middle
                if is_done := span <= max(goal, self._relative_goal * abs(gain + change)):
                    break
            if is_done or span > TUNING.slowest_backups * before:
                self._workers.tell(Backups.shift, pace, middle)
                return change, bool(is_done)
            before = span

    def _back_up(
        self, exports: list[Floats], pace: float, gain_change: float = 0.0
    ) -> tuple[list[Floats], Floats]:
        """One exchange. Returns the new exports, and each worker's lowest and highest slack."""
        halos = self._halo.route(exports).items()
        replies = self._workers.ask(
            {w: call(Backups.back_up, halo, pace, gain_change) for w, halo in halos}
        )
        return [each[0] for each in replies], np.array([each[1:] for each in replies])

    def _prepare(self, better: bool) -> tuple[float, list[Floats]]:
        prepared = self._workers.each(Backups.prepare, better)
        return max(each.pace for each in prepared), [each.exports for each in prepared]
