"""A short seeded path, by which two processes can tell whether they have the same simulator."""

import copy
import pickle
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import FloatTable
from tadist._errors import InputError
from tadist._model.digests import state_digests
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.catalogue import Catalogue
from tadist._sampling.choices import START
from tadist._sampling.outcomes import asked_ratios
from tadist._sampling.simulator_source import SimulatorSource

# A simulator may have randomness of its own that seldom shows, so a path counts only if it
# repeats. The second figure is paid only before a refusal.
_PASSES, _PASSES_TO_REFUSE = 4, 32
_FEWEST_STEPS, _MOST_STEPS = 16, 1000
_BUDGET_PER_STEP = 1000
_TIMED_PASSES, _AMPLE_SECONDS = 8, 0.2
_Generator = tuple[Callable[[], Any], Callable[[Any], None]]  # getting and setting its state
_COLUMNS = "state", "action", "next state", "cost", "ratio", "duration"  # as checkpoints hold them


class _Path(NamedTuple):
    steps: FloatTable
    catalogue: Catalogue


def outline(model: SimulatedModel) -> int:
    """A digest of the states and their actions, in their order."""
    ((_, part),) = model.storage.action_chunks()
    digests = state_digests(part, model.states, continuous=False)
    return int(digests @ np.arange(1, 2 * len(digests), 2, dtype=np.uint64))


