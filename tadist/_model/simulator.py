"""The user's own simulator as a model."""

from collections import Counter
from collections.abc import Hashable, Iterable, Set
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, islice
from pickle import PicklingError
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.arguments import coordinates_of, needs_more
from tadist._model.environment import Environment, is_environment, name_of
from tadist._model.inputs import recording, warn
from tadist._model.labels import labels_of, shown
from tadist._model.model import Model
from tadist._model.objects import Objects
from tadist._model.storage import ActionsOnly
from tadist._model.terminals import END, with_terminal_states
from tadist._paths import absolute
from tadist._user_code import blaming, from_file

MOST_STATES = 10_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedModel(Model):
    simulator: Any  # None in a pickle that could not hold it
    path: str | None  # of the file that defines it
    own_states: list[Hashable]  # the simulator's own objects, as are the actions
    own_actions: list[list[Hashable]]
    state_numbers: dict[Hashable, int]
    is_listed: bool = True  # or else the model has only the states that have been met
    draws_start: bool = False
    is_restartable: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        """A result is worth keeping even if its simulator holds a running process."""
        try:
            return super().__reduce__()
        except (PicklingError, TypeError):
            return Model.__reduce__(replace(self, simulator=None))

    @property
    def has_ratios(self) -> bool:
        return callable(getattr(self.simulator, "ratio", None))

    def actions_in(self, state: Hashable) -> list[Hashable]:
        return _actions(self.simulator, state)

    def calling(self) -> AbstractContextManager[None]:
        if self.simulator is None:
            raise InputError(
                f"the simulator {self.name} could not be pickled with this model; make the model "
                "again with tadist.from_simulator or tadist.load"
            )
        return _calling(self.name, self.path)

    def with_states(
        self, states: list[Hashable], actions: list[list[Hashable]], initial_state: int
    ) -> "SimulatedModel":
        _refuse_twins(states, f"the states of {self.name}")
        listing = _listing(self.simulator, states, actions, self.name)
        return replace(self, initial_state=initial_state, **listing)

    def at_outset(self) -> "SimulatedModel":
        """Without the states that an earlier run has discovered."""
        own = slice(self.initial_state, self.initial_state + 1)
        if self.is_listed or len(self) == 1:
            return self
        return self.with_states(self.own_states[own], self.own_actions[own], 0)


def from_simulator(simulator: Any) -> Model:
    """A model that can be learned with `method="sample-path"`.

    `simulator` is a Gymnasium environment with discrete spaces, or an object with these members.

    - `step(state, action, random)`: one transition, as `(next_state, cost)` or `(next_state,
      cost, duration)`. It draws from the NumPy generator `random`. `tadist.END` as the next
      state ends the episode.
    - `actions(state)`: a list of its actions. The first is the starting policy. A state that has
      none is terminal, which only a total allows.
    - `states`, `initial_state`, or both. `states` lists every state, each hashable; without it
      they are discovered. `initial_state` is where episodes start, by default the first state.
      It may be a method `initial_state(random)`, which draws one.

    These are optional:

    - `ratio(state, action, next_state)`: the transition's probability, times any factor that is
      the same for all of the state's actions. With it, fewer transitions are needed.
    - `maximize = True`, if `step` returns rewards.
    - `restartable = False`, if the simulator keeps a state of its own and can only go on from
      there. The method `initial_state(random)` must then start it afresh.

    An environment is used through `reset` and `step` alone, with all its wrappers. Its rewards
    are maximised. `terminated` ends the episode, and `truncated` only starts another one.

    Raises:
        InputError: A member is missing or faulty, or a space is continuous.
    """
    return simulated_model(simulator, None)


