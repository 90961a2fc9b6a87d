"""Models from Gymnasium's environments, by their tables if they have any. It is never imported."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._formats.model_table import from_table
from tadist._model.environment import is_environment, name_of, wrappers
from tadist._model.inputs import recording, warn
from tadist._model.labels import label_text, labels_of, positions, shown
from tadist._model.model import Model, altered
from tadist._model.simulator import simulated_model

_COLUMNS = "state", "action", "probability", "next_state", "reward", "terminated"


@recording()
def from_gymnasium(env: Any, *, initial_state: Any = None) -> Model:
    """The model in `env.unwrapped.P`, where `P[state][action]` lists the outcomes of an action.

    Each is `(probability, next_state, reward, terminated)`, and rewards are maximised. By default
    the initial state is the likeliest under the environment's `initial_state_distrib`, and the
    lowest among equals. Wrappers, such as a time limit, are no part of the model.

    An environment without such a table is passed to `from_simulator`, with a warning. It can then
    only be learned, with `method="sample-path"`.
    """
    core = getattr(env, "unwrapped", env)
    name = name_of(env)
    if not _is_listing(table := getattr(core, "P", None)):
        return _without_table(env, name, initial_state)
    if getattr(core, "fickle_passenger", False):
        raise InputError(
            f"{name}: its table `P` leaves out what fickle_passenger=True does; from_simulator "
            "learns from its steps instead"
        )
    _warn_of_wrappers(env, name)
    if not (rows := list(_outcomes(table, name))):
        raise InputError(f"{name} has no transitions")
    columns = dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))
    model = from_table(columns, name=name)
    if initial_state is None:
        chances = getattr(core, "initial_state_distrib", getattr(core, "isd", None))
        initial_state = rows[0][0] if chances is None else int(np.argmax(chances))
    if (position := int(positions(labels_of([initial_state]), model.states)[0])) < 0:
        raise InputError(f"{name} has no state {shown(label_text(initial_state))} to start in")
    return altered(model, initial_state=position)


def _without_table(env: Any, name: str, initial_state: Any) -> Model:
    if not is_environment(env):
        raise InputError(
            f"{name} has no transition table `P`, and is no environment. from_gymnasium takes one "
            "such as gymnasium.make('FrozenLake-v1')"
        )
    if initial_state is not None:
        raise InputError(
            f"{name} has no transition table `P`, so it starts where `reset` puts it; leave out "
            "initial_state"
        )
    model = simulated_model(env, None)
    with recording(model.inputs):
        warn(
            f"{name} has no transition table `P`, so it is used as a simulator: its policy can be "
            "learned with the method sample-path, but not proved optimal."
        )
    return model


def _is_listing(entries: Any) -> bool:
    return isinstance(entries, Mapping | Sequence) and not isinstance(entries, str)


def _items(entries: Any) -> Any:
    return entries.items() if isinstance(entries, Mapping) else enumerate(entries)


def _outcomes(table: Any, name: str) -> Iterator[tuple[Any, ...]]:
    def listing(entries: Any, state: Any, length: int | None = None) -> Any:
        if _is_listing(entries) and length in (None, len(entries)):
            return entries
        raise InputError(
            f"{name}: P[{shown(state)}] must give each action a list of "
            "(probability, next_state, reward, terminated)"
        )

    for state, actions in _items(table):
        for action, outcomes in _items(listing(actions, state)):
            for outcome in listing(outcomes, state):
                yield state, action, *listing(outcome, state, 4)


def _warn_of_wrappers(env: Any, name: str) -> None:
    """Gymnasium's wrappers that change rewards, observations or actions have such a method."""
    for kind in map(type, wrappers(env)):
        if any(hasattr(kind, each) for each in ("reward", "observation", "action")):
            warn(f"The model of {name} leaves out what the wrapper {kind.__name__} changes.")
