"""What a run has seen so far, and how a checkpoint holds it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tadist._arrays import Flags, Ints, Longs
from tadist._learning.consistency import Fit, fitting_cells
from tadist._learning.estimate import Estimate, Rules
from tadist._sampling.choices import START
from tadist._sampling.system import System
from tadist._sampling.tally import Tally

# A checkpoint's names: never rename.
_SAVED = "tally.choice", "tally.successor", "tally.moments", "tally.extremes"
_ENDS = "path.ends"


@dataclass(frozen=True)
class Data:
    """Policies here are the whole system's, with `START`."""

    system: System
    rules: Rules
    tally: Tally
    ends: Longs  # of the paths; none if the run restarts

    @classmethod
    def restored(
        cls, system: System, rules: Rules, paths: int, saved: dict[str, Any], first_state: int
    ) -> "Data":
        if "ratio" in saved:
            saved = _from_version_3(saved, first_state)
        own = [saved[name] for name in _SAVED if name in saved]
        tally = Tally(*own) if _ENDS in saved else Tally.empty()
        ends = saved[_ENDS] if len(saved.get(_ENDS, ())) else [START]
        return cls(system, rules, tally, np.resize(ends, paths))  # a resumed run may have others

    def saved(self) -> dict[str, Any]:
        return dict(zip(_SAVED, self.tally, strict=True)) | {_ENDS: self.ends}

    @cached_property
    def used(self) -> int:
        return self.tally.transitions

    @cached_property
    def fit(self) -> Fit:
        return fitting_cells(self.tally, self.system.choices, self.system.ratios(self.tally))

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.fit.cells, self.rules)

    @property
    def restarts(self) -> bool:
        return not len(self.ends)

    @property
    def is_known(self) -> Flags:
        """By choice of the whole system: whether the data say anything of it."""
        return self.estimate.placed(self.estimate.is_known, self.system.choices)

    def plus(self, *more: Tally) -> "Data":
        return replace(self, tally=Tally.merged([self.tally, *more]))

    def extended(self, policy: Ints) -> Ints:
        """A copy in which each newly found state has its first action."""
        return np.pad(policy, (0, len(self.system.choices.counts) - len(policy)))

    def changed(self, policy: Ints, own: Ints) -> Ints:
        """With these actions in the estimate's states."""
        policy = self.extended(policy)
        policy[self.estimate.cells.states] = own
        return policy


def _from_version_3(old: dict[str, Any], first_state: int) -> dict[str, Any]:
    """Up to that version there was no `START`, and every step took one unit of time."""
    taken = old["moments"][0] > 0
    count, paid, squares = old["moments"][:, taken]
    started = Tally(np.array([START]), np.array([first_state]), np.eye(6, 1))
    moments = np.array([count, paid, squares, count, count, paid])
    steps = Tally(old["choice"][taken] + 1, old["successor"][taken].astype(np.int64) + 1, moments)
    tally = Tally.merged([started, steps])
    return dict(zip(_SAVED, tally, strict=True)) | {_ENDS: np.asarray(old["ends"]) + 1}
