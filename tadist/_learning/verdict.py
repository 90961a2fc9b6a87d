"""From an estimate and a policy to the findings that the user is told."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Flags, Ints, Longs
from tadist._learning.dynamics import Chain
from tadist._learning.estimate import RETURN, Estimate
from tadist._learning.noise import Noise
from tadist._learning.reach import Reach
from tadist._sampling.choices import Choices
from tadist._sampling.findings import Findings

_CASES = 64
_STUCK = 1e-3  # of the time, that passes only through `RETURN`
_CLEAR = 3.0  # standard errors
_UNCOVERED = "the policy can reach {}, which the data hardly cover"
WITHHELD = f"There is no interval, because {_UNCOVERED}."
MAY_TRAP = f"The interval may be wrong, because {_UNCOVERED}. A trap or a dear state may lie there."
ENDLESS = (
    "There is no interval, because under this policy an episode seems never to end, or no time "
    "to pass. Eta may then be infinite."
)
_MISFIT = (
    "The ratios do not fit the observed transitions, most plainly for {}. None were used, and "
    "the result rests on the counts alone."
)
_BORROWED = (
    "No cost is given or measured for {}. Each is taken to cost what the other actions did on "
    "the same transitions."
)


class Earnings(NamedTuple):
    """What a policy costs, as far as the data can tell."""

    eta: float
    interval: tuple[float, float] | None
    cautions: list[str]
    uncovered: dict[str, Flags]  # a caution -> the estimate's states that it is about


def is_endless(estimate: Estimate, chain: Chain) -> bool:
    """Whether it keeps paying while the criterion's time stands still."""
    paying = chain.occupancy @ abs(chain.mean(estimate.mean_cost))
    is_stuck = chain.occupancy.sum() * RETURN * (estimate.time.max() or 1) > _STUCK
    if not (is_stuck and (estimate.rules.must_end or not estimate.is_finite(paying))):
        return False
    # An episode that is merely very long has a way to its end.
    is_timed = chain.mean(estimate.mean_time) > 0
    reach = Reach(estimate.cells, chain.share)
    return reach.classes(is_timed) < reach.classes(reach.kept)


def undecided(estimate: Estimate, chain: Chain, seed: int, clear: float = _CLEAR) -> Flags:
    """By state: whether another action may yet prove better."""
    error = Noise(estimate, chain).of_advantages(_CASES, np.random.default_rng([seed, 6]))
    is_rival = (chain.advantage < clear * error - chain.rounding) & (chain.share == 0)
    is_open = is_rival | ~estimate.is_supported
    return (estimate.choices.sums(is_open) > 0) & (estimate.choices.counts > 1)


def findings(
    estimate: Estimate,
    policy: Ints,
    earnings: Earnings,
    *,
    choices: Choices,
    states: Longs,
    misfits: Longs,
    seed: int,
    stationary: bool = False,
) -> Findings:
    """`choices` are the whole system's, and `states` the numbers of the result's own states."""
    cells, chain, numbers = estimate.cells, estimate.chain(policy), choices.numbers(states)

    def by_state(values: np.ndarray, otherwise: object = False) -> np.ndarray:
        found = np.full(len(choices.counts), otherwise, values.dtype)
        found[cells.states] = values
        return found[states]

    def by_choice(flags: Flags) -> Flags:
        return estimate.placed(flags, choices)[numbers]

    ends, is_finite = estimate.rules.clock.ends, estimate.is_finite(chain.potential)
    values = np.where(estimate.is_left & is_finite, chain.potential + ends * chain.gain, np.nan)
    shares = chain.occupancy * chain.mean(estimate.mean_time)
    potential = by_state(values, np.nan)
    is_guessed = estimate.is_borrowed & estimate.is_supported
    return Findings(
        eta=earnings.eta,
        interval=earnings.interval,
        potential=potential,
        gain=potential if ends else np.where(by_state(is_finite, True), earnings.eta, np.nan),
        visited=by_state(estimate.is_left),
        unclear=by_state(undecided(estimate, chain, seed)),
        unsupported=~by_choice(estimate.is_supported),
        stationary=by_state(shares / (shares.sum() or 1), 0) if stationary and not ends else None,
        cautions=earnings.cautions,
        uncovered={text: by_state(flags) for text, flags in earnings.uncovered.items()},
        suspects={_MISFIT: np.isin(numbers, misfits), _BORROWED: by_choice(is_guessed)},
    )
