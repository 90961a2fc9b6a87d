"""The costs per unit of time. Every gain, and every discounted value, is a mean of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tadist._blocks.bellman import rounded_down
from tadist._criteria.criterion import Costs
from tadist._kernels import kernel
from tadist._model.rows import Rows


class CostRange(NamedTuple):
    least: float
    most: float
    unit: float  # the smallest size but 0, and at most 1: a smaller gain is judged by this

    @classmethod
    def of(cls, costs: Costs) -> "CostRange":
        return cls(*_cost_range(costs.rows, costs.row_error))

    @classmethod
    def joined(cls, parts: Sequence["CostRange"]) -> "CostRange":
        least, most, unit = zip(*parts, strict=True)
        return cls(min(least), max(most), min(unit))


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
