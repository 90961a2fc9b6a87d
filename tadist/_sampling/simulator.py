"""The user's own simulator as a source of paths."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._formats.files import absolute
from tadist._model.labels import labels_of, shown
from tadist._model.model import Model
from tadist._sampling.links import LinkBook
from tadist._sampling.observations import Behaviour, Choices, Path
from tadist._sampling.unknown import UnknownModel, actions_only
from tadist._user_code import blaming, from_file

_PROTOCOL = ("states", "actions", "step", "ratio")
_MOST_STATES = 10_000_000
_STRETCH = 1 << 14


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedModel(UnknownModel):
    _simulator: Any
    _path: str | None  # of the file that defines it
    _states: list[Hashable]  # the simulator's own objects, as are the actions
    _actions: list[list[Hashable]]
    _numbers: dict[Hashable, int]  # of the states

    def _choices(self) -> Choices:
        ((_, part),) = self._action_chunks()
        return Choices(part.rows.choice_start, np.full(len(part.action_code), np.nan))


def from_simulator(simulator: Any) -> Model:
    """A model that can be learned with `method="sample-path"`, from an object with:

    - `states`: every state, each hashable. Paths start from the first.
    - `actions(state)`: its actions. The first is the starting policy.
    - `step(state, action, random)`: one transition, as `(next_state, cost)`. It draws from the
      NumPy generator `random` and keeps no state of its own.
    - `ratio(state, action, next_state)`: the transition's probability, times any factor that is
      the same for all of the state's actions.
    - optionally `maximize = True`, if `step` returns rewards.
    """
    return simulated_model(simulator, None)


def simulated_model(simulator: Any, path: str | None) -> Model:
    name = getattr(simulator, "__name__", type(simulator).__name__)
    if missing := [each for each in _PROTOCOL if not hasattr(simulator, each)]:
        raise InputError(f"the simulator {name} lacks {' and '.join(missing)}")
    with _calling(name, path):
        states = _distinct(simulator.states, f"the states of {name}")
        actions = [
            _distinct(simulator.actions(state), f"the actions of state {shown(state)}")
            for state in states
        ]
    return SimulatedModel(
        states=labels_of(states),
        name=name,
        maximize=bool(getattr(simulator, "maximize", False)),
        _content=actions_only(actions),
        _simulator=simulator,
        _path=path and absolute(path),
        _states=states,
        _actions=actions,
        _numbers={state: number for number, state in enumerate(states)},
    )


def _distinct(given: Any, what: str) -> list[Hashable]:
    if not isinstance(given, Iterable) or isinstance(given, str | Set):
        raise InputError(f"{what} must be a list, in a fixed order, not {type(given).__name__}")
    values = list(islice(given, _MOST_STATES + 1))
    if not 0 < len(values) <= _MOST_STATES:
        raise InputError(f"{what} must number from 1 to {_MOST_STATES:,}")
    if not all(isinstance(value, Hashable) and value is not None for value in values):
        raise InputError(f"{what} must be hashable and not None: numbers, text or tuples")
    for spelled in values, map(str, values):
        value, count = Counter(spelled).most_common(1)[0]
        if count > 1:
            raise InputError(f"{what} list {shown(value)} twice")
    return values


def _calling(name: str, path: str | None) -> AbstractContextManager[None]:
    return blaming(name) if path is None else from_file(path)


class SimulatorSource:
    def __init__(self, model: SimulatedModel, sign: float) -> None:
        self.choices = model._choices()
        self._model, self._sign = model, sign
        self._book = LinkBook()
        self._links: dict[tuple[int, int], dict[int, int]] = {}

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Path]:
        policy, exploration = behaviour.policy.tolist(), behaviour.exploration.tolist()
        state = start
        for done in range(0, length, _STRETCH):
            steps = []
            with _calling(self._model.name, self._model._path):
                for draw in random.random(min(_STRETCH, length - done)).tolist():
                    action = policy[state]
                    if draw < exploration[state]:
                        action = int(draw / exploration[state] * len(self._model._actions[state]))
                    state, cell, cost = self._step(state, action, random)
                    steps.append((cell, cost))
            cells, costs = np.array(steps, float).T
            yield Path(self._book.ratios, cells.astype(np.int64), self._sign * costs)

    def _step(self, state: int, action: int, random: np.random.Generator) -> tuple[int, int, float]:
        model = self._model
        outcome = model._simulator.step(model._states[state], model._actions[state][action], random)
        try:
            label, cost = outcome
            successor, is_finite = model._numbers.get(label), math.isfinite(cost)
        except (TypeError, ValueError):
            raise self._fault(state, action, outcome, "not (next_state, cost)") from None
        if successor is None:
            raise self._fault(state, action, outcome, f"but {shown(label)} is not in `states`")
        if not is_finite:
            raise self._fault(state, action, outcome, "but a cost must be finite")
        cells = self._links.get((state, successor)) or self._discover(state, successor)
        if action not in cells:
            raise self._fault(state, action, outcome, "a transition whose ratio is 0")
        return successor, cells[action], cost

    def _discover(self, state: int, successor: int) -> dict[int, int]:
        model, likelihoods = self._model, [1.0]
        ends, actions = (model._states[state], model._states[successor]), model._actions[state]
        if len(actions) > 1:
            likelihoods = [model._simulator.ratio(ends[0], each, ends[1]) for each in actions]
        for action, likelihood in zip(actions, likelihoods, strict=True):
            if not (isinstance(likelihood, Real | np.bool_) and 0 <= likelihood < math.inf):
                raise InputError(
                    f"{model.name}: ratio({ends[0]!r}, {action!r}, {ends[1]!r}) gave "
                    f"{shown(likelihood)}, not a finite number of at least 0"
                )
        cells = self._book.add(state, successor, self.choices.start[state], likelihoods)
        self._links[state, successor] = cells
        return cells

    def _fault(self, state: int, action: int, outcome: object, cause: str) -> InputError:
        model = self._model
        call = f"step({model._states[state]!r}, {model._actions[state][action]!r}, random)"
        return InputError(f"{model.name}: {call} gave {shown(outcome)}, {cause}")
