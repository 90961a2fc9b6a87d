"""Intervals from the very data that chose the policy, where no fresh ones can be had.

A policy looks too good in the data that chose it. So the choice is made again in each of some
resampled models, and judged in the estimate, which stands for the truth. That shows both how far
the estimate scatters, and how much it flatters.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tadist._arrays import Flags, Floats, Ints
from tadist._learning.dynamics import Chain, Dynamics
from tadist._learning.estimate import RETURN, Estimate
from tadist._learning.noise import Noise
from tadist._learning.reach import Reach
from tadist._learning.verdict import ENDLESS, WITHHELD, Earnings, is_endless
from tadist._sampling.choices import START

_MOST_MODELS, _FEWEST_MODELS = 48, 12
_EDGES_IN_ALL = 200_000  # of the models together
# Resampling adds noise to noise, so between tied actions it shows only 1 / sqrt(2) of the flattery.
_FLATTERY = 2**0.5


class Trial(NamedTuple):
    """A way to choose a policy: what it chose, and by how much each resampled model misled it."""

    policy: Ints
    chain: Chain
    errors: Floats  # of the gain


def resampled(estimate: Estimate, chain: Chain, seed: int) -> list[Dynamics]:
    count = np.clip(_EDGES_IN_ALL // len(estimate.probability), _FEWEST_MODELS, _MOST_MODELS)
    return list(Noise(estimate, chain).models(int(count), np.random.default_rng([seed, 7])))


def tried(
    estimate: Estimate, models: Sequence[Dynamics], policy: Ints, choose: Callable[[Dynamics], Ints]
) -> Trial:
    """`policy` is what `choose` gives for the estimate."""
    truth, chain = estimate.dynamics, estimate.dynamics.following(policy)
    errors = []
    for model in models:
        own = choose(model)
        real = chain if np.array_equal(own, policy) else truth.following(own)
        errors.append(model.following(own).gain - real.gain)
    return Trial(policy, chain, np.array(errors))


def interval(estimated: float, errors: Floats) -> tuple[float, float]:
    """Of 95%, for a cost that was estimated with such errors."""
    half = stdtrit(len(errors) - 1, 0.975) * np.std(errors, ddof=1) + 100 * RETURN * abs(estimated)
    flattery = max(-errors.mean(), 0) * _FLATTERY
    return float(estimated - half), float(estimated + flattery + half)


def uncovered(estimate: Estimate, chain: Chain) -> Flags:
    """By state: whether the policy can be kept where the data cannot speak for it."""
    reach = Reach(estimate.cells, chain.share)
    is_thin = (chain.mean(~estimate.is_supported) > 0) & (estimate.cells.states != START)
    matters = reach.reached if estimate.rules.clock.ends else reach.kept
    if reach.classes(np.ones(len(is_thin), bool)) > 1:
        matters = reach.reached
    return is_thin & matters


def earnings(estimate: Estimate, trial: Trial) -> Earnings:
    gain = trial.chain.gain
    if (flags := uncovered(estimate, trial.chain)).any():
        return Earnings(gain, None, [], {WITHHELD: flags})
    if is_endless(estimate, trial.chain):
        return Earnings(gain, None, [ENDLESS], {})
    return Earnings(gain, interval(gain, trial.errors), [], {})
