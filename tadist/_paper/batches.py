"""A confidence interval for a path's average cost, by batch means."""

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._paper.decisions import ROUNDING, half_width

_BATCHES = 10
_PIECES = 16 * _BATCHES  # finer, to see whether the batches are long enough
_MOST_CORRELATION = 0.75  # between neighbouring pieces


def even_lengths(total: int, count: int = _PIECES) -> Longs:
    return (total + np.arange(count)) // count


def batch_half_width(costs: Floats, lengths: Longs) -> float:
    """From each batch's total cost."""
    if not lengths.all():
        return np.inf
    return half_width(np.std(costs / lengths, ddof=1) / np.sqrt(len(costs)), len(costs) - 1)


def final_interval(costs: Floats, lengths: Longs) -> tuple[float, bool]:
    """From each piece's total cost: the half-width, and whether the path mixes fast enough."""
    if not lengths.all():
        return np.inf, True
    width = batch_half_width(*(each.reshape(_BATCHES, -1).sum(axis=1) for each in (costs, lengths)))
    means = costs / lengths
    centred = means - means.mean()
    is_correlated = centred[1:] @ centred[:-1] > _MOST_CORRELATION * (centred @ centred)
    return width, not (is_correlated and width > ROUNDING * abs(means.mean()))
