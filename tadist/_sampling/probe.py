"""A short seeded path, by which two processes can tell whether they have the same simulator."""

import copy
import pickle
import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tadist._arrays import FloatTable
from tadist._errors import InputError
from tadist._model.digests import state_digests
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel
from tadist._sampling.observations import Behaviour
from tadist._sampling.simulator import SimulatorSource

# A simulator may have randomness of its own that seldom shows, so a path counts only if it
# repeats. The second figure is paid only before a refusal.
_PASSES, _PASSES_TO_REFUSE = 4, 32
_FEWEST_STEPS, _MOST_STEPS = 16, 1000
_BUDGET_PER_STEP = 1000
_Generator = tuple[Callable[[], Any], Callable[[Any], None]]  # getting and setting its state


def outline(model: SimulatedModel) -> int:
    """A digest of the states and their actions, in their order."""
    ((_, part),) = model.storage.action_chunks()
    digests = state_digests(part, model.states, continuous=False)
    return int(digests @ np.arange(1, 2 * len(digests), 2, dtype=np.uint64))


def take_probe(model: SimulatedModel, budget: int) -> dict[str, Any]:
    """Fields for `difference`; none if the simulator does not repeat itself."""
    length = min(max(budget // _BUDGET_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
    steps = _repeated_path(model, length, _PASSES)
    return {} if steps is None else {"steps": steps, "numpy": np.__version__}


def difference(model: SimulatedModel, probe: dict[str, Any]) -> str | None:
    """Where `model` surely leaves the path of `probe`, if it does."""
    if probe.get("numpy") != np.__version__:  # another NumPy may draw other numbers
        return None
    expected = probe["steps"]
    for passes in 1, _PASSES_TO_REFUSE:
        steps = _repeated_path(model, len(expected), passes)
        if steps is None or (agrees := _agreement(steps, expected)).all():
            return None
    step, column = np.argwhere(~agrees)[0]
    state, action = expected[step, :2].astype(int)
    what = ("state", "action", "next state", "cost", "ratio")[column]
    return (
        f"with the same random numbers, action {shown(model.own_actions[state][action])} in state "
        f"{shown(model.states[state])} gives another {what}"
    )


def _agreement(steps: FloatTable, expected: FloatTable) -> np.ndarray:
    """Processors may round a function differently."""
    return abs(steps - expected) <= 1e-10 * abs(expected).max(axis=0)


def _repeated_path(model: SimulatedModel, length: int, passes: int) -> FloatTable | None:
    """Taken on a copy, so that the run goes on as if it had never been."""
    try:
        simulator = copy.deepcopy(model.simulator)
    except Exception:  # it holds a connection, say
        return None
    generators = _shared_generators(simulator)
    states = [get() for get, _ in generators]
    try:
        twin, before = replace(model, simulator=simulator), _memory(simulator, generators)
        first = _path(twin, length)
        repeats = _memory(simulator, generators) == before and all(
            _agreement(_path(twin, length), first).all() for _ in range(passes - 1)
        )
        return first if repeats else None
    except InputError:  # for the run itself to report, should it get there
        return None
    finally:
        for (_, restore), state in zip(generators, states, strict=True):
            restore(state)


def _path(model: SimulatedModel, length: int) -> FloatTable:
    """By step under random actions: the state, action, next state, cost and ratio."""
    source = SimulatorSource(model, sign=1)
    behaviour = Behaviour(np.zeros(len(model), np.int32), np.ones(len(model)))
    (path,) = source.walk(model.initial_state, behaviour, length, np.random.default_rng(0))
    ratios, cell = path.ratios, path.cell
    state = ratios.state[cell]
    action = ratios.choice[cell] - source.choices.start[state]
    return np.column_stack([state, action, ratios.successor[cell], path.cost, ratios.ratio[cell]])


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
