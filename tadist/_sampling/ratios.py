"""How much likelier one action makes a transition than another."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Longs


class Extent(IntEnum):
    """Which links of a state have ratios."""

    SEEN = 0
    DIFFERING = 1  # also every unseen one on which its actions differ
    ALL = 2


class Ratios(NamedTuple):
    """A link is a pair (i, j) of states. It has a cell for each action a that can take it.

    The cell holds p^a(i, j) / max_b p^b(i, j), from which no probability can be told.
    """

    choice: Longs  # by cell, as are the next two
    successor: Longs
    ratio: Floats
    extent: Extent

    @classmethod
    def of(
        cls, state: Longs, choice: Longs, successor: Longs, likelihood: Floats, extent: Extent
    ) -> "Ratios":
        """Each link's likelihoods lose their common factor here."""
        possible = likelihood > 0
        link, likelihood = link_numbers(state[possible], successor[possible]), likelihood[possible]
        most = np.zeros(len(link))
        np.maximum.at(most, link, likelihood)
        return cls(choice[possible], successor[possible], likelihood / most[link], extent)

    def take(self, cells: np.ndarray) -> "Ratios":
        return Ratios(self.choice[cells], self.successor[cells], self.ratio[cells], self.extent)


def link_numbers(state: Longs, successor: Longs) -> Longs:
    return np.unique(state * (successor.max(initial=0) + 1) + successor, return_inverse=True)[1]
