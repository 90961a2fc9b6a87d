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
from tadist._learning.dynamics import Chain, Dynamics, step_shares
from tadist._learning.estimate import RETURN, Estimate
from tadist._learning.gaps import edge_risk
from tadist._learning.guesses import AMPLE_TRIALS
from tadist._learning.noise import UNSEEN, Noise
from tadist._learning.reach import Reach
from tadist._learning.verdict import ENDLESS, MAY_TRAP, WITHHELD, Earnings, is_endless
from tadist._sampling.choices import START

_MOST_MODELS, _FEWEST_MODELS = 48, 12
_EDGES_IN_ALL = 200_000  # of the models together
# Resampling adds noise to noise, so between tied actions it shows only 1 / sqrt(2) of the flattery.
_FLATTERY = 2**0.5
_MODELS_TO_A_CHOICE = 4  # choosing again is slow, and a mean needs fewer cases than a spread
_FEWEST_TRIALS = 3
_FEW, _MANY = 0.01, 0.5  # of a policy's steps
_FEAR = 300  # times the risk at the edge, which is about what a long queue hides there
_FEWEST_MEMORIES = 30  # how many times the data must outlast the system's memory
_TOO_SLOW = (
    "There is no interval, because the system changes too slowly under this policy for so few "
    "steps to show its long run."
)


class Trial(NamedTuple):
    """A way to choose a policy: what it chose, and how far the estimate may mislead about it."""

    policy: Ints
    chain: Chain
    errors: Floats  # by resampled model: the policy's gain there, less that in the estimate
    flattery: float  # by how much a policy that is chosen in this way looks too cheap
    occupancy: Floats  # its mean over the resampled models


def resampled(estimate: Estimate, chain: Chain, seed: int) -> list[Dynamics]:
    count = np.clip(_EDGES_IN_ALL // len(estimate.probability), _FEWEST_MODELS, _MOST_MODELS)
    return list(Noise(estimate, chain).models(int(count), np.random.default_rng([seed, 7])))


def tried(
    estimate: Estimate,
    models: Sequence[Dynamics],
    policy: Ints,
    choose: Callable[[Dynamics], Ints] | None,
) -> Trial:
    """`policy` is what `choose` gives for the estimate. Without that, it was fixed beforehand."""
    truth, chain = estimate.dynamics, estimate.dynamics.following(policy)
    errors, occupancy = np.empty(len(models)), np.zeros(len(policy))
    flattery = np.zeros(len(models) // _MODELS_TO_A_CHOICE)
    for number, model in enumerate(models):
        version = model.following(policy)
        errors[number] = version.gain - chain.gain
        occupancy += version.occupancy / len(models)
        if choose and number < len(flattery) and not np.array_equal(own := choose(model), policy):
            error = model.following(own).gain - truth.following(own).gain
            flattery[number] = errors[number] - error
    return Trial(policy, chain, errors, max(flattery.mean(), 0) * _FLATTERY, occupancy)


def interval(
    estimated: float, errors: Floats, flattery: float = 0.0, unseen: Floats | float = 0.0
) -> tuple[float, float]:
    """Of 95%, for a cost that was estimated with such errors. It leans the way that they do."""
    half = stdtrit(len(errors) - 1, 0.975) * np.std(errors, ddof=1)
    below, above = np.hypot([half, half], unseen) + 100 * RETURN * abs(estimated)
    lean = errors.mean()
    return float(estimated + min(lean, 0) - below), float(
        estimated + max(lean, 0) + flattery + above
    )


def unseen_events(estimate: Estimate, chain: Chain, other: Chain | None = None) -> Floats:
    """How far down and up events that the data missed may move the gain, or its lead over another.

    They are taken to be as bad as the worst surprise that was seen.
    """
    visits = chain.occupancy[estimate.choices.owner] * chain.share
    surprises = Noise(estimate, chain).surprises
    if other is not None:
        visits = abs(visits - other.occupancy[estimate.choices.owner] * other.share)
    visits[START] = 0
    surprises = surprises[estimate.is_finite(surprises)]
    chance = visits**2 @ (UNSEEN / (estimate.cells.exposure + UNSEEN)) / (visits.sum() or 1)
    return np.array([-surprises.min(initial=0), surprises.max(initial=0)]) * chance


def strays(estimate: Estimate, occupancy: Floats) -> bool:
    """Whether more than a few of the steps are in states that the data seldom visit."""
    return bool(step_shares(occupancy) @ (estimate.visits < AMPLE_TRIALS) > _FEW)


def earnings(estimate: Estimate, trial: Trial) -> Earnings:
    chain, gain, is_seldom = trial.chain, trial.chain.gain, estimate.visits < AMPLE_TRIALS
    is_thin, is_uncovered = _coverage(estimate, trial)
    risk = _FEAR * trial.occupancy * edge_risk(estimate, chain) * is_seldom
    unseen = unseen_events(estimate, chain)
    low, high = interval(gain, trial.errors, trial.flattery, unseen)
    is_at_risk = (risk > 0) & (risk * len(risk) >= risk.sum())
    if risk.sum() > (high - low) / 2 and not is_endless(estimate, chain):
        is_uncovered |= is_at_risk
    if is_uncovered.any():
        return Earnings(gain, None, [], {WITHHELD: is_uncovered})
    if is_endless(estimate, chain):
        return Earnings(gain, None, [ENDLESS], {})
    if _is_too_slow(estimate, chain):
        return Earnings(gain, None, [_TOO_SLOW], {})
    return Earnings(gain, (low, high + float(risk.sum())), [], {MAY_TRAP: is_thin & is_seldom})


def _is_too_slow(estimate: Estimate, chain: Chain) -> bool:
    """A path that has wandered only a few times looks more settled than the system is.

    A potential is a sum of costs beyond the gain, so their sizes show how long a state lingers.
    """
    if estimate.rules.clock.ends or not estimate.is_finite(chain.potential).all():
        return False
    shares, net = step_shares(chain.occupancy), estimate.cost - chain.gain * estimate.time
    of_costs = shares @ chain.mean(estimate.by_choice(estimate.probability * net**2))
    of_potentials = shares @ (chain.potential - shares @ chain.potential) ** 2
    longest = estimate.visits[1:].sum() / _FEWEST_MEMORIES
    return bool(of_potentials > longest**2 * of_costs + (100 * RETURN * chain.gain) ** 2)


def _coverage(estimate: Estimate, trial: Trial) -> tuple[Flags, Flags]:
    """By state: where the policy's action has few trials, and where too few for any interval."""
    chain, shares = trial.chain, step_shares(trial.occupancy)
    reach, trials = Reach(estimate.cells, chain.share), chain.mean(estimate.cells.exposure)
    has_classes = reach.classes(np.ones(len(trials), bool)) > 1
    matters = reach.reached if estimate.rules.clock.ends or has_classes else reach.kept
    is_thin = matters & (chain.mean(~estimate.is_supported) > 0) & (estimate.cells.states != START)
    is_bare = is_thin & ((estimate.visits < AMPLE_TRIALS) | (trials < _FEWEST_TRIALS))
    is_uncovered = is_thin & ((trials == 0) | has_classes)
    for flags, most in (is_bare, _FEW), (is_thin, _MANY):
        is_uncovered |= flags & (shares @ flags > most)
    return is_thin, is_uncovered
