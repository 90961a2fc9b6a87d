"""Learning while a system runs."""

import random
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from tadist._core.options import Options
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._learning.ratio_table import (
    ratios_in_mapping,
    ratios_in_rows,
    read_ratio_rows,
    spell_alike,
)
from tadist._learning.record import Record
from tadist._learning.reuse import earnings, resampled, tried
from tadist._model.labels import is_text, label_text, shown

_FIRST_REVIEW = 200  # transitions
_GROWTH = 1.5  # of the data, from one review of the policy to the next


class Learner:
    """Controls a live system: `act` before each transition and `observe` after it.

    `ratios` maps `(state, action, next_state)` to a ratio, or is a file or table as for `learn`.
    With probability `exploration`, `act` draws any of the state's actions. The policy starts from
    `initial_policy`, a mapping from states to actions, or else from each state's first action.
    """

    def __init__(
        self,
        ratios: Any,
        *,
        initial_policy: Mapping[Any, Any] | None = None,
        exploration: float = 0.1,
        maximize: bool = False,
        seed: int = 0,
    ) -> None:
        if not (_is_number(exploration) and 0 <= exploration <= 1):
            raise InputError(f"exploration must be from 0 to 1, not {exploration!r}")
        self._as_text: set[str] = set()  # a table holds a label such as (1, 3) as its text
        if isinstance(ratios, Mapping) and "state" not in ratios:
            table = ratios_in_mapping(ratios)
        else:
            rows = read_ratio_rows(ratios)
            spell_alike((rows, "state"), (rows, "next_state"))
            table, maximize = ratios_in_rows(rows), maximize or "reward" in rows
            self._as_text = {column for column in ("state", "action") if is_text(rows[column])}
        self._actions = table.actions
        self._policy = {state: own[0] for state, own in table.actions.items()}
        for state, action in (initial_policy or {}).items():
            state, action = self._label("state", state), self._label("action", action)
            if action not in self._actions.get(state, ()):
                raise InputError(
                    f"the ratios list no action {shown(action)} in state {shown(state)}"
                )
            self._policy[state] = action
        self._record = Record(table, Options(maximize=maximize, seed=seed))
        self._exploration, self._random = exploration, random.Random(int(seed))
        self._next_review: float = _FIRST_REVIEW

    @property
    def policy(self) -> dict[Any, Any]:
        """The best action so far in each state that the ratios list."""
        return dict(self._policy)

    def act(self, state: Hashable) -> Any:
        """The action to take; None in a state that the ratios do not list."""
        state = self._label("state", state)
        if state in self._actions and self._random.random() < self._exploration:
            return self._random.choice(self._actions[state])
        return self._policy.get(state)

    def observe(self, state: Hashable, action: Hashable, cost: float, next_state: Hashable) -> None:
        """Learn from one transition. The action need not have come from `act`."""
        if not _is_number(cost):
            raise InputError(f"the cost in state {shown(state)} is {cost!r}, not a number")
        state, next_state = self._label("state", state), self._label("state", next_state)
        is_idle = action is None and state not in self._actions
        taken = "" if is_idle else self._label("action", action)
        is_first = not self._record.transitions
        self._record.add((state, taken, next_state), (1, cost, float(cost) * cost, 1, 1, cost))
        if is_first:
            self._record.add_start(state)
        if self._record.transitions >= self._next_review:
            self._next_review *= _GROWTH
            self.result()

    def result(self) -> Result:
        """Review the policy now, and return it with the estimate of its average cost."""
        if not self._record.transitions:
            raise InputError("no transition has been observed yet")
        observed = self._record.observed(compares_states=True)
        estimate, first = observed.estimate, np.zeros(len(observed.choices.counts), np.int32)
        for number, (state, own) in enumerate(observed.actions.items(), 1):
            first[number] = own.index(self._policy.get(state, own[0]))
        best, chain = estimate.dynamics.optimised(estimate.own(first))
        models = resampled(estimate, chain, observed.options.seed)
        trial = tried(estimate, models, best, lambda model: model.optimised(best)[0])
        result = observed.result(
            first,
            observed.whole(best, first),
            earnings(estimate, trial),
            name="the observed system",
            details={},
            seconds={"load": 0.0, "solve": 0.0},
        )
        for (state, own), action in zip(
            self._record.actions.items(), result.action_index, strict=True
        ):
            if state in self._policy:
                self._policy[state] = own[action]
        return result

    def _label(self, column: str, value: Hashable) -> Hashable:
        return label_text(value) if column in self._as_text else value


def _is_number(value: object) -> bool:
    return isinstance(value, Real)
