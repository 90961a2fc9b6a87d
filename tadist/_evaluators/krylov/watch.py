"""When an iteration is done, and when it gives up."""

from dataclasses import dataclass

import numpy as np

# A slack cannot fall below a few roundings of the values, or of the first slack. How many is not
# known, so more are allowed with each step that gains nothing.
_ROUNDINGS, _MOST_ROUNDINGS = 8, 250
_DEEPEST_REDUCTION = 1e-14
_LEAST_REDUCTION = 1e-3  # values whose rounding is larger yet solve nothing


@dataclass
class Watch:
    goal: float
    patience: int  # steps without halving the slack
    grows: bool = True  # whether the steps that did make progress add to the patience
    is_exact: bool = False  # whether one step solves the equations
    is_solved: bool = False
    is_stalled: bool = False
    first: float = np.inf
    _best: float = np.inf
    _step: int = 0
    _best_step: int = 0

    def see(self, slack: float, rounding: float, unsolved: float) -> None:
        """`unsolved` is the slack before any iteration."""
        if not self._step:
            self.first = slack
        if slack < self._best / 2:
            self._best, self._best_step = slack, self._step
        idle = self._step - self._best_step
        roundings = min(_ROUNDINGS * (1 + idle), _MOST_ROUNDINGS)
        floor = max(_DEEPEST_REDUCTION * unsolved, roundings * rounding)
        enough = max(self.goal, min(floor, _LEAST_REDUCTION * unsolved))
        self.is_solved = self.is_exact or bool(slack <= enough < np.inf)
        patience = self.patience + self.grows * self._best_step
        self.is_stalled = idle >= patience or not np.isfinite(slack)
        self._step += 1
