"""A worker's part of `BorderIteration`: its summary stays here, and only vectors travel."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, FloatTable, IntTable
from tadist._evaluators.elimination.elimination import Mode
from tadist._evaluators.elimination.structure import EXTRA_COLUMNS
from tadist._evaluators.elimination.worker import Eliminator

_NEIGHBOURS = 3


class Sketch(NamedTuple):
    """What the preconditioner needs of a summary. Rows are by run, and by place in the run."""

    to_runs: np.ndarray  # the weights into each other run
    within: np.ndarray  # the weights inside the row's own run
    ending: FloatTable
    sums: np.ndarray  # H_f and H_1
    scale: np.ndarray  # of each row of the first two, which travel in half precision

    def widened(self) -> "Sketch":
        return self._replace(to_runs=self.to_runs * self.scale, within=self.within * self.scale)


class BorderWorker:
    """Vectors have the shape (right-hand sides, runs, places in a run)."""

    def __init__(self, eliminator: Eliminator) -> None:
        self._eliminator = eliminator
        self._summary = eliminator.interior.summary
        self._weights = self._summary[:, :-EXTRA_COLUMNS]

    def neighbours(self) -> IntTable:
        """For each border state, those with which it is most closely tied."""
        ties = self._weights.astype(np.float32)
        ties += ties.T
        np.fill_diagonal(ties, 0)
        count = min(_NEIGHBOURS, len(ties))
        closest = np.empty((len(ties), count), np.int32)
        for column in closest.T:
            column[:] = ties.argmax(axis=1)
            ties[np.arange(len(ties)), column] = -1
        return closest

    def set_runs(self, members: IntTable) -> None:
        """Each run's states, as rows of the summary; -1 for a place that is empty."""
        self._members, self._is_used = members, members >= 0
        self._places = np.flatnonzero(self._is_used)[np.argsort(members[self._is_used])]

    def sketch(self, resend: bool) -> Sketch | None:
        if not (self._eliminator.has_new_summary or resend):
            return None
        members, weights, (runs, length) = self._members, self._weights, self._members.shape
        np.fill_diagonal(weights, 0)  # a return to the same state changes nothing
        self._outflow = weights.sum(axis=1)
        run, in_run = self._places // length, np.zeros((len(weights), runs))
        in_run[np.arange(len(run)), run] = 1
        to_runs = ((weights @ in_run) * (1 - in_run))[members]
        within = weights[members[:, :, None], members[:, None, :]] * self._is_used[:, None, :]
        scale = (self._outflow[members] * self._is_used).astype(np.float32)[:, :, None]
        halves = [
            np.divide(each, scale, np.zeros(each.shape, np.float16), where=scale > 0)
            for each in (to_runs, within)
        ]
        extras = self._by_run(self._summary[:, -EXTRA_COLUMNS:].T)
        return Sketch(halves[0], halves[1], extras[0], extras[1:], scale)

    def carried(self) -> np.ndarray:
        return self._by_run(self._eliminator.interior.remaining_values[:1])

    def apply(self, vectors: np.ndarray, transposed: bool) -> np.ndarray:
        """This worker's term of (I - P~) x, or of its transpose, in the precision of `vectors`."""
        values = self._by_row(vectors).astype(float)
        images = values * self._summary[:, -EXTRA_COLUMNS]
        for image, row in zip(images, values, strict=True):
            image += self._net_flow(row, transposed)
        return self._by_run(images).astype(vectors.dtype)

    def substitute(self, mode: Mode, vectors: np.ndarray) -> None:
        self._eliminator.substitute(mode, self._by_row(vectors))

    def _net_flow(self, values: Floats, transposed: bool) -> Floats:
        if transposed:
            return self._outflow * values - values @ self._weights
        values = values - values[:1]  # only differences count, and they can be far smaller
        return self._outflow * values - self._weights @ values

    def _by_row(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.reshape(len(vectors), -1)[:, self._places]

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_used, values[:, self._members], 0)
