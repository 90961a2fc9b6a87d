"""Linear systems of a learner's policies.

A learner solves hundreds of small ones, each for several right-hand sides and transposed too.
That needs no proof, and the exact solver's planning would take longer than the sums.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, bicgstab, splu

from tadist._arrays import Floats, Longs, inverse
from tadist._tuning import TUNING

_ACCURACY = 1e-10


class Linear:
    """A square matrix, given by entries that may repeat."""

    def __init__(self, size: int, row: Longs, column: Longs, value: Floats) -> None:
        self._dense = self._factors = None
        if size <= TUNING.most_dense_states:
            matrix = np.bincount(column * size + row, value, size * size).reshape(size, size)
            self._dense = dgetrf(matrix.T, overwrite_a=True)[:2]
        else:
            self._sparse = csc_array((value, (row, column)), shape=(size, size))
            self._iterates = size > TUNING.most_factored_states and _is_wide(self._sparse)

    def solve(self, sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self._dense:
            return dgetrs(*self._dense, sides, trans=transposed)[0]
        if self._iterates and (found := self._iterated(sides, transposed)) is not None:
            return found
        self._iterates = False
        return self._factored().solve(sides, "T" if transposed else "N")

    def _iterated(self, sides: np.ndarray, transposed: bool) -> np.ndarray | None:
        matrix, columns = self._sparse.T if transposed else self._sparse, []
        for side in sides.reshape(len(sides), -1).T:
            guess = np.full(len(side), abs(side).mean())  # 0 breaks down on a sparse side
            found, failed = bicgstab(
                matrix, side, guess, rtol=_ACCURACY, maxiter=TUNING.most_learning_steps
            )
            if failed:
                return None
            columns.append(found)
        return np.column_stack(columns).reshape(sides.shape)

    def _factored(self) -> SuperLU:
        self._factors = self._factors or splu(self._sparse)
        return self._factors


def _is_wide(matrix: csc_array) -> bool:
    """Than a flat grid. Its factors would then be dense, but few steps of an iteration solve it."""
    inner = matrix[1:, 1:]  # the first column is full
    order = reverse_cuthill_mckee(inner)
    place = inverse(order, len(order))
    rows, columns = inner.nonzero()
    return bool(np.mean(abs(place[rows] - place[columns])) > 2 * np.sqrt(len(order)))
