"""The numbers of a simulator's states and choices, as far as those are known."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from enum import Enum
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.labels import label_text
from tadist._model.simulator import MOST_STATES, SimulatedModel, lack_of_actions
from tadist._model.terminals import END
from tadist._sampling.choices import START, Choices
from tadist._sampling.written_states import parts_of, read

DISCOVERED = "discovered"  # the name of the written states, in a checkpoint


class Catalogue:
    """States have places in the order in which they are met. `END` stands for `START`.

    A step to a goal or to a state without actions is counted as one to `START` too. So such a
    state's `number` is that, and any other's is its place. Goals are given by their labels.
    """

    def __init__(
        self, model: SimulatedModel, goals: Iterable[str] = (), is_total: bool = True
    ) -> None:
        self.model, self._is_total = model, is_total
        self._goals = {self._spelling(goal): goal for goal in goals}
        self.states: list[Hashable] = [END]
        self.number: dict[Hashable, int] = {END: START}
        self.ends: dict[Hashable, int] = {}  # the places of the goals and terminal states
        self.start = [0, 1]  # state -> its first choice
        self.state_of: list[Hashable] = [END]  # by choice, as is the next
        self.action_of: list[Hashable] = [None]
        self._choices: Choices | None = None
        for state, actions in zip(model.own_states, model.own_actions, strict=True):
            self._enter(state, actions, self._is_goal(state))

    def __len__(self) -> int:
        return len(self.states)

    @property
    def listed(self) -> dict[Hashable, int] | None:
        return self.number if self.model.is_listed else None

    @property
    def choices(self) -> Choices:
        self._choices = self._choices or Choices.unpriced(np.array(self.start))
        return self._choices

    def actions(self, state: int) -> list[Hashable]:
        """None stands in where there is no action."""
        return self.action_of[self.start[state] : self.start[state + 1]]

    def place(self, state: Hashable) -> int:
        return self.number[state] or self.ends[state]

    def add(self, states: Iterable[Hashable]) -> None:
        """Those that are new. Call it within the model's `calling`."""
        for state in states:
            if state not in self.number:
                is_goal = self._is_goal(state)
                self._enter(state, [] if is_goal else self.model.actions_in(state), is_goal)
        if len(self) > MOST_STATES + 1:
            raise InputError(
                f"{self.model.name} has shown over {MOST_STATES:,} states; leave out of the state "
                "what does not affect the future, and round what is continuous"
            )

    def add_written(self, text: str | None) -> None:
        with self.model.calling():
            self.add(read(self.model, text or "[]"))

    def keep_first(self, count: int) -> None:
        if count < len(self):
            for state in self.states[count:]:
                del self.number[state]
                self.ends.pop(state, None)
            choices = self.start[count]
            del self.states[count:], self.start[count + 1 :]
            del self.state_of[choices:], self.action_of[choices:]
            self._choices = None

    def unmet_goals(self) -> list[str]:
        met = {self._spelling(label_text(state)) for state in self.ends}
        return [goal for spelling, goal in self._goals.items() if spelling not in met]

    def grown_model(self) -> tuple[SimulatedModel, np.ndarray]:
        """The model with all these states, sorted if they can be, and their former places."""
        order = list(range(START + 1, len(self)))
        with suppress(TypeError):
            order = sorted(order, key=lambda place: _rank(self.states[place]))
        states = [self.states[place] for place in order]
        actions = [[each for each in self.actions(place) if each is not None] for place in order]
        first = order.index(self.model.initial_state + 1)
        return self.model.with_states(states, actions, first), np.array(order)

    def _spelling(self, label: str) -> str:
        """A goal that is yet to be met cannot be looked up, so `1,2` must match `(1, 2)` here."""
        if self.model.is_listed or "," not in label:
            return label
        return label.replace(", ", ",").removeprefix("(").removesuffix(")")

    def _is_goal(self, state: Hashable) -> bool:
        return bool(self._goals) and self._spelling(label_text(state)) in self._goals

    def _enter(self, state: Hashable, actions: list[Hashable], is_goal: bool) -> None:
        if not (actions or self._is_total):
            raise InputError(
                f"{lack_of_actions(self.model.name, state)}. If episodes end there, ask for the "
                "total cost with --total, or let step give tadist.END in its place"
            )
        self.number[state] = len(self.states)
        if is_goal or not actions:
            self.number[state], self.ends[state] = START, len(self.states)
        actions = actions or [None]
        self.states.append(state)
        self.start.append(self.start[-1] + len(actions))
        self.state_of += [state] * len(actions)
        self.action_of += actions
        self._choices = None


def _rank(value: Any) -> Any:
    if isinstance(value, Enum):
        return [*type(value).__members__.values(), value].index(value)
    if isinstance(value, frozenset):
        return sorted(map(_rank, value))
    return value if (parts := parts_of(value)) is None else [*map(_rank, parts)]
