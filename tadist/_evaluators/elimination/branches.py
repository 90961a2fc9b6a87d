"""The tree of fronts, cut into branches that threads can work on side by side."""

from collections.abc import Callable

import numpy as np

from tadist._arrays import Flags, Floats, Ints
from tadist._evaluators.elimination.structure import Structure
from tadist._kernels import kernel
from tadist._threads import when_ready
from tadist._tuning import TUNING


class Branches:
    """Each ends in a kept summary, so it shares no other memory with the rest."""

    def __init__(self, structure: Structure, threads: int) -> None:
        fronts, work = structure.fronts, structure.work
        self.threads = max(
            1, min(threads, TUNING.most_threads, int(work.sum() / TUNING.least_work_per_thread))
        )
        least = max(TUNING.least_work_per_branch, work.sum() / TUNING.most_branches)
        top = np.empty(len(work), np.int32)
        _find_tops(fronts.parent, fronts.kept & (self.threads > 1), work.copy(), least, top)
        by_top = np.argsort(top, kind="stable").astype(np.int32)
        branches = np.split(by_top, np.flatnonzero(np.diff(top[by_top])) + 1)
        self._fronts = {int(branch[-1]): branch for branch in branches}
        self._above = {each: int(top[fronts.parent[each]]) for each in list(self._fronts)[:-1]}

    def visit(self, work: Callable[[Ints, int], None], wanted: Flags, upwards: bool) -> None:
        """Call `work` with each branch's wanted fronts, ascending, and with its thread's number.

        A wanted front's ancestors must be wanted too.
        """
        waits_for: dict[int, list[int]] = {top: [] for top in self._fronts if wanted[top]}
        for below in waits_for.keys() & self._above.keys():
            above = self._above[below]
            waits_for[above if upwards else below].append(below if upwards else above)

        def on_branch(top: int, thread: int) -> None:
            fronts = self._fronts[top]
            work(fronts[wanted[fronts]], thread)

        when_ready(on_branch, waits_for, self.threads)


@kernel
def _find_tops(parent: Ints, may_end: Flags, work: Floats, least: float, top: Ints) -> None:
    root = len(top) - 1
    top[root] = root
    for front in range(root):
        top[front] = front if may_end[front] and work[front] >= least else -1
        if top[front] < 0:
            work[parent[front]] += work[front]
    for front in range(root - 1, -1, -1):
        if top[front] < 0:
            top[front] = top[parent[front]]
