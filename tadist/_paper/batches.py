"""A confidence interval for a path's average cost, by batch means."""

import numpy as np
from scipy.special import stdtrit

from tadist._arrays import Floats, Longs


def even_lengths(total: int, count: int) -> Longs:
    return (total + np.arange(count)) // count


def batch_half_width(costs: Floats, lengths: Longs) -> float:
    """Of a 95% interval, from each batch's total cost."""
    if not lengths.all():
        return np.inf
    error = np.std(costs / lengths, ddof=1) / np.sqrt(len(costs))
    return float(stdtrit(len(costs) - 1, 0.975) * error)
