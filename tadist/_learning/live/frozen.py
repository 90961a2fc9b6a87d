"""What a live system's policy earns, from steps that were taken after it was fixed."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._core.options import Options
from tadist._learning.dynamics import Chain
from tadist._learning.estimate import Estimate
from tadist._learning.observed import Observed
from tadist._learning.ratio_table import RatioTable
from tadist._learning.reach import Reach
from tadist._learning.record import Record, Transition
from tadist._learning.reuse import interval, resampled, unseen_events
from tadist._learning.runs.fresh import THIN_TRIALS
from tadist._learning.runs.measuring import AMPLE_STEPS
from tadist._learning.verdict import ENDLESS, MAY_TRAP, Earnings, is_endless
from tadist._sampling.choices import START

_MOST_THIN_SHARE = 0.01  # of the policy's steps

_TOO_FEW = (
    "There is no interval yet, because the steps since the policy was frozen do not cover the "
    "states where it goes."
)


class Frozen:
    """Counts the steps that follow the policy. They had no part in choosing it."""

    def __init__(self, options: Options, starts: Mapping[Hashable, int]) -> None:
        """A sum is counted from where episodes began so far, but an average from here on."""
        self._record = Record(RatioTable(), options)
        for state, count in starts.items() if self._record.clock.ends else ():
            self._record.add_start(state, count)

    def add(self, transition: Transition, moments: Sequence[float]) -> None:
        if not (self._record.transitions or self._record.clock.ends):
            self._record.add_start(transition[0])
        self._record.add(transition, moments)

    def add_start(self, state: Hashable) -> None:
        self._record.add_start(state)

    def earnings(self, observed: Observed, policy: Ints) -> Earnings:
        """`observed` has all steps, the older ones too."""
        estimate, seed = observed.estimate, observed.options.seed
        chain = estimate.chain(policy)
        if not self._record.transitions:
            return Earnings(chain.gain, None, [_TOO_FEW], {})
        fresh = self._record.observed(compares_states=False).estimate
        own = fresh.dynamics.following(np.zeros(len(fresh.cells.states), np.int32))
        is_thin, visits = _thin(fresh, own), own.occupancy[1:]
        most = _MOST_THIN_SHARE * (self._record.transitions >= AMPLE_STEPS)
        if visits @ is_thin[1:] > most * visits.sum():
            return Earnings(chain.gain, None, [_TOO_FEW], {})
        if is_endless(fresh, own) or is_endless(estimate, chain):
            return Earnings(chain.gain, None, [ENDLESS], {})
        # The fresh steps may have missed a rare event that the others met.
        ends = *_interval(fresh, own, seed), *_interval(estimate, chain, seed)
        return Earnings(chain.gain, (min(ends), max(ends)), [], {MAY_TRAP: _thin(estimate, chain)})


def _thin(estimate: Estimate, chain: Chain) -> Flags:
    """By state: whether the policy reaches it, and has hardly been tried there."""
    is_thin = (chain.mean(estimate.cells.exposure) <= THIN_TRIALS) & (
        estimate.cells.states != START
    )
    return is_thin & Reach(estimate.cells, chain.share).reached


def _interval(estimate: Estimate, chain: Chain, seed: int) -> tuple[float, float]:
    gains = np.array([model.under(chain.share).gain for model in resampled(estimate, chain, seed)])
    return interval(chain.gain, gains - chain.gain, unseen=unseen_events(estimate, chain))
