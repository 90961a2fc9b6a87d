"""Where a simulator spends its time under a policy, for pictures."""

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._errors import InputError
from tadist._model.simulator import SimulatedModel
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.choices import START
from tadist._sampling.simulator_source import SimulatorSource

_STEPS = 20_000


def time_shares(model: SimulatedModel, policy: Ints) -> Floats:
    """By state, on one seeded path. States that only this path meets are left out."""
    source, size = SimulatorSource(model), len(model)
    behaviour = Behaviour.following(np.append(0, policy).astype(np.int32))
    spent = np.zeros(size + 1)
    for steps in source.walk(START, behaviour, _STEPS, np.random.default_rng(0)):
        if (steps.successor == START).any():
            raise InputError("episodes end, so there is no long run")
        state = source.catalogue.choices.owner[steps.choice]
        duration = steps.duration if len(steps.duration) else None
        spent += np.bincount(state, duration, size + 1)[: size + 1]
    if not spent[1:].any():
        raise InputError("no time passes")
    return spent[1:] / spent[1:].sum()
