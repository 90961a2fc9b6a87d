"""The numbers of a simulator's states and choices, as far as those are known."""

from collections.abc import Hashable, Iterable
from contextlib import suppress

import numpy as np

from tadist._errors import InputError
from tadist._model.labels import label_text
from tadist._model.simulator import MOST_STATES, SimulatedModel
from tadist._model.terminals import END
from tadist._sampling.choices import START, Choices


class Catalogue:
    """States are numbered in the order in which they are met. `END` stands for `START`.

    So does each goal, which is given by its label.
    """

    def __init__(self, model: SimulatedModel, goals: Iterable[str] = ()) -> None:
        self.model, self._goals = model, set(goals)
        self.states: list[Hashable] = []
        self.number: dict[Hashable, int] = {}
        self.start = [0]  # state -> its first choice
        self.state_of: list[Hashable] = []  # by choice, as is the next
        self.action_of: list[Hashable] = []
        self._choices: Choices | None = None
        self._enter(END, [None])
        for state, actions in zip(model.own_states, model.own_actions, strict=True):
            self._enter(state, actions)
        self.number |= dict.fromkeys(filter(self._is_goal, model.own_states), START)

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
        return self.action_of[self.start[state] : self.start[state + 1]]

    def add(self, states: Iterable[Hashable]) -> None:
        """Those that are new. Call it within the model's `calling`."""
        for state in states:
            if self._is_goal(state):
                self.number[state] = START
            elif state not in self.number:
                self._enter(state, self.model.actions_in(state))
        if len(self) > MOST_STATES + 1:
            raise InputError(
                f"{self.model.name} has shown over {MOST_STATES:,} states; leave out of the state "
                "what does not affect the future, and round what is continuous"
            )

    def keep_first(self, count: int) -> None:
        if count < len(self):
            for state in self.states[count:]:
                del self.number[state]
            choices = self.start[count]
            del self.states[count:], self.start[count + 1 :]
            del self.state_of[choices:], self.action_of[choices:]
            self._choices = None

    def grown_model(self) -> tuple[SimulatedModel, np.ndarray]:
        """The model with all these states, sorted if they can be, and their former numbers."""
        order = list(range(START + 1, len(self)))
        with suppress(TypeError):
            order = sorted(order, key=self.states.__getitem__)  # type: ignore[arg-type]
        states, actions = [self.states[k] for k in order], [self.actions(k) for k in order]
        return self.model.with_states(states, actions, order.index(START + 1)), np.array(order)

    def _is_goal(self, state: Hashable) -> bool:
        return bool(self._goals) and label_text(state) in self._goals

    def _enter(self, state: Hashable, actions: list[Hashable]) -> None:
        self.number[state] = len(self.states)
        self.states.append(state)
        self.start.append(self.start[-1] + len(actions))
        self.state_of += [state] * len(actions)
        self.action_of += actions
        self._choices = None
