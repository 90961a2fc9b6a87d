"""Evaluation by BiCGSTAB over the workers' sweeps. Only border values and sums travel."""

import time

import numpy as np

from tadist._arrays import Floats
from tadist._blocks.classes import Classes
from tadist._blocks.halo import Halo
from tadist._evaluators.krylov.stationary import stationary_distribution
from tadist._exchange.group import Fields, Team

_DEEPEST_REDUCTION = 1e-14  # beyond this the recurrence no longer tracks the true residual
_PATIENCE = 300  # iterations without halving the residual, at the least
_RESTARTS = 3


class IterativeEvaluator:
    name = "iterative"
    is_direct = False

    def __init__(self, team: Team, halo: Halo, classes: Classes, deadline: float) -> None:
        self._team = team
        self._halo = halo
        self._classes = classes
        self._deadline = deadline
        self.trouble: str | None = None

    def restart(self, goal: float, block: int | None) -> Floats:
        """The last policy's values stay, as the first guess."""
        self.trouble = None
        self._call("forget")
        self._team.broadcast("exact.values.set_class_gains", gains=self._classes.gains)
        self._halo.share("gain", "potential")
        return self.solve_recurrent(goal)

    def solve_recurrent(self, goal: float) -> Floats:
        return self._solve("potential", True, goal) if len(self._classes.anchors) else np.empty(0)

    def solve_transient(self, target: str, goal: float) -> None:
        self._solve(target, False, goal)

    def stationary(self, initial_state: int) -> Floats | None:
        return stationary_distribution(self._call("chain"), initial_state)

    def _solve(self, target: str, recurrent: bool, goal: float) -> Floats:
        replies = self._call("begin", target=target, recurrent=recurrent)
        if not all(reply["acyclic"] for reply in replies):
            goal /= max(reply["pace"] for reply in replies)
            with np.errstate(all="ignore"):
                for _ in range(_RESTARTS):
                    first, last = self._bicgstab(replies, goal)
                    goal = max(goal, _DEEPEST_REDUCTION * first)
                    replies = self._call("solution", discard=not last <= first)
                    if last <= goal or self._is_late():
                        break
            if not last <= goal:
                late = "the time limit was reached while a policy was being evaluated"
                self.trouble = late if self._is_late() else "the iteration does not converge"
        changes = self._sweep("solution", replies)
        if not all(reply["finite"] for reply in self._call("end", changes=changes)):
            self.trouble = "the sweeps overflow"
        return changes

    def _bicgstab(self, replies: list[Fields], goal: float) -> tuple[float, float]:
        """Iterate from the current solution. Returns the first and the last residual."""
        replies = self._call("restart", changes=self._sweep("solution", replies))
        (rho,) = _sums(replies)
        first = best = residual = _largest(replies)
        goal = max(goal, _DEEPEST_REDUCTION * first)
        iteration = best_iteration = 0
        while residual > goal and iteration < _PATIENCE + 2 * best_iteration:
            (projection,) = _sums(self._call("project", changes=self._sweep("direction", replies)))
            alpha = rho / projection
            if not np.isfinite(alpha) or self._is_late():
                break
            replies = self._call("advance", alpha=alpha)
            if (residual := _largest(replies)) <= goal:
                break
            sums = _sums(self._call("measure", changes=self._sweep("residual", replies)))
            omega = _stabiliser(*sums[:3])
            previous, rho = rho, sums[3] - omega * sums[4]
            beta = rho / previous * alpha / omega
            if not np.isfinite(beta):
                break
            replies = self._call("stabilise", omega=omega, beta=beta)
            iteration += 1
            if (residual := _largest(replies)) < best / 2:
                best, best_iteration = residual, iteration
        return first, residual

    def _sweep(self, vector: str, replies: list[Fields]) -> Floats:
        halos = self._halo.route([reply["exports"] for reply in replies])
        requests = {worker: {"vector": vector, "halo": halo} for worker, halo in enumerate(halos)}
        swept = self._team.call("exact.iterative.sweep", requests)
        return self._classes.by_class(list(swept.values()), "change")

    def _call(self, method: str, **fields: object) -> list[Fields]:
        return self._team.broadcast(f"exact.iterative.{method}", **fields)

    def _is_late(self) -> bool:
        return time.perf_counter() > self._deadline


def _stabiliser(product: float, smoothed_square: float, residual_square: float) -> float:
    """The minimising step, lengthened as Sleijpen and van der Vorst advise where it is short."""
    cosine = abs(product) / np.sqrt(smoothed_square * residual_square)
    return np.copysign(max(cosine, 0.7), product) * np.sqrt(residual_square / smoothed_square)


def _sums(replies: list[Fields]) -> Floats:
    return np.sum([reply["sums"] for reply in replies], axis=0)


def _largest(replies: list[Fields]) -> float:
    return float(np.max([reply["largest"] for reply in replies]))
