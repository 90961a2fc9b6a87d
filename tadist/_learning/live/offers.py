"""Which actions a live system offers in each state, and how its labels are spelled."""

import pickle
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NoReturn

from tadist._errors import InputError
from tadist._learning.record import Record
from tadist._model.labels import label_text, shown
from tadist._model.terminals import END

IDLE = ""  # the label of the action where there is nothing to decide
_SETS = set, frozenset


class Offers:
    """Keeps the record's actions up to date.

    `given` is the user's list, mapping or function. `as_text` names the kinds of label that the
    ratios hold as text, as a table does with (1, 3).
    """

    def __init__(self, record: Record, given: Any, as_text: set[str]) -> None:
        self._record, self._as_text = record, as_text
        self._has_ratios = bool(record.actions)
        self._fixed = set(record.actions)  # the states that may get no further actions
        self._stated = set(record.actions)  # those whose actions were told, and not just seen
        self._asked: set[Hashable] = set()
        self._objects: dict[Hashable, Any] = {}  # the user's actions, by their text
        self._seen: dict[Hashable, int] = {}  # the order in which actions first occurred
        self._given: Any = None
        if isinstance(given, Mapping):
            for state, own in given.items():
                self._fix(self.state(state), own)
        elif callable(given) and not isinstance(given, Iterable):  # an Enum is both
            self._given = given
        elif given is not None:
            self._given = _listed(given, "actions must be a list, a mapping or a function")
            if not self._given:
                raise InputError("actions is empty")

    def __getstate__(self) -> dict[str, Any]:
        try:
            given = pickle.dumps(self._given)
        except (pickle.PicklingError, AttributeError, TypeError):  # a lambda, or a local function
            import cloudpickle

            given = cloudpickle.dumps(self._given)
        return vars(self) | {"_given": given}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved, _given=pickle.loads(saved["_given"]))

    def state(self, given: Hashable) -> Hashable:
        """Its label."""
        return label_text(given) if "state" in self._as_text and given is not END else given

    def action(self, given: Hashable) -> Hashable:
        return label_text(given) if "action" in self._as_text else given

    def users(self, action: Hashable) -> Any:
        """The user's own action for a label."""
        return self._objects.get(action, action)

    def meet(self, given: Hashable) -> Hashable:
        """The state's label. Its actions are looked up once."""
        state = self.state(given)
        try:
            if state in self._asked:
                return state
        except TypeError:
            raise unhashable(given) from None
        if given is END:
            raise InputError("tadist.END is no state; go on from the next episode's first state")
        if callable(self._given):
            self._fix(state, self._given(given))
        elif self._given and state not in self._fixed:
            self._fix(state, self._given)
        self._asked.add(state)
        return state

    def of(self, state: Hashable) -> list[Hashable]:
        """Those that the learner may choose from. Ratios leave the states they omit to the user."""
        own = self._record.actions.get(state, [])
        is_idle = IDLE in self._objects and own == [IDLE]
        return [] if is_idle or (self._has_ratios and state not in self._stated) else own

    def offered(self, state: Hashable, given: Any) -> list[Hashable]:
        """The labels of the actions that are open right now."""
        known = self._record.actions.get(state)
        if type(given) is list and given == known and state in self._stated:
            return given
        actions = self._labels(state, given)
        for action in actions:
            if known is None or action not in known:
                self._admit(state, action)
        self._stated.add(state)
        return actions

    def taken(self, state: Hashable, given: Hashable) -> Hashable:
        """The label of an action that was observed."""
        action, known = self.action(given), self._record.actions.get(state, ())
        if action in known:
            return action
        if given is None:
            if known and state in self._stated and IDLE not in known:
                self._refuse(state, None)
            action, self._objects[IDLE] = IDLE, None
        if action not in known:
            try:
                self._seen.setdefault(action, len(self._seen))
            except TypeError:
                raise unhashable(given) from None
            self._admit(state, action)
            if state not in self._stated:  # states are compared by their actions' positions
                self._record.actions[state].sort(key=lambda each: self._seen.get(each, -1))
        return action

    def _admit(self, state: Hashable, action: Hashable) -> None:
        if state in self._fixed:
            self._refuse(state, action)
        self._record.offer(state, action)

    def _refuse(self, state: Hashable, action: Hashable) -> NoReturn:
        raise InputError(
            f"state {shown(state)} has no action {shown(action)}; "
            f"it has only {', '.join(map(shown, self._record.actions[state]))}"
        )

    def _fix(self, state: Hashable, given: Any) -> None:
        actions = self._labels(state, given)
        if state in self._fixed and set(actions) != set(listed := self._record.actions[state]):
            raise InputError(
                f"state {shown(state)} is given the actions [{', '.join(map(shown, actions))}], "
                f"but the ratios list [{', '.join(map(shown, listed))}]"
            )
        for action in actions:
            self._record.offer(state, action)
        if actions:
            self._fixed.add(state)
        self._stated.add(state)

    def _labels(self, state: Hashable, given: Any) -> list[Hashable]:
        try:
            actions = _listed(given, "its actions must be a list")
        except InputError as error:
            raise InputError(f"state {shown(state)}: {error}") from None
        if "action" not in self._as_text:
            return actions
        labels: list[Hashable] = list(map(label_text, actions))
        self._objects.update(zip(labels, actions, strict=True))
        return labels


def unhashable(value: object) -> InputError:
    return InputError(f"states and actions must be hashable, but {value!r} is not; use a tuple")


def _listed(given: Any, rule: str) -> list[Hashable]:
    """Each once. A set is sorted, since its own order differs between processes."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{rule}, not {given!r}")
    try:
        return [*dict.fromkeys(sorted(given, key=label_text) if type(given) in _SETS else given)]
    except TypeError:
        raise InputError(f"actions must be hashable, but one of {given!r} is not") from None
