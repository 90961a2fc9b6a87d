"""The certificate of one pass over the rows, which the workers make as they improve the policy.

For any potentials, the gain of any closed class is a mean of gain + slack / duration over its
choices. If the process ends, a value is off by a mean of slack / duration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tadist._arrays import EPSILON, Floats
from tadist._blocks.cost_range import CostRange
from tadist._proof.certificate import Bounds, Certificate


class Slacks(NamedTuple):
    """What a pass found. Slacks are per unit of time, and widened by their rounding."""

    lowest: float  # of any choice
    highest: float  # of the policy's
    least_gain: float  # of the gains that they were measured from
    most_gain: float
    smallest_gain: float  # in size

    @classmethod
    def of(cls, lowest: float, highest: float, gain: Floats) -> "Slacks":
        least, most = gain.min(), gain.max()
        smallest = abs(gain).min() if least < 0 < most else min(abs(least), abs(most))
        return cls(lowest, highest, least, most, smallest)

    @classmethod
    def joined(cls, parts: Sequence["Slacks"]) -> "Slacks":
        least, most = np.min(parts, axis=0), np.max(parts, axis=0)
        return cls(least[0], most[1], least[2], most[3], least[4])

    def bounds(self, gain: Floats, costs: CostRange, ends: bool) -> Bounds:
        """Of the states that were measured from `gain`. Bounds that all share are given once."""
        if ends:
            least = most = gain
        else:
            least, most = np.array([[self.least_gain], [self.most_gain]])
        with np.errstate(all="ignore"):
            lower = least + self.lowest - 2 * EPSILON * (abs(least) + abs(self.lowest))
            upper = most + self.highest + 2 * EPSILON * (abs(most) + abs(self.highest))
        return Bounds(np.fmax(lower, costs.least), np.fmin(upper, costs.most))

    def certificate(self, eta: float, costs: CostRange, ends: bool) -> Certificate:
        bounds = self.bounds(np.array([eta]), costs, ends)
        initial = Certificate.of(bounds, 0, costs.unit)
        if not ends:
            return initial
        # Every state has the same gap, which weighs most where the value is smallest.
        distance = np.fmin(self.highest - self.lowest, costs.most - costs.least)
        scale = np.fmax(self.smallest_gain - max(abs(self.lowest), abs(self.highest)), costs.unit)
        with np.errstate(over="ignore"):
            relative_gap = max(distance / scale, initial.relative_gap)
        return Certificate(initial.lower, initial.upper, float(distance), float(relative_gap))
