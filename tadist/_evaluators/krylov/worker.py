"""A worker's part of BiCGSTAB. The coordinator holds the scalars; the vectors are here."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, idamax

from tadist._arrays import Floats
from tadist._blocks.classes import ByClass
from tadist._blocks.local_model import LocalModel
from tadist._blocks.values import Table, Values
from tadist._evaluators.krylov.problem import Problem

Vector = Literal["solution", "direction", "residual"]


class Begun(NamedTuple):
    is_acyclic: bool
    pace: float
    exports: Floats


class Progress(NamedTuple):
    largest_residual: float
    exports: Floats
    shadow_product: float = 0.0


class Krylov:
    """Solves x = map(x) for a `Problem`. A method's `exports` are of the vector to sweep next."""

    def __init__(self, local: LocalModel, values: Values) -> None:
        self._local = local
        self._values = values
        self._problems: dict[bool, Problem] = {}
        self._random = np.random.default_rng(local.states[0])

    def forget(self) -> None:
        self._problems.clear()

    def begin(self, target: Table, recurrent: bool) -> Begun:
        with self._local.timed():
            if recurrent not in self._problems:
                self._problems[recurrent] = Problem(self._local, recurrent)
            self._problem = problem = self._problems[recurrent]
            self._right = self._values.residual(target, problem.ascending)[problem.ranks]
        self._zero, self._solution = np.zeros((2, problem.size))
        return Begun(problem.is_acyclic, problem.pace, problem.exports(self._solution))

    def sweep(self, vector: Vector, halo: Floats) -> ByClass:
        right = self._right if vector == "solution" else self._zero
        with self._local.timed():
            changes = self._problem.sweep(getattr(self, f"_{vector}"), halo, right)
        return ByClass(self._problem.anchor_classes, changes)

    def restart(self, changes: Floats) -> Progress:
        """After a sweep of the solution."""
        self._residual = self._problem.image(changes) - self._solution
        self._direction = self._residual.copy()
        # A random shadow residual breaks down only by accident, whatever the chain's symmetry.
        self._shadow = self._random.random(self._problem.size) - 0.5
        product = float(self._shadow @ self._residual)
        return self._progress(self._direction)._replace(shadow_product=product)

    def project(self, changes: Floats) -> float:
        """After a sweep of the direction."""
        self._turned = self._direction - self._problem.image(changes)
        return float(self._shadow @ self._turned)

    def advance(self, alpha: float) -> Progress:
        _add(alpha, self._direction, self._solution)
        _add(-alpha, self._turned, self._residual)
        return self._progress(self._residual)

    def measure(self, changes: Floats) -> list[float]:
        """After a sweep of the residual."""
        residual, shadow = self._residual, self._shadow
        self._smoothed = smoothed = self._problem.image(changes)
        np.subtract(residual, smoothed, out=smoothed)
        pairs = [(smoothed, residual), (smoothed, smoothed), (residual, residual)]
        return [float(a @ b) for a, b in [*pairs, (shadow, residual), (shadow, smoothed)]]

    def stabilise(self, omega: float, beta: float) -> Progress:
        _add(omega, self._residual, self._solution)
        _add(-omega, self._smoothed, self._residual)
        _add(-omega, self._turned, self._direction)
        self._direction *= beta
        self._direction += self._residual
        return self._progress(self._direction)

    def solution(self, discard: bool) -> Floats:
        if discard:
            self._solution[:] = 0
        return self._problem.exports(self._solution)

    def end(self, changes: Floats) -> bool:
        """After a last sweep of the solution."""
        image = self._values.solution[0][self._problem.states] = self._problem.image(changes)
        return bool(np.isfinite(image).all())

    def _progress(self, next_vector: Floats) -> Progress:
        residual = self._residual
        largest = abs(residual[idamax(residual)]) if len(residual) else 0.0
        return Progress(largest, self._problem.exports(next_vector))


def _add(scale: float, source: Floats, target: Floats) -> None:
    if len(target):
        daxpy(source, target, a=scale)
