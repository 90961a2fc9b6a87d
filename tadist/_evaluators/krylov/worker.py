"""A worker's part of BiCGSTAB. The coordinator holds the scalars; the vectors are here."""

import numpy as np
from scipy.linalg.blas import daxpy, idamax

from tadist._arrays import Floats
from tadist._blocks.local_model import Share
from tadist._blocks.values import Values
from tadist._evaluators.krylov.problem import Problem
from tadist._exchange.group import Fields


class IterativeWorker:
    """Solves x = map(x) for a `Problem`. A method's `exports` are of the vector to sweep next."""

    def __init__(self, share: Share, values: Values) -> None:
        self._share = share
        self._values = values
        self._problems: dict[bool, Problem] = {}
        self._random = np.random.default_rng(share.states[0])

    def forget(self) -> None:
        self._problems.clear()

    def begin(self, target: str, recurrent: bool) -> Fields:
        with self._share.timed():
            if recurrent not in self._problems:
                self._problems[recurrent] = Problem(self._share, recurrent)
            self._problem = problem = self._problems[recurrent]
            self._right = self._values.residual(target, problem.ascending)[problem.ranks]
        self._zero, self._solution = np.zeros((2, problem.size))
        return {
            "acyclic": problem.is_acyclic,
            "pace": problem.pace,
            "exports": problem.exports(self._solution),
        }

    def sweep(self, vector: str, halo: Floats) -> Fields:
        right = self._right if vector == "solution" else self._zero
        with self._share.timed():
            changes = self._problem.sweep(getattr(self, f"_{vector}"), halo, right)
        return {"classes": self._problem.anchor_classes, "change": changes}

    def restart(self, changes: Floats) -> Fields:
        """After a sweep of the solution."""
        self._residual = self._problem.image(changes) - self._solution
        self._direction = self._residual.copy()
        # A random shadow residual breaks down only by accident, whatever the chain's symmetry.
        self._shadow = self._random.random(self._problem.size) - 0.5
        return self._progress(self._direction) | {"sums": [self._shadow @ self._residual]}

    def project(self, changes: Floats) -> Fields:
        """After a sweep of the direction."""
        self._turned = self._direction - self._problem.image(changes)
        return {"sums": [self._shadow @ self._turned]}

    def advance(self, alpha: float) -> Fields:
        _add(alpha, self._direction, self._solution)
        _add(-alpha, self._turned, self._residual)
        return self._progress(self._residual)

    def measure(self, changes: Floats) -> Fields:
        """After a sweep of the residual."""
        residual, shadow = self._residual, self._shadow
        self._smoothed = smoothed = self._problem.image(changes)
        np.subtract(residual, smoothed, out=smoothed)
        pairs = [(smoothed, residual), (smoothed, smoothed), (residual, residual)]
        return {"sums": [a @ b for a, b in [*pairs, (shadow, residual), (shadow, smoothed)]]}

    def stabilise(self, omega: float, beta: float) -> Fields:
        _add(omega, self._residual, self._solution)
        _add(-omega, self._smoothed, self._residual)
        _add(-omega, self._turned, self._direction)
        self._direction *= beta
        self._direction += self._residual
        return self._progress(self._direction)

    def solution(self, discard: bool) -> Fields:
        if discard:
            self._solution[:] = 0
        return {"exports": self._problem.exports(self._solution)}

    def end(self, changes: Floats) -> Fields:
        """After a last sweep of the solution."""
        image = self._values.solution[0][self._problem.states] = self._problem.image(changes)
        return {"finite": np.isfinite(image).all()}

    def chain(self) -> Fields:
        share = self._share
        sources, targets, weights = share.transitions(share.everything)
        return {
            "sources": share.names[sources],
            "targets": share.names[targets],
            "weights": weights,
            "states": share.states,
            "duration": share.rows.duration[share.choice],
        }

    def _progress(self, next_vector: Floats) -> Fields:
        residual = self._residual
        largest = abs(residual[idamax(residual)]) if len(residual) else 0.0
        return {"largest": largest, "exports": self._problem.exports(next_vector)}


def _add(scale: float, source: Floats, target: Floats) -> None:
    if len(target):
        daxpy(source, target, a=scale)