@recording()
def simulated_model(simulator: Any, path: str | None) -> Model:
    name = getattr(simulator, "__name__", type(simulator).__name__)
    if isinstance(simulator, type) and needs_more(getattr(simulator, "actions", len), 1):
        raise InputError(f"{name} is a class; give an object of it, as in {name}()")
    if is_environment(simulator):
        with _calling(name := name_of(simulator), path):
            simulator = Environment(simulator)
    with _calling(name, path):
        given = getattr(simulator, "states", None)
        _require_members(simulator, name, is_listed=given is not None)
        listed = None if given is None else _states(given, name)
        first, draws_start = _start(simulator, name, listed)
        is_restartable = bool(getattr(simulator, "restartable", True))
        if not (is_restartable or draws_start):
            raise InputError(
                f"{name} is not restartable, so it needs a method initial_state(random), which "
                "starts it afresh and returns its state"
            )
        states = listed or [first]
        actions = [_actions(simulator, state) for state in states]
    return SimulatedModel(
        name=name,
        maximize=bool(getattr(simulator, "maximize", False)),
        initial_state=states.index(first),
        simulator=simulator,
        path=path and absolute(path),
        is_listed=listed is not None,
        draws_start=draws_start,
        is_restartable=is_restartable,
        **_listing(simulator, states, actions, name),
    )


def flaw_of_state(state: Any, listed: Any) -> str | None:
    """What is wrong with it, if anything. `listed` holds the states, if they are known."""
    try:
        hash(state)
    except TypeError:
        return "but a state must be hashable: a number, text or a tuple"
    if listed is not None:
        return None if state in listed else f"but {shown(state)} is not in `states`"
    if state is None or state != state:
        return "which is no state; to end an episode, give tadist.END"
    return None


def lack_of_actions(name: str, state: Hashable) -> str:
    return f"{name}: state {shown(state)} has no action"


def _require_members(simulator: Any, name: str, is_listed: bool) -> None:
    missing = [each for each in ("actions", "step") if not hasattr(simulator, each)]
    if not is_listed and getattr(simulator, "initial_state", None) is None:
        missing.append("either states or initial_state")
    if missing:
        raise InputError(f"the simulator {name} lacks {' and '.join(missing)}")
    if not callable(simulator.actions):
        raise InputError(f"{name}: `actions` must be a method, which takes a state")


def _states(given: Any, name: str) -> list[Hashable]:
    states = [each for each in _distinct(given, f"the states of {name}") if each is not END]
    if not states:
        raise InputError(f"the states of {name} must number from 1 to {MOST_STATES:,}")
    return states


def _start(simulator: Any, name: str, listed: list[Hashable] | None) -> tuple[Hashable, bool]:
    """An initial state, and whether it is drawn."""
    if listed and getattr(simulator, "initial_state", None) is None:
        return listed[0], False
    if not (listed and hasattr(simulator, "ratio") and getattr(simulator, "restartable", True)):
        return _named_start(simulator, name, listed)
    # Such a simulator may be older than the member `initial_state`, and mean something else by it.
    with suppress(Exception):
        return _named_start(simulator, name, listed)
    warn(
        f"The initial_state of {name} is not used, because it is neither one of its states nor a "
        f"method initial_state(random) that draws one. Paths start from {shown(listed[0])}."
    )
    return listed[0], False


def _named_start(simulator: Any, name: str, listed: list[Hashable] | None) -> tuple[Hashable, bool]:
    first, source = simulator.initial_state, "initial_state is"
    if is_drawn := callable(first):
        if needs_more(first, 1):
            raise InputError(
                f"{name}: the method initial_state must take one argument, the generator `random`"
            )
        first, source = first(np.random.default_rng(0)), "initial_state(random) gave"
    flaw = "which is no state" if first is END else flaw_of_state(first, listed and set(listed))
    if flaw:
        raise InputError(f"{name}: {source} {shown(first)}, {flaw}")
    return first, is_drawn


class _Offers(ActionsOnly):
    def end_where_none(self, complaint: str) -> None:
        self._part = with_terminal_states(self._part, complaint)


def _listing(
    simulator: Any, states: list[Hashable], actions: list[list[Hashable]], name: str
) -> dict[str, Any]:
    storage, objects = _Offers(actions, name), Objects.of(states, chain.from_iterable(actions))
    if not all(actions):
        storage.end_where_none(lack_of_actions(name, states[actions.index([])]))
    return {
        "states": labels_of(states),
        "storage": storage,
        "coordinates": cache(partial(coordinates_of, states, None)),
        "objects": simulator.objects(objects) if isinstance(simulator, Environment) else objects,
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
    if len(values) > MOST_STATES:
        raise InputError(f"{what} must number at most {MOST_STATES:,}")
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
