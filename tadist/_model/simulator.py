"""The user's own simulator as a model."""

from collections import Counter
from collections.abc import Hashable, Iterable, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.labels import labels_of, shown
from tadist._model.model import Model
from tadist._model.objects import Objects
from tadist._model.storage import ActionsOnly
from tadist._paths import absolute
from tadist._user_code import blaming, from_file

MOST_STATES = 10_000_000


@dataclass(frozen=True)
class Cut:
    """As a step's next state: the episode is broken off there, though its costs would go on."""

    state: Hashable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedModel(Model):
    simulator: Any
    path: str | None  # of the file that defines it
    own_states: list[Hashable]  # the simulator's own objects, as are the actions
    own_actions: list[list[Hashable]]
    state_numbers: dict[Hashable, int]

    @property
    def is_listed(self) -> bool:
        """Otherwise the model has only the states that have been met."""
        return hasattr(self.simulator, "states")

    @property
    def draws_start(self) -> bool:
        return callable(getattr(self.simulator, "initial_state", None))

    @property
    def is_restartable(self) -> bool:
        return bool(getattr(self.simulator, "restartable", True))

    def actions_in(self, state: Hashable) -> list[Hashable]:
        return _actions(self.simulator, state)

    def calling(self) -> AbstractContextManager[None]:
        return _calling(self.name, self.path)

    def with_states(
        self, states: list[Hashable], actions: list[list[Hashable]], initial_state: int
    ) -> "SimulatedModel":
        _refuse_twins(states, f"the states of {self.name}")
        return replace(self, initial_state=initial_state, **_listing(states, actions, self.name))


def from_simulator(simulator: Any) -> Model:
    """A model that can be learned with `method="sample-path"`, from an object with these members.

    - `step(state, action, random)`: one transition, as `(next_state, cost)` or `(next_state,
      cost, duration)`. It draws from the NumPy generator `random`. `tadist.END` as the next
      state ends the episode.
    - `actions(state)`: a list of its actions. The first is the starting policy.
    - `states`, `initial_state`, or both. `states` lists every state, each hashable; without it
      they are discovered. `initial_state` is where episodes start, by default the first state.
      It may be a method `initial_state(random)`, which draws one.

    These are optional:

    - `ratio(state, action, next_state)`: the transition's probability, times any factor that is
      the same for all of the state's actions. With it, fewer transitions are needed.
    - `maximize = True`, if `step` returns rewards.
    - `restartable = False`, if the simulator keeps a state of its own and can only go on from
      there. The method `initial_state(random)` must then start it afresh.
    """
    return simulated_model(simulator, None)


def simulated_model(simulator: Any, path: str | None) -> Model:
    name = getattr(simulator, "__name__", type(simulator).__name__)
    missing = [each for each in ("actions", "step") if not hasattr(simulator, each)]
    if not (hasattr(simulator, "states") or hasattr(simulator, "initial_state")):
        missing.append("either states or initial_state")
    if missing:
        raise InputError(f"the simulator {name} lacks {' and '.join(missing)}")
    with _calling(name, path):
        first = getattr(simulator, "initial_state", None)
        if not (getattr(simulator, "restartable", True) or callable(first)):
            raise InputError(
                f"{name} is not restartable, so it needs a method initial_state(random), which "
                "starts it afresh and returns its state"
            )
        if hasattr(simulator, "states"):
            given, first = simulator.states, None if callable(first) else first
        else:
            given = [first := first(np.random.default_rng(0)) if callable(first) else first]
        states = _distinct(given, f"the states of {name}")
        if first is not None and first not in states:
            raise InputError(f"{name}: the initial state {shown(first)} is not in `states`")
        actions = [_actions(simulator, state) for state in states]
    return SimulatedModel(
        name=name,
        maximize=bool(getattr(simulator, "maximize", False)),
        initial_state=0 if first is None else states.index(first),
        simulator=simulator,
        path=path and absolute(path),
        **_listing(states, actions, name),
    )


def _listing(states: list[Hashable], actions: list[list[Hashable]], name: str) -> dict[str, Any]:
    return {
        "states": labels_of(states),
        "storage": ActionsOnly(actions, name),
        "objects": Objects.of(states, chain.from_iterable(actions)),
        "own_states": states,
        "own_actions": actions,
        "state_numbers": {state: number for number, state in enumerate(states)},
    }


def _actions(simulator: Any, state: Hashable) -> list[Hashable]:
    return _distinct(simulator.actions(state), f"the actions of state {shown(state)}")


def _distinct(given: Any, what: str) -> list[Hashable]:
    if not isinstance(given, Iterable) or isinstance(given, str | Set):
        raise InputError(f"{what} must be a list, in a fixed order, not {type(given).__name__}")
    values = list(islice(given, MOST_STATES + 1))
    if not 0 < len(values) <= MOST_STATES:
        raise InputError(f"{what} must number from 1 to {MOST_STATES:,}")
    if not all(isinstance(value, Hashable) and value is not None for value in values):
        raise InputError(f"{what} must be hashable and not None: numbers, text or tuples")
    _refuse_twins(values, what)
    return values


def _refuse_twins(values: list[Hashable], what: str) -> None:
    for spelled in values, list(map(str, values)):
        if len(set(spelled)) < len(values):
            raise InputError(f"{what} list {shown(Counter(spelled).most_common(1)[0][0])} twice")


def _calling(name: str, path: str | None) -> AbstractContextManager[None]:
    return blaming(name) if path is None else from_file(path)
