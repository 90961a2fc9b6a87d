"""Whether an untried action may be taken to cost what the others did."""

import numpy as np
from scipy.special import fdtrc

from tadist._learning.cells import Cells, quotient
from tadist._learning.dynamics import ROUNDING
from tadist._sampling.choices import START
from tadist._sampling.ratios import link_numbers
from tadist._sampling.tally import COST, COST_SQUARED, COUNT

_RISK = 1e-3
_RISK_ACROSS_STATES = 0.02  # a false alarm only leaves an action as it was


def costs_depend_on_actions(cells: Cells) -> bool:
    """An analysis of variance: do two actions pay differently for the same transition?"""
    taken = (cells.count > 0) & (cells.choice != START)
    count, paid, squares = cells.moments[[COUNT, COST, COST_SQUARED]][:, taken]
    link = link_numbers(cells.choices.owner[cells.choice[taken]], cells.successor[taken])
    link_mean = np.bincount(link, paid) / np.bincount(link, count)
    if len(link_mean) == len(count):  # no two actions took the same transition
        return _jump_with_the_action(cells)
    between = np.sum(count * (paid / count - link_mean[link]) ** 2)
    if between <= ROUNDING**2 * squares.sum():
        return False
    within = np.sum(squares - paid**2 / count)
    groups, repeats = len(count) - len(link_mean), count.sum() - len(count)
    if within <= 0 or not repeats:
        return True
    return bool(fdtrc(groups, repeats, between / groups / (within / repeats)) < _RISK)


def _jump_with_the_action(cells: Cells) -> bool:
    """Do the costs of two linked states differ by more where their usual actions differ too?"""
    choices = cells.choices
    usual = choices.chosen(choices.least(-cells.tried))
    cost = quotient(cells.by_choice(cells.moments[COST]), cells.tried)[usual]
    has_chosen = (choices.counts > 1) & (cells.tried[usual] > 0)
    links = np.sort([choices.owner[cells.choice], cells.successor], axis=0)
    is_used = (cells.count > 0) & has_chosen[links].all(axis=0) & (links[0] != links[1])
    one, two = np.unique(links[:, is_used], axis=1)
    jumps = (cost[one] - cost[two]) ** 2
    differ = choices.action[usual[one]] != choices.action[usual[two]]
    if differ.all() or jumps[differ].sum() <= ROUNDING**2 * (cost @ cost):
        return False
    ratio = jumps[differ].mean() / max(jumps[~differ].mean(), ROUNDING * jumps.max())
    return bool(fdtrc(differ.sum(), (~differ).sum(), ratio) < _RISK_ACROSS_STATES)
