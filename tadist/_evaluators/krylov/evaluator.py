"""BiCGSTAB over the workers' sweeps. Only border values and sums travel."""

import time
from collections.abc import Sequence

import numpy as np

from tadist._arrays import Floats, joined
from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._blocks.local_model import LocalModel
from tadist._blocks.values import Table, Values
from tadist._evaluators.correction import LinearEvaluator, Solved
from tadist._evaluators.krylov.stationary import stationary_distribution
from tadist._evaluators.krylov.worker import Krylov, Progress, Vector
from tadist._exchange.group import call
from tadist._tuning import TUNING

_DEEPEST_REDUCTION = 1e-14  # beyond this the recurrence no longer tracks the true residual


class KrylovEvaluator(LinearEvaluator):
    name = "iterative"
    is_direct = False

    def __init__(self, halo: Halo, deadline: float) -> None:
        super().__init__(halo)
        self._deadline = deadline

    def stationary(self, classes: Classes, initial_state: int) -> Floats | None:
        chain = joined(self._workers.each(LocalModel.named_chain))
        return stationary_distribution(chain, initial_state)

    def restore(self, replaced: Sequence[int]) -> None:
        """Each policy starts anew from the workers' rows."""

    def _begin(self, classes: Classes, goal: float) -> tuple[Classes, Solved]:
        """The last policy's values stay, as the first guess."""
        self._workers.tell(Krylov.forget)
        self._workers.tell(Values.set_class_gains, classes.gains)
        self._halo.refresh("gain", "potential")
        return classes, self._solve_recurrent(classes, goal)

    def _solve_recurrent(self, classes: Classes, goal: float) -> Solved:
        if not len(classes.anchors):
            return Solved(np.empty(0))
        return self._solve(classes, "potential", goal, recurrent=True)

    def _solve_transient(self, classes: Classes, target: Table, goal: float) -> Solved:
        return self._solve(classes, target, goal, recurrent=False)

    def _solve(self, classes: Classes, target: Table, goal: float, *, recurrent: bool) -> Solved:
        workers, trouble = self._workers, None
        begun = workers.each(Krylov.begin, target, recurrent)
        exports = [each.exports for each in begun]
        if not all(each.is_acyclic for each in begun):
            goal /= max(each.pace for each in begun)
            with np.errstate(all="ignore"):
                for _ in range(TUNING.krylov_restarts):
                    first, last = self._bicgstab(classes, exports, goal)
                    goal = max(goal, _DEEPEST_REDUCTION * first)
                    exports = workers.each(Krylov.solution, discard=not last <= first)
                    if last <= goal or self._is_late():
                        break
            if not last <= goal:
                late = "the time limit was reached while a policy was being evaluated"
                trouble = late if self._is_late() else "the iteration does not converge"
        changes = self._sweep(classes, "solution", exports)
        is_finite = all(workers.each(Krylov.end, changes))
        return Solved(changes, trouble if is_finite else "the sweeps overflow")

    def _bicgstab(
        self, classes: Classes, exports: list[Floats], goal: float
    ) -> tuple[float, float]:
        """Iterate from the current solution. Returns the first and the last residual."""
        workers = self._workers

        def swept(vector: Vector, progress: list[Progress]) -> Floats:
            return self._sweep(classes, vector, [each.exports for each in progress])

        progress = workers.each(Krylov.restart, self._sweep(classes, "solution", exports))
        rho = np.sum([each.shadow_product for each in progress])
        first = best = residual = _largest(progress)
        goal = max(goal, _DEEPEST_REDUCTION * first)
        step = best_step = 0
        while residual > goal and step < TUNING.krylov_patience + 2 * best_step:
            alpha = rho / np.sum(workers.each(Krylov.project, swept("direction", progress)))
            if not np.isfinite(alpha) or self._is_late():
                break
            progress = workers.each(Krylov.advance, alpha)
            if (residual := _largest(progress)) <= goal:
                break
            sums = np.sum(workers.each(Krylov.measure, swept("residual", progress)), axis=0)
            omega = _stabiliser(*sums[:3])
            previous, rho = rho, sums[3] - omega * sums[4]
            beta = rho / previous * alpha / omega
            if not np.isfinite(beta):
                break
            progress = workers.each(Krylov.stabilise, omega, beta)
            step += 1
            if (residual := _largest(progress)) < best / 2:
                best, best_step = residual, step
        return first, residual

    def _sweep(self, classes: Classes, vector: Vector, exports: list[Floats]) -> Floats:
        halos = self._halo.route(exports).items()
        return classes.collect(
            self._workers.ask({w: call(Krylov.sweep, vector, h) for w, h in halos})
        )

    def _is_late(self) -> bool:
        return time.perf_counter() > self._deadline


def _stabiliser(product: float, smoothed_square: float, residual_square: float) -> float:
    """The minimising step, lengthened as Sleijpen and van der Vorst advise where it is short."""
    cosine = abs(product) / np.sqrt(smoothed_square * residual_square)
    return np.copysign(max(cosine, 0.7), product) * np.sqrt(residual_square / smoothed_square)


def _largest(progress: list[Progress]) -> float:
    return float(np.max([each.largest_residual for each in progress]))
