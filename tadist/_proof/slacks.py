"""The certificate of one pass over the rows, which the workers make as they improve the policy.

For any potentials, the gain of any closed class is a mean of gain + slack / duration over its
choices. Under a discount, a value is off by a mean of slack / duration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats
from tadist._blocks.bellman import EPSILON, rounded_down
from tadist._kernels import kernel
from tadist._model.rows import Rows
from tadist._proof.certificate import Bounds, Certificate


class CostRange(NamedTuple):
    """Of the costs per unit of time. Every gain and discounted value is a mean of those."""

    least: float
    most: float
    unit: float  # the smallest size but 0, and at most 1: a smaller gain is judged by this

    @classmethod
    def of(cls, rows: Rows, row_error: float) -> "CostRange":
        return cls(*_cost_range(rows, row_error))

    @classmethod
    def joined(cls, parts: Sequence["CostRange"]) -> "CostRange":
        least, most, unit = zip(*parts, strict=True)
        return cls(min(least), max(most), min(unit))


class Slacks(NamedTuple):
    """What a pass found. Slacks are per unit of time, and widened by their rounding."""

    lowest: float  # of any choice
    highest: float  # of the policy's
    least_gain: float  # of the gains that they were measured from
    most_gain: float
    smallest_gain: float  # in size

    @classmethod
    def joined(cls, parts: Sequence["Slacks"]) -> "Slacks":
        least, most = np.min(parts, axis=0), np.max(parts, axis=0)
        return cls(least[0], most[1], least[2], most[3], least[4])

    def bounds(self, gain: Floats, costs: CostRange, discounted: bool) -> Bounds:
        """Of the states that were measured from `gain`. Bounds that all share are given once."""
        if discounted:
            least = most = gain
        else:
            least, most = np.array([[self.least_gain], [self.most_gain]])
        with np.errstate(all="ignore"):
            lower = least + self.lowest - 2 * EPSILON * (abs(least) + abs(self.lowest))
            upper = most + self.highest + 2 * EPSILON * (abs(most) + abs(self.highest))
        return Bounds(np.fmax(lower, costs.least), np.fmin(upper, costs.most))

    def certificate(self, eta: float, costs: CostRange, discounted: bool) -> Certificate:
        bounds = self.bounds(np.array([eta]), costs, discounted)
        initial = Certificate.of(bounds, 0, costs.unit)
        if not discounted:
            return initial
        # Every state has the same gap, which weighs most where the value is smallest.
        distance = np.fmin(self.highest - self.lowest, costs.most - costs.least)
        scale = np.fmax(self.smallest_gain - max(abs(self.lowest), abs(self.highest)), costs.unit)
        with np.errstate(over="ignore"):
            relative_gap = max(distance / scale, initial.relative_gap)
        return Certificate(initial.lower, initial.upper, float(distance), float(relative_gap))


@kernel
def _cost_range(rows: Rows, row_error: float) -> tuple[float, float, float]:
    least, most, unit = np.inf, -np.inf, 1.0
    for choice, cost in enumerate(rows.cost):
        low = high = rate = cost
        if rows.duration[choice] != 1 or row_error:
            rate = cost / rows.duration[choice]
            low, high = rounded_down(rate, row_error), -rounded_down(-rate, row_error)
        least, most = min(least, low), max(most, high)
        unit = min(unit, abs(rate)) if rate else unit
    return least, most, unit
