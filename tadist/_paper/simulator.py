"""The user's own simulator as a source of paths."""

import math
from collections.abc import Iterator

import numpy as np

from tadist._arrays import Longs
from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel
from tadist._paper.links import LinkBook
from tadist._paper.observations import Behaviour, Path
from tadist._sampling.choices import Choices
from tadist._sampling.outcomes import asked_ratios, step_fault

_STRETCH = 1 << 14


def simulator_choices(model: SimulatedModel) -> Choices:
    ((_, part),) = model.storage.action_chunks()
    return Choices.unpriced(part.rows.choice_start)


class SimulatorSource:
    def __init__(self, model: SimulatedModel, sign: float) -> None:
        self.choices = simulator_choices(model)
        self._model, self._sign = model, sign
        self._book = LinkBook()
        self._links: dict[tuple[int, int], dict[int, int]] = {}

    def found(self) -> Longs:
        """The keys of the cells that its paths have brought to light."""
        return self._book.keys(len(self.choices.counts))

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Path]:
        policy, exploration = behaviour.policy.tolist(), behaviour.exploration.tolist()
        state = start
        for done in range(0, length, _STRETCH):
            steps = []
            with self._model.calling():
                for draw in random.random(min(_STRETCH, length - done)).tolist():
                    action = policy[state]
                    if draw < exploration[state]:
                        action = int(
                            draw / exploration[state] * len(self._model.own_actions[state])
                        )
                    state, cell, cost = self._step(state, action, random)
                    steps.append((cell, cost))
            cells, costs = np.array(steps, float).T
            yield Path(self._book.ratios, cells.astype(np.int64), self._sign * costs)

    def _step(self, state: int, action: int, random: np.random.Generator) -> tuple[int, int, float]:
        model = self._model
        outcome = model.simulator.step(
            model.own_states[state], model.own_actions[state][action], random
        )
        try:
            label, cost = outcome
            successor, is_finite = model.state_numbers.get(label), math.isfinite(cost)
        except (TypeError, ValueError):
            raise self._fault(
                state, action, outcome, "not (next_state, cost) as --estimator paper needs"
            ) from None
        if successor is None:
            raise self._fault(state, action, outcome, f"but {shown(label)} is not in `states`")
        if not is_finite:
            raise self._fault(state, action, outcome, "but a cost must be finite")
        cells = self._links.get((state, successor)) or self._discover(state, successor)
        if action not in cells:
            raise self._fault(state, action, outcome, "a transition whose ratio is 0")
        return successor, cells[action], cost

    def _discover(self, state: int, successor: int) -> dict[int, int]:
        model = self._model
        ends = model.own_states[state], model.own_states[successor]
        likelihoods = asked_ratios(model, *ends, model.own_actions[state])
        cells = self._book.add(state, successor, self.choices.start[state], likelihoods)
        self._links[state, successor] = cells
        return cells

    def _fault(self, state: int, action: int, outcome: object, cause: str) -> InputError:
        model = self._model
        taken = model.own_states[state], model.own_actions[state][action]
        return step_fault(model, *taken, outcome, cause)
