"""Whether an untried action may be taken to cost what the others did."""

import numpy as np
from scipy.special import fdtrc

from tadist._learning.cells import Cells
from tadist._learning.dynamics import ROUNDING
from tadist._sampling.choices import START
from tadist._sampling.ratios import link_numbers
from tadist._sampling.tally import COST, COST_SQUARED, COUNT

_RISK = 1e-3


def costs_depend_on_actions(cells: Cells) -> bool:
    """An analysis of variance: do two actions pay differently for the same transition?"""
    taken = (cells.count > 0) & (cells.choice != START)
    count, paid, squares = cells.moments[[COUNT, COST, COST_SQUARED]][:, taken]
    link = link_numbers(cells.choices.owner[cells.choice[taken]], cells.successor[taken])
    link_mean = np.bincount(link, paid) / np.bincount(link, count)
    between = np.sum(count * (paid / count - link_mean[link]) ** 2)
    if between <= ROUNDING**2 * squares.sum():
        return False
    within = np.sum(squares - paid**2 / count)
    groups, repeats = len(count) - len(link_mean), count.sum() - len(count)
    if within <= 0 or not repeats:
        return True
    return bool(fdtrc(groups, repeats, between / groups / (within / repeats)) < _RISK)
