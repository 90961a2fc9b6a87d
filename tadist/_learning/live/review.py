"""The best policy for what a live system has shown so far."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._learning.estimate import LEAST_TRIALS
from tadist._learning.gaps import filled
from tadist._learning.noise import Noise
from tadist._learning.observed import Observed
from tadist._learning.reuse import earnings, resampled, tried
from tadist._learning.verdict import Earnings

_SELDOM = 0.005  # of the policy's steps


class Review:
    """`before` and `policy` are for all states, and `best` is for the estimate's.

    A state in `given` keeps its action until the data speak for another.
    """

    def __init__(
        self, observed: Observed, current: Mapping[Hashable, Hashable], given: Collection[Hashable]
    ) -> None:
        self.observed, estimate = observed, observed.estimate
        self.before = numbered(observed, current)
        self.best, self.chain = estimate.dynamics.optimised(estimate.own(self.before))
        self._is_given = np.zeros(len(self.before), bool)
        self._is_given[1 : len(observed.actions) + 1] = [s in given for s in observed.actions]
        self.policy = self._completed()

    def polish(self) -> None:
        """The exact solver ends what policy iteration left undone. Its start can take long."""
        estimate, chain = self.observed.estimate, self.chain
        if (estimate.usable & (chain.advantage < -2 * chain.rounding)).any():
            from tadist._learning.polish import exact_optimum

            self.best = exact_optimum(estimate, self.best, estimate.dynamics.cost)
            self.chain = estimate.dynamics.following(self.best)
            self.policy = self._completed()

    def labelled(self) -> dict[Hashable, Hashable]:
        pairs = zip(self.observed.actions.items(), self.policy[1:].tolist(), strict=False)
        return {state: own[action] for (state, own), action in pairs}

    def earnings(self) -> Earnings:
        """From the data that chose the policy."""
        estimate = self.observed.estimate
        models = resampled(estimate, self.chain, self.observed.options.seed)
        own = estimate.own(self.policy)
        return earnings(estimate, tried(estimate, models, own, lambda m: m.optimised(own)[0]))

    def _completed(self) -> Ints:
        """With a guess wherever the data say little."""
        estimate, choices = self.observed.estimate, self.observed.choices
        policy = self.observed.whole(
            np.where(estimate.is_left, self.best, estimate.own(self.before)), self.before
        )
        is_known = estimate.placed(estimate.is_known, choices)
        is_supported = estimate.placed(estimate.is_supported, choices)
        stays = self._is_given | is_supported[choices.chosen(policy)]
        policy = np.where(stays, policy, filled(policy, choices, is_known))
        usual = np.where(stays, policy, filled(policy, choices, is_supported))
        own = np.where(
            self._may_take(estimate.own(usual)), estimate.own(usual), estimate.own(policy)
        )
        return self.observed.whole(own, policy)

    def _may_take(self, other: Ints) -> Flags:
        """By state: whether the policy is seldom there, and the other action may be as good.

        The edge of what was seen looks like a wall, so a queue seems safe to serve slowly there.
        """
        estimate, chain = self.observed.estimate, self.chain
        seldom = max(_SELDOM, LEAST_TRIALS / self.observed.transitions)
        is_open = (other != self.best) & (chain.occupancy < seldom * chain.occupancy[1:].sum())
        if not is_open.any():
            return is_open
        variance = Noise(estimate, chain).of_a_trial / (estimate.cells.exposure + 1)
        rival = estimate.choices.chosen(other)
        return is_open & (chain.advantage[rival] ** 2 <= variance[rival] + chain.mean(variance))


def numbered(observed: Observed, policy: Mapping[Hashable, Hashable]) -> Ints:
    """By state of `observed`: the position of the policy's action, or 0 if it has none."""
    found = np.zeros(len(observed.choices.counts), np.int32)
    found[1 : len(observed.actions) + 1] = [
        own.index(policy.get(state, own[0])) for state, own in observed.actions.items()
    ]
    return found
