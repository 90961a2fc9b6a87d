"""The interval for eta, from the last path, and the reasons to give none."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tadist._arrays import Flags, Floats, Longs
from tadist._paper.batches import batch_half_width
from tadist._paper.decisions import ROUNDING

PIECES = 160  # of the last path
_BATCHES = 10, 40  # few are safe against correlation, and many against a lucky small spread
_LONGEST_APPROACH = 0.1  # of the path: one batch, whose bias the interval then covers
_FEW_MISSED = 0.25  # of the states in the class that the path never leaves
# The most correlation between neighbouring pieces, and the most skewness of their means. Where
# the path has missed many states, a little of either may be all that shows of long excursions.
# Elsewhere an outlier is no cause to withhold the interval, which it widens by itself.
_LIMITS, _STRICT_LIMITS = (0.75, np.inf), (0.25, 1.0)

_NONE = "There is no interval, because "
_SHORT = f"{_NONE}the budget leaves fewer than {PIECES} transitions to measure the policy."
_TRAP = (
    f"{_NONE}the policy can reach {{}}, from which no way is known to the states in which eta was "
    "measured. Its true eta may be far from this one."
)
_SLOW = f"{_NONE}the last path is short for how slowly this system mixes, so one may be too narrow."
_SKEWED = f"{_NONE}eta depends on rare events, of which the last path met too few."
_MISSED = "The last path missed {}. The interval assumes that the policy is hardly ever there."


class Judged(NamedTuple):
    half_width: float  # infinite if there is no interval
    cautions: list[str]
    uncovered: dict[str, Flags]  # a caution -> its states


def judged(costs: Floats, lengths: Longs, visits: Floats, links: csr_array, start: int) -> Judged:
    """From each piece's total cost, each state's visits, and the links that the policy can take."""
    if not lengths.all():
        return Judged(np.inf, [_SHORT], {})
    home, traps = _classes(links, start, visits)
    if traps.any():
        return Judged(np.inf, [], {_TRAP: traps})
    approach = visits[~home].sum()  # the path's first steps, before it entered that class
    if approach > _LONGEST_APPROACH * visits.sum():
        return Judged(np.inf, [_SLOW], {})
    settled = (costs / lengths)[np.cumsum(lengths) - lengths >= approach]
    missed = home & (visits == 0)
    limits = _LIMITS if missed.sum() <= _FEW_MISSED * home.sum() else _STRICT_LIMITS
    for figure, limit, reason in zip(_shape(settled), limits, (_SLOW, _SKEWED), strict=True):
        if figure > limit:
            return Judged(np.inf, [reason], {})
    width = max(
        batch_half_width(*(each.reshape(count, -1).sum(axis=1) for each in (costs, lengths)))
        for count in _BATCHES
    )
    return Judged(width, [], {_MISSED: missed})


def _classes(links: csr_array, start: int, visits: Floats) -> tuple[Flags, Flags]:
    """The class that has most of the visits, and the other closed ones that `start` leads to."""
    label = connected_components(links, connection="strong")[1]
    home = label == np.bincount(label, visits).argmax()
    source, target = (label[each] for each in links.nonzero())
    reached = np.zeros(len(label), bool)
    reached[breadth_first_order(links, start, return_predecessors=False)] = True
    return home, reached & ~home & ~np.isin(label, source[source != target])


def _shape(means: Floats) -> tuple[float, float]:
    """The correlation between neighbours, and the size of the skewness."""
    if means.std() <= ROUNDING * abs(means.mean()):
        return 0.0, 0.0
    scores = (means - means.mean()) / means.std()
    return scores[1:] @ scores[:-1] / len(scores), abs(np.mean(scores**3))
