"""The costs per unit of time. Every gain, and every discounted value, is a mean of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tadist._blocks.bellman import rounded_down
from tadist._criteria.criterion import Costs
from tadist._kernels import kernel
from tadist._model.rows import Rows

_NEGLIGIBLE = 1e-12  # of the largest cost; the far tail of a distribution must not set the unit


class CostRange(NamedTuple):
    least: float
    most: float
    unit: float  # the size by which a smaller gain is judged

    @classmethod
    def of(cls, costs: Costs) -> "CostRange":
        """Of some rows. The `unit` is final only once the whole model's parts are `joined`."""
        return cls(*_cost_range(costs.rows, costs.row_error))

    @classmethod
    def joined(cls, parts: Sequence["CostRange"]) -> "CostRange":
        (least, _, smallest), (_, most, _) = np.min(parts, axis=0), np.max(parts, axis=0)
        unit = min(1.0, max(smallest, _NEGLIGIBLE * max(-least, most)))
        return cls(float(least), float(most), float(unit))


@kernel
def _cost_range(rows: Rows, row_error: float) -> tuple[float, float, float]:
    least, most, smallest = np.inf, -np.inf, 1.0
    for choice, cost in enumerate(rows.cost):
        low = high = rate = cost
        if rows.duration[choice] != 1 or row_error:
            rate = cost / rows.duration[choice]
            low, high = rounded_down(rate, row_error), -rounded_down(-rate, row_error)
        least, most = min(least, low), max(most, high)
        smallest = min(smallest, abs(rate)) if rate else smallest
    return least, most, smallest
