"""The chain embedded on the workers' border, solved by a Krylov method.

No summary moves. Each step sends every worker the values on its own border, and adds up their
products, so traffic follows the border's length. Short runs of neighbouring border states
precondition it: first the coarse chain with one state for each run, then each run by itself.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array

from tadist._arrays import EPSILON, Ints, IntTable, offsets
from tadist._evaluators.elimination.border_worker import BorderWorker, Sketch
from tadist._evaluators.elimination.elimination import Mode
from tadist._exchange.group import WorkerGroup, call
from tadist._tuning import TUNING

_Operator = Callable[[np.ndarray], np.ndarray]
_PATIENCE = 10  # steps in which a residual must halve
_STALLED = "the iteration on the workers' border does not converge"
_FLOAT32_REDUCTION = 3e-7  # what steps in single precision can reach from one true residual
_FLOOR = EPSILON / 2  # of a residual, for each unit of the solution and of its outflow
_LEAST_ENDING = 1e-13  # of the coarse chain's outflow, which keeps it regular if no anchor is near


class BorderIteration:
    def __init__(self, workers: WorkerGroup, boundaries: Sequence[Ints], size: int) -> None:
        """`boundaries` are the states, out of the border's `size`, that each summary is on."""
        self._workers, self._boundaries = workers, boundaries
        # States on the same summaries form a face, and no run leaves its face.
        marks = np.zeros(size, np.uint64)
        for own, mark in zip(
            boundaries, np.random.default_rng(0).random(workers.size), strict=True
        ):
            marks[own] += np.uint64(mark * 2**63)
        _, self._face, sizes = np.unique(marks, return_inverse=True, return_counts=True)
        self._length = max(TUNING.border_run, -(-size // TUNING.most_border_runs))
        self._first_run = offsets(-(-sizes // self._length))
        self.is_compact = self._first_run[-1] <= 2 * TUNING.most_border_runs
        self._members: list[IntTable] = []
        self._sketches: dict[int, Sketch] = {}
        self._guess: np.ndarray | None = None

    def restore(self, replaced: Sequence[int]) -> None:
        self._sketches = {}

    def solve(self, mode: Mode, reduction: float) -> str | None:
        """Until the first residual has fallen by `reduction`, or only rounding is left."""
        workers, transposed = self._workers, mode == "visits"
        if mode == "costs":
            self._prepare()
            right = self._total([each.sums for each in self._sketches.values()])
        else:
            right = self._total(workers.each(BorderWorker.carried))

        def apply(vectors: np.ndarray) -> np.ndarray:
            parts = enumerate(vectors[:, runs] for runs in self._runs)
            return self._total(
                workers.ask({w: call(BorderWorker.apply, x, transposed) for w, x in parts})
            )

        precondition = self._transposed_guess if transposed else self._guess_for
        with np.errstate(all="ignore"):
            start = self._guess if mode == "costs" else None
            solution, is_solved = self._iterate(apply, precondition, right, start, reduction)
        if mode == "costs":
            self._guess = solution if is_solved else None
        parts = enumerate(solution[:, runs] for runs in self._runs)
        workers.post({w: call(BorderWorker.substitute, mode, own) for w, own in parts})
        return None if is_solved else _STALLED

    def _iterate(
        self,
        apply: _Operator,
        precondition: _Operator,
        right: np.ndarray,
        start: np.ndarray | None,
        reduction: float,
    ) -> tuple[np.ndarray, bool]:
        guess = precondition(right)
        if not (_FLOOR * _norms(guess * self._outflow) <= 1e-4 * _norms(right)).all():
            return np.nan_to_num(guess), False  # the anchor is too rare, and will be moved
        solution, residual = np.zeros_like(right), right
        if start is not None and (_norms(left := right - apply(start)) < _norms(right)).all():
            solution, residual = start, left
        # The less the policy has changed, the closer to its end is the run, and the more is asked.
        goal = _norms(residual) * np.fmin(reduction, _norms(residual) / _norms(right))
        for restart in range(TUNING.border_restarts):
            residual = right - apply(solution) if restart else residual
            size = _norms((solution if restart else guess) * self._outflow)
            goal, before = np.maximum(goal, _FLOOR * size), _norms(residual)
            reachable = np.maximum(goal, _FLOAT32_REDUCTION * before)
            change, after = _conjugate_residuals(apply, precondition, residual, reachable)
            if not (after <= np.maximum(goal, before / 10)).all():
                break
            solution = solution + change
            if (after <= goal).all():
                return solution, True
        return solution if solution.any() else guess, False

    def _prepare(self) -> None:
        workers, resend = self._workers, not self._sketches
        if not self._members:
            self._lay_out(workers.each(BorderWorker.neighbours))
        if resend:
            workers.post(
                {w: call(BorderWorker.set_runs, own) for w, own in enumerate(self._members)}
            )
        sketches = enumerate(workers.each(BorderWorker.sketch, resend))
        self._sketches |= {worker: each.widened() for worker, each in sketches if each}

        count, length = self._first_run[-1], self._length
        coarse, blocks = np.zeros((count, count)), np.zeros((count, length, length))
        self._ending, self._leaving = np.zeros((2, count, length))
        for runs, each in zip(self._runs, self._sketches.values(), strict=True):
            coarse[np.ix_(runs, runs)] -= each.to_runs.sum(axis=1, dtype=float)
            blocks[runs] -= each.within
            self._ending[runs] += each.ending
            self._leaving[runs] += each.to_runs.sum(axis=2, dtype=float)
        self._outflow = self._ending + self._leaving - blocks.sum(axis=2)
        self._is_used = self._outflow > 0
        diagonal = self._ending.sum(axis=1) + (1 + _LEAST_ENDING) * self._leaving.sum(axis=1)
        np.fill_diagonal(coarse, diagonal)
        self._coarse = lu_factor(coarse, overwrite_a=True, check_finite=False)
        places = np.arange(length)
        blocks[:, places, places] = np.where(self._is_used, (1 + _LEAST_ENDING) * self._outflow, 1)
        self._inverses = np.linalg.inv(blocks)

    def _lay_out(self, neighbours: Sequence[IntTable]) -> None:
        """Put each face's states in an order that keeps neighbours together, and cut it in runs."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        face, pairs = self._face, list(zip(self._boundaries, neighbours, strict=True))
        sources = np.concatenate([np.repeat(own, near.shape[1]) for own, near in pairs])
        targets = np.concatenate([own[near].ravel() for own, near in pairs])
        along = face[sources] == face[targets]
        ties = csr_array((along[along], (sources[along], targets[along])), (len(face),) * 2)
        order = reverse_cuthill_mckee(ties)
        order = order[np.argsort(face[order], kind="stable")]
        in_face = np.arange(len(face)) - offsets(np.bincount(face))[face[order]]
        place = np.empty(len(face), np.int64)
        place[order] = self._first_run[face[order]] * self._length + in_face
        self._runs = []
        for own in self._boundaries:
            runs, which = np.unique(place[own] // self._length, return_inverse=True)
            members = np.full((len(runs), self._length), -1, np.int32)
            members[which, place[own] % self._length] = np.arange(len(own))
            self._runs.append(runs)
            self._members.append(members)

    def _total(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros((len(parts[0]), self._first_run[-1], self._length))
        for runs, part in zip(self._runs, parts, strict=True):
            total[:, runs] += part
        return total

    def _guess_for(self, right: np.ndarray) -> np.ndarray:
        coarse = lu_solve(self._coarse, right.sum(axis=2).T, check_finite=False).T
        differences = coarse - coarse.mean(axis=1, keepdims=True)
        left = right - self._ending * coarse[..., None] - self._leaving * differences[..., None]
        for runs, each in zip(self._runs, self._sketches.values(), strict=True):
            to_runs = each.to_runs.reshape(len(runs) * self._length, len(runs))
            flow = differences[:, runs].astype(np.float32) @ to_runs.T
            left[:, runs] += flow.reshape(len(right), len(runs), self._length)
        return self._is_used * coarse[..., None] + (
            self._inverses @ left.T.swapaxes(0, 1)
        ).transpose(2, 0, 1)

    def _transposed_guess(self, right: np.ndarray) -> np.ndarray:
        fine = np.einsum("krj,rji->kri", right, self._inverses)
        left = (right - fine * (self._ending + self._leaving)).sum(axis=2)
        for runs, each in zip(self._runs, self._sketches.values(), strict=True):
            left[:, runs] += np.tensordot(fine[:, runs], each.to_runs)
        coarse = lu_solve(self._coarse, left.T, trans=1, check_finite=False).T
        return fine + self._is_used * coarse[..., None]


def _conjugate_residuals(
    apply: _Operator, precondition: _Operator, right: np.ndarray, goal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Generalised conjugate residuals: GMRES, in a form that lets each direction be rounded.

    The right-hand sides share their messages. Returns the solutions and their residuals' norms.
    """
    count, steps = len(right), TUNING.border_steps
    residual = right.reshape(count, -1).copy()
    directions, images = np.empty((2, count, steps, residual.shape[1]))
    solution, history = np.zeros_like(residual), []
    for step in range(steps):
        norms = _norms(residual)
        history.append(norms)
        open_sides, earlier = np.flatnonzero(norms > goal), history[-1 - _PATIENCE :][0]
        if not len(open_sides) or (step >= _PATIENCE and (2 * norms > earlier)[open_sides].all()):
            break
        scaled = (residual[open_sides] / norms[open_sides, None]).reshape(-1, *right.shape[1:])
        tried = precondition(scaled).astype(np.float32)
        for side, direction, image in zip(open_sides, tried, apply(tried), strict=True):
            overlap = images[side, :step] @ image.ravel()
            image = image.ravel() - overlap @ images[side, :step]
            direction = direction.ravel() - overlap @ directions[side, :step]
            length = np.linalg.norm(image)
            images[side, step], directions[side, step] = image / length, direction / length
            share = images[side, step] @ residual[side]
            solution[side] += share * directions[side, step]
            residual[side] -= share * images[side, step]
    return solution.reshape(right.shape), _norms(residual)


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors.reshape(len(vectors), -1), axis=1)
