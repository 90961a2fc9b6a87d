"""Checking what a simulator's methods return."""

import math
from collections.abc import Container, Hashable
from numbers import Real
from typing import Any

import numpy as np

from tadist._errors import InputError
from tadist._model.labels import shown
from tadist._model.simulator import SimulatedModel, flaw_of_state
from tadist._model.terminals import Cut


def step_fault(
    model: SimulatedModel, state: Hashable, action: Hashable, outcome: object, cause: str
) -> InputError:
    call = f"step({state!r}, {action!r}, random)"
    return InputError(f"{model.name}: {call} gave {shown(outcome)}, {cause}")


def flaw_of(outcome: Any, listed: Container[Hashable] | None) -> str | None:
    """What is wrong with a step's outcome, if anything. `listed` has the states, if known."""
    try:
        state, cost, duration = outcome if len(outcome) == 3 else (*outcome, 1)
        is_finite, takes_time = math.isfinite(cost), 0 <= duration < math.inf
    except (TypeError, ValueError, OverflowError):
        return "not (next_state, cost) or (next_state, cost, duration)"
    if flaw := flaw_of_state(state.state if type(state) is Cut else state, listed):
        return flaw
    if not is_finite:
        return "but a cost must be finite"
    return None if takes_time else "but a duration must be finite and at least 0"


def asked_ratios(
    model: SimulatedModel, state: Hashable, successor: Hashable, actions: list[Hashable]
) -> list[float]:
    """By action, for this transition."""
    if len(actions) == 1:
        return [1.0]
    ratios = [model.simulator.ratio(state, action, successor) for action in actions]
    for action, ratio in zip(actions, ratios, strict=True):
        if not (isinstance(ratio, Real | np.bool_) and 0 <= float(ratio) < math.inf):
            raise InputError(
                f"{model.name}: ratio({state!r}, {action!r}, {successor!r}) gave "
                f"{shown(ratio)}, not a finite number of at least 0"
            )
    return ratios