def take_probe(model: SimulatedModel, budget: int, has_ratios: bool) -> dict[str, Any]:
    """Fields for `difference`; none if the simulator does not repeat itself."""
    length = min(max(budget // _BUDGET_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
    path = _repeated_path(model, length, _PASSES, has_ratios)
    return {} if path is None else {"steps": path.steps, "numpy": np.__version__}


def difference(model: SimulatedModel, probe: dict[str, Any], has_ratios: bool) -> str | None:
    """Where `model` surely leaves the path of `probe`, if it does."""
    if probe.get("numpy") != np.__version__:  # another NumPy may draw other numbers
        return None
    expected = probe["steps"]
    for passes in 1, _PASSES_TO_REFUSE:
        path = _repeated_path(model, len(expected), passes, has_ratios)
        if path is None or (agrees := _agreement(path.steps, expected)).all():
            return None
    step, column = np.argwhere(~agrees)[0]
    assert path
    state, action = int(path.steps[step, 0]) + 1, int(path.steps[step, 1])
    return (
        f"with the same random numbers, action {shown(path.catalogue.actions(state)[action])} in "
        f"state {shown(path.catalogue.states[state])} gives another {_COLUMNS[column]}"
    )


def seconds_a_step(model: SimulatedModel) -> float:
    """On a short path; 0 if the simulator cannot run side by side with a copy of itself.

    One that has random numbers of its own cannot: workers might all draw the same ones.
    """
    if not model.is_restartable:
        return 0.0
    with _twin(model) as found:
        if found is None:
            return 0.0
        twin, _ = found
        steps, catalogue = _path(twin, _FEWEST_STEPS, has_ratios=False)
        if not _agreement(_path(twin, _FEWEST_STEPS, has_ratios=False).steps, steps).all():
            return 0.0
        choices = [catalogue.start[int(state) + 1] + int(action) for state, action, *_ in steps]
        taken = [(catalogue.state_of[each], catalogue.action_of[each]) for each in choices]
        # The quickest pass counts, since a busy machine makes a quick step look slow.
        seconds = [_seconds(twin, taken)]
        while len(seconds) < _TIMED_PASSES and sum(seconds) < _AMPLE_SECONDS:
            seconds.append(_seconds(twin, taken))
        return min(seconds) / len(taken)
    return 0.0


def _seconds(model: SimulatedModel, taken: list[tuple[Any, Any]]) -> float:
    step, random = model.simulator.step, np.random.default_rng(0)
    with model.calling():
        began = time.perf_counter()
        for state, action in taken:
            step(state, action, random)
        return time.perf_counter() - began


def _agreement(steps: FloatTable, expected: FloatTable) -> np.ndarray:
    """Processors may round a function differently."""
    return abs(steps[:, : expected.shape[1]] - expected) <= 1e-10 * abs(expected).max(axis=0)


def _repeated_path(
    model: SimulatedModel, length: int, passes: int, has_ratios: bool
) -> _Path | None:
    with _twin(model) as found:
        if found is None:
            return None
        twin, generators = found
        before = _memory(twin.simulator, generators)
        first = _path(twin, length, has_ratios)
        is_unchanged = not model.is_restartable or _memory(twin.simulator, generators) == before
        repeats = is_unchanged and all(
            _agreement(_path(twin, length, has_ratios).steps, first.steps).all()
            for _ in range(passes - 1)
        )
        return first if repeats else None
    return None


@contextmanager
def _twin(model: SimulatedModel) -> Iterator[tuple[SimulatedModel, list[_Generator]] | None]:
    """A copy, if there can be one, so that the run goes on as if no step had been taken.

    A simulator that is not restartable can stand in for its copy, since a run starts it afresh.
    """
    try:
        simulator = copy.deepcopy(model.simulator)
    except Exception:  # it holds a connection, say
        simulator = None if model.is_restartable else model.simulator
    generators = [] if simulator is None else _shared_generators(simulator)
    states = [get() for get, _ in generators]
    try:
        with suppress(InputError):  # for the run itself to report, should it get there
            yield None if simulator is None else (replace(model, simulator=simulator), generators)
    finally:
        for (_, restore), state in zip(generators, states, strict=True):
            restore(state)


def _path(model: SimulatedModel, length: int, has_ratios: bool) -> _Path:
    """Under random actions. States have the user's numbers."""
    if not model.is_restartable:
        return _unbroken_path(model, length)
    source, random, once = SimulatorSource(model), np.random.default_rng(0), np.ones(1, np.int64)
    catalogue, state, steps = source.catalogue, START, []
    for draw in random.random(length):
        state = state or source.draw(START * once, once, random).successor[0]
        actions = catalogue.actions(state)
        action = int(draw * len(actions))
        _, (after,), (cost,), duration = source.draw(
            once * catalogue.start[state] + action, once, random
        )
        ratio = 1.0
        if has_ratios:
            with model.calling():
                ratios = asked_ratios(
                    model, catalogue.states[state], catalogue.states[after], actions
                )
            ratio = ratios[action] and ratios[action] / max(ratios)
        steps.append((state - 1, action, after - 1, cost, ratio, duration.sum()))
        state = after
    return _Path(np.array(steps, float), catalogue)


def _unbroken_path(model: SimulatedModel, length: int) -> _Path:
    """Each state takes its actions in turn."""
    source = SimulatorSource(model)
    (steps,) = source.walk(START, Behaviour.in_turn(), length, np.random.default_rng(0))
    choices, ones = source.catalogue.choices, np.ones(len(steps.choice))
    state, duration = choices.owner[steps.choice], steps.duration if len(steps.duration) else ones
    columns = state - 1, steps.choice - choices.start[state], steps.successor - 1, steps.cost
    return _Path(np.column_stack([*columns, ones, duration])[state != START], source.catalogue)


def _memory(simulator: Any, generators: list[_Generator]) -> list[bytes]:
    """The simulator's own state, as far as that can be written down."""
    held = [*getattr(simulator, "__dict__", {"": simulator}).values()]
    written = []
    for value in held + [get() for get, _ in generators]:
        with suppress(Exception):
            written.append(pickle.dumps(value))
    return written


def _shared_generators(simulator: Any) -> list[_Generator]:
    """Those that a copy shares with its original: Python's, NumPy's, and those of its file."""
    found: list[_Generator] = []
    for each in random, np.random, *getattr(simulator.step, "__globals__", {}).values():
        if each is random or type(each) is random.Random:
            found.append((each.getstate, each.setstate))
        elif each is np.random or type(each) is np.random.RandomState:
            found.append((each.get_state, each.set_state))
        elif type(each) is np.random.Generator:
            bits = each.bit_generator
            found.append((partial(getattr, bits, "state"), partial(setattr, bits, "state")))
    return found
