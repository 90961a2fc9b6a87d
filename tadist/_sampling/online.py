"""Learning while a system runs."""

import random
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

from tadist._coordinator.options import Options
from tadist._coordinator.result import Result
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._sampling.ratio_table import ratios_in_mapping, ratios_in_rows, read_ratio_rows
from tadist._sampling.record import Record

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
        Options(seed=seed)
        if not (_is_number(exploration) and 0 <= exploration <= 1):
            raise InputError(f"exploration must be from 0 to 1, not {exploration!r}")
        if isinstance(ratios, Mapping) and "state" not in ratios:
            table = ratios_in_mapping(ratios)
        else:
            rows = read_ratio_rows(ratios)
            table, maximize = ratios_in_rows(rows), maximize or "reward" in rows
        self._actions = table.actions
        self._policy = {state: own[0] for state, own in table.actions.items()}
        for state, action in (initial_policy or {}).items():
            if action not in self._actions.get(state, ()):
                raise InputError(
                    f"the ratios list no action {shown(action)} in state {shown(state)}"
                )
            self._policy[state] = action
        self._record = Record(table, maximize, seed)
        self._exploration, self._random = exploration, random.Random(int(seed))
        self._next_review: float = _FIRST_REVIEW

    @property
    def policy(self) -> dict[Any, Any]:
        """The best action so far in each state that the ratios list."""
        return dict(self._policy)

    def act(self, state: Hashable) -> Any:
        """The action to take; None in a state that the ratios do not list."""
        if state in self._actions and self._random.random() < self._exploration:
            return self._random.choice(self._actions[state])
        return self._policy.get(state)

    def observe(self, state: Hashable, action: Hashable, cost: float, next_state: Hashable) -> None:
        """Learn from one transition. The action need not have come from `act`."""
        if not _is_number(cost):
            raise InputError(f"the cost in state {shown(state)} is {cost!r}, not a number")
        taken = "" if action is None and state not in self._actions else action
        self._record.add((state, taken, next_state), 1, float(cost), float(cost) * float(cost))
        if self._record.transitions >= self._next_review:
            self._next_review *= _GROWTH
            self.result()

    def result(self) -> Result:
        """Review the policy now, and return it with the estimate of its average cost."""
        if not self._record.transitions:
            raise InputError("no transition has been observed yet")
        result = self._record.improve(self._policy, "the observed system")
        for (state, own), action in zip(
            self._record.actions.items(), result.action_index, strict=True
        ):
            if state in self._policy:
                self._policy[state] = own[action]
        return result


def _is_number(value: object) -> bool:
    return isinstance(value, Real)
