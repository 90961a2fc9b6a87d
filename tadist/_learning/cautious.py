"""A policy that is better than the logged one, by more than noise explains."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._learning.dynamics import Dynamics
from tadist._learning.estimate import Estimate
from tadist._learning.noise import Noise
from tadist._learning.reuse import Trial, interval, resampled, tried

_WARINESS = 3.0, 1.5, 0.7, 0.0  # in standard errors
_CASES = 64


class Improvement(NamedTuple):
    trial: Trial
    logged: float  # the gain of the logged policy
    interval: tuple[float, float]  # for the new policy's cost less the logged one's


def usual_policy(estimate: Estimate) -> Ints:
    """The action that was taken most often in each state."""
    return estimate.choices.least(-estimate.cells.tried)


def improvement(estimate: Estimate, seed: int) -> Improvement:
    """The logged policy takes each action as often as the log does.

    The candidates are its usual actions, and the optima of the model in which each action is
    charged for the standard error of its advantage, at several rates. The one with the best
    guarantee wins, so the usual actions stay unless the data speak clearly against them.
    """
    logged = estimate.dynamics.under(estimate.choices.normalised(estimate.cells.tried))
    models, usual = resampled(estimate, logged, seed), usual_policy(estimate)
    errors = np.array([model.under(logged.share).gain for model in models]) - logged.gain
    noise = Noise(estimate, logged)
    doubt = noise.of_advantages(_CASES, np.random.default_rng([seed, 8]))

    def judged(trial: Trial) -> Improvement:
        difference = trial.chain.gain - logged.gain
        return Improvement(trial, logged.gain, interval(difference, trial.errors - errors))

    found, last = [judged(tried(estimate, models, usual, lambda _: usual))], usual
    for wariness in _WARINESS:
        policy = _charged(wariness * doubt, last, estimate.dynamics)
        if not np.array_equal(policy, last):
            choose = partial(_charged, wariness * doubt, last := policy)
            found.append(judged(tried(estimate, models, policy, choose)))
    return min(found, key=lambda each: each.interval[1])


def _charged(charge: Floats, start: Ints, model: Dynamics) -> Ints:
    return replace(model, cost=model.cost + charge).optimised(start)[0]
