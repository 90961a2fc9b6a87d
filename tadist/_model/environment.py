"""A Gymnasium environment as a simulator, through `reset` and `step` alone."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.inputs import warn
from tadist._model.labels import shown
from tadist._model.objects import Objects, plain
from tadist._model.spaces import Space, space_of
from tadist._model.terminals import END, Cut

MOST_ACTIONS = 10_000
MOST_LISTED_CHOICES = 100_000  # a larger space is seldom filled, so its states are discovered
_MASK = "action_mask"


def is_environment(given: Any) -> bool:
    """A simulator of tadist's own kind may be an environment as well, and then counts as that."""
    has_states = hasattr(given, "states") or hasattr(given, "initial_state")
    if has_states and callable(getattr(given, "actions", None)):
        return False
    return all(hasattr(given, each) for each in ("observation_space", "action_space", "reset"))


def name_of(env: Any) -> str:
    core = getattr(env, "unwrapped", env)
    return getattr(getattr(core, "spec", None), "id", None) or type(core).__name__


def wrappers(env: Any) -> Iterator[Any]:
    core = getattr(env, "unwrapped", env)
    while env is not core and env is not None:
        yield env
        env = getattr(env, "env", None)


class Environment:
    maximize, restartable = True, False

    def __init__(self, env: Any) -> None:
        self._env, self._name = env, name_of(env)
        if hasattr(env, "single_action_space"):
            raise InputError(f"{self._name} is a vector of environments; give a single one")
        self._observations = space_of(env.observation_space, f"the observations of {self._name}")
        self._actions = space_of(env.action_space, f"the actions of {self._name}")
        if self._actions.size > MOST_ACTIONS:
            raise InputError(f"{self._name} has over {MOST_ACTIONS:,} actions, too many to try")
        self._every_action = list(self._actions.points())
        self.offered: dict[Hashable, list[Any]] | None = None
        """By state, if there are masks. Only a visit shows one, so it travels with its state."""
        if self._has_masks(self._reset(0)[1]):
            self.offered = {}
        is_small = self._observations.size * self._actions.size <= MOST_LISTED_CHOICES
        is_listed = is_small and self.offered is None
        self.states = dict.fromkeys(self._observations.points()) if is_listed else None

    def actions(self, state: Hashable) -> list[Hashable]:
        return self._every_action if self.offered is None else self.offered[state]

    def initial_state(self, random: np.random.Generator) -> Hashable:
        return self._state(*self._reset(int(random.integers(1 << 31))))

    def step(self, state: Hashable, action: Hashable, random: object) -> tuple[Hashable, Any]:
        outcome = self._env.step(self._actions.value(action))
        try:
            observation, reward, is_terminated, is_truncated, info = outcome
        except (TypeError, ValueError):
            raise InputError(
                f"{self._name}: step gave {shown(outcome)}, not (observation, reward, terminated, "
                "truncated, info)"
            ) from None
        if is_terminated:
            return END, reward
        after = self._state(observation, info)
        return Cut(after) if is_truncated else after, reward

    def objects(self, points: Objects) -> Objects:
        """So that a result takes observations, and gives what `step` takes."""
        actions = {label: self._actions.value(each) for label, each in points.actions.items()}
        return Objects(points.states, actions, _AsState(self._observations))

    def _reset(self, seed: int) -> tuple[Any, Mapping[str, Any]]:
        begun = self._env.reset(seed=seed)
        if not (isinstance(begun, tuple) and len(begun) == 2 and isinstance(begun[1], Mapping)):
            raise InputError(f"{self._name}: reset gave {shown(begun)}, not (observation, info)")
        return begun

    def _state(self, observation: Any, info: Mapping[str, Any]) -> Hashable:
        try:
            state = self._observations.point(observation)
        except (TypeError, ValueError, LookupError):
            state = None
        if state is None or (self.states is not None and state not in self.states):
            raise InputError(
                f"{self._name}: the observation {shown(repr(observation))} is not in its "
                f"observation_space, {shown(self._env.observation_space)}"
            )
        if self.offered is not None:
            allowed = self._allowed(state, info)
            if self.offered.setdefault(state, allowed) != allowed:
                raise InputError(
                    f"{self._name}: the observation {shown(state)} came with two different action "
                    "masks, but it must show all that decides which actions are allowed"
                )
        return state

    def _has_masks(self, info: Mapping[str, Any]) -> bool:
        """A mask may come with `info`, or from a method `action_masks`."""
        layers = [*wrappers(self._env), getattr(self._env, "unwrapped", self._env)]
        having = [each for each in layers if callable(getattr(each, "action_masks", None))]
        self._masker = having[0] if having and _MASK not in info else None
        if _MASK not in info and not having:
            return False
        is_changed = any(hasattr(type(each), "action") for each in layers[:-1])
        if is_changed or not isinstance(self._every_action[0], int):
            warn(
                f"The action masks of {self._name} are not used. That needs a Discrete action "
                "space, and no wrapper that changes the actions."
            )
            return False
        return True

    def _allowed(self, state: Hashable, info: Mapping[str, Any]) -> list[Any]:
        mask = info.get(_MASK) if self._masker is None else self._masker.action_masks()
        if (flags := np.asarray(mask)).shape != (self._actions.size,):
            raise InputError(
                f"{self._name}: the action mask of the observation {shown(state)} is "
                f"{shown(mask)}, not a flag for each of the {self._actions.size} actions"
            )
        return [self._every_action[each] for each in flags.nonzero()[0].tolist()]


class _AsState:
    def __init__(self, observations: Space) -> None:
        self._observations = observations

    def __call__(self, given: Any) -> Any:
        with suppress(TypeError, ValueError, LookupError):
            return self._observations.point(given)
        return plain(given)  # it may be a label
