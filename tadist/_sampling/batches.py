"""A confidence interval for a path's average cost, by batch means."""

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._sampling.decisions import half_width

_BATCHES = 10
_PIECES = 16 * _BATCHES  # finer, to see whether the batches are long enough
_MOST_CORRELATION = 0.75  # between neighbouring pieces


def even_lengths(total: int, count: int = _PIECES) -> Longs:
    return (total + np.arange(count)) // count


def batch_interval(costs: Floats, lengths: Longs) -> tuple[float, bool]:
    """From each piece's total cost: the half-width, and whether the path mixes fast enough."""
    if not lengths.all():
        return np.inf, True
    batches = costs.reshape(_BATCHES, -1).sum(axis=1) / lengths.reshape(_BATCHES, -1).sum(axis=1)
    centred = costs / lengths - np.mean(costs / lengths)
    mixes = centred[1:] @ centred[:-1] <= _MOST_CORRELATION * (centred @ centred)
    width = half_width(batches.std(ddof=1) / np.sqrt(_BATCHES), _BATCHES - 1)
    return width, bool(mixes or np.allclose(batches, batches[0], rtol=1e-10, atol=0))
