"""Testing ratios against the counts."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc

from tadist._arrays import Flags, Longs
from tadist._learning.cells import Cells, quotient
from tadist._sampling.choices import Choices
from tadist._sampling.ratios import Ratios
from tadist._sampling.tally import Tally

_RISK = 1e-4  # of each test, that it rejects true ratios
_LEAST_EXPECTED = 5  # in a cell, for Pearson's statistic
_LEAST_EXPOSURE = 10
_MOST_ERRORS = 5


class Fit(NamedTuple):
    cells: Cells
    misfits: Longs  # the choices that contradict the ratios most plainly


def fitting_cells(tally: Tally, choices: Choices, ratios: Ratios | None) -> Fit:
    """Ratios that are wrong anywhere are used nowhere, since thin data would not show it."""
    cells = Cells.of(tally, choices, ratios)
    if ratios is None or not (misfit := _split_wrongly(cells) | _summed_wrongly(cells)).any():
        return Fit(cells, np.zeros(0, np.int64))
    return Fit(Cells.of(tally, choices, None), cells.numbers[misfit])


def _split_wrongly(cells: Cells) -> Flags:
    """By choice. A link's count must fall to its actions as their trials times their ratios do."""
    share = quotient(cells.tried[cells.choice], cells.chances)
    shared = np.flatnonzero((share > 0) & (share < 1 - 1e-12) & (cells.seen > 0))
    is_wrong = np.zeros(len(share), bool)
    if len(shared):
        seen, count = (each[shared].astype(np.int64) for each in (cells.seen, cells.count))
        share, link = share[shared], cells.link[shared]
        tail = np.minimum(bdtr(count, seen, share), bdtr(seen - count, seen, 1 - share))
        is_wrong[shared] = 2 * len(shared) * tail < _RISK
        # Small faults in many links show only in their sum.
        is_ample = np.bincount(link, seen * share < _LEAST_EXPECTED)[link] == 0
        squares = is_ample * (count - seen * share) ** 2 / (seen * share)
        freedom = is_ample.sum() - len(np.unique(link[is_ample]))
        if freedom and chdtrc(freedom, squares.sum()) < _RISK:
            is_wrong[shared[squares.argmax()]] = True
    return cells.by_choice(is_wrong) > 0


def _summed_wrongly(cells: Cells) -> Flags:
    """By choice. Its estimated probabilities must sum to 1, with a variance below 1 / exposure."""
    excess = (cells.by_choice(cells.mass) - 1) ** 2 * cells.exposure
    return (cells.exposure >= _LEAST_EXPOSURE) & (excess > _MOST_ERRORS**2)
