"""Which choices to try next: those whose errors are likeliest to cost something."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Flags, Floats, Longs
from tadist._learning.cells import quotient
from tadist._learning.dynamics import Chain
from tadist._learning.estimate import Estimate
from tadist._learning.noise import Noise
from tadist._sampling.choices import START

_CASES = 16  # of random errors, from which variances are estimated
_ON_THE_WAY = 0.15
_FIRST_TRIALS = 10
_EVEN = 0.2, 0.7  # the least share, and the most
_SEARCHING = 0.25, 0.9
_SOME_DOUBT = 0.04


class Needs(NamedTuple):
    share: Floats  # by choice: of all trials, had they been placed best
    plausible: Floats  # the shares of a policy that takes each action as it may be the best
    doubt: float  # how many of the policy's steps have a close rival


def needs(estimate: Estimate, chain: Chain, random: np.random.Generator) -> Needs:
    """`chain` is that of the best policy so far.

    A decision whose advantage has the error s loses about mu s psi(z), where mu is its state's
    occupancy and z the advantage in errors. Each choice's variance adds to s^2 by its squared
    influence. The sum of the losses is least where a choice's trials are in proportion to its
    standard deviation, times the root of its squared influences weighted by mu phi(z) / s.
    """
    choices, noise = estimate.choices, Noise(estimate, chain, fears_rarities=True)
    error = noise.of_advantages(_CASES, random)
    is_open = (error > chain.rounding) & estimate.usable & ~_is_ruinous(estimate, chain)
    z = np.where(is_open, quotient(np.maximum(chain.advantage, 0), error), np.inf)
    # Its tails are longer than phi's, since errors that come from few trials are not normal.
    closeness = (1 + z**2 / 3) ** -2
    plausible = choices.normalised(chain.share + (closeness + ~estimate.usable) / 2)
    occupancy = estimate.dynamics.under(plausible).occupancy[choices.owner]
    stakes = np.sqrt(occupancy * quotient(closeness, error))
    influence = chain.influence(stakes[:, None] * random.standard_normal((len(z), _CASES)))
    deciding = np.sqrt(noise.of_a_trial * np.mean(influence**2, axis=1))
    # Errors that no data have hinted at are likeliest to matter where the policy goes.
    on_the_way = occupancy * plausible
    on_the_way[START] = 0
    doubt = float(occupancy @ closeness / on_the_way.sum())
    on_the_way /= on_the_way.sum()
    share = quotient(deciding, np.array(deciding.sum()), on_the_way)
    return Needs(share + _ON_THE_WAY * (on_the_way - share), plausible, doubt)


def _is_ruinous(estimate: Estimate, chain: Chain) -> Flags:
    """By choice: whether it has led to a worse gain, and never to a better one.

    The chance of that may be vague, but more trials would not save the choice.
    """
    cells = estimate.cells
    rise = chain.potential[cells.successor] - chain.potential[cells.choices.owner[cells.choice]]
    leap = rise * (cells.count > 0) * ~estimate.is_finite(rise)
    return (cells.by_choice(leap > 0) > 0) & (cells.by_choice(leap < 0) == 0)


def of_restarts(found: Needs, trials: int) -> Floats:
    """Shares of so many trials. Some go to every choice alike, and most while they are few."""
    even = np.clip(_FIRST_TRIALS * len(found.share) / trials, *_EVEN)
    return (1 - even) * found.share + even / len(found.share)


def of_a_path(found: Needs, tried: Floats) -> Floats:
    """Shares of its effort. Some go to the least tried choices, and most if nothing is in doubt."""
    novelty = np.append(0, (tried[1:] + 2) ** -2.0)
    least, most = _SEARCHING
    searching = least + (most - least) * _SOME_DOUBT / (_SOME_DOUBT + found.doubt)
    return (1 - searching) * found.share + searching * novelty / novelty.sum()


def dealt(shares: Floats, total: int, random: np.random.Generator) -> Longs:
    """Whole numbers with this sum, which on average are in proportion to `shares`."""
    reached = np.cumsum(shares)
    ends = np.minimum(reached / reached[-1] * total + random.random(), total)
    return np.diff(ends.astype(np.int64), prepend=0)
