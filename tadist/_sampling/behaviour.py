"""How a path chooses its actions."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Flags, Floats, Ints, IntTable, Longs
from tadist._sampling.choices import Choices

DECK = 32
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1), however few are taken


class Behaviour(NamedTuple):
    """Each of `states` takes the actions of its deck in turn, and so meets its shares quickly.

    Any other state follows `policy`. Beyond the end of that, it takes all its actions in turn if
    the behaviour `explores`, and otherwise its first.
    """

    states: Longs
    decks: IntTable
    policy: Ints
    explores: bool

    @classmethod
    def following(cls, policy: Ints) -> "Behaviour":
        return cls(np.zeros(0, np.int64), np.zeros((0, DECK), np.int32), policy, False)

    @classmethod
    def in_turn(cls) -> "Behaviour":
        return cls.following(np.zeros(0, np.int32))._replace(explores=True)

    @classmethod
    def sharing(
        cls, states: Longs, choices: Choices, share: Floats, random: np.random.Generator
    ) -> "Behaviour":
        """`choices` and their shares are those of `states`."""
        draws = (random.random((len(states), 1)) + _GOLDEN * np.arange(DECK)) % 1
        dealt = np.searchsorted(np.cumsum(share), draws + np.arange(len(states))[:, None])
        decks = np.clip(dealt - choices.start[:-1, None], 0, choices.counts[:, None] - 1)
        return cls(states, decks.astype(np.int32), np.zeros(0, np.int32), True)

    def opening_with(self, choices: Choices, is_wanted: Flags) -> "Behaviour":
        """Each state's first visit takes one of these choices, if it has any."""
        decks, action = self.decks.copy(), choices.least(np.where(is_wanted, 0.0, 1.0))
        has_one = is_wanted[choices.chosen(action)]
        decks[has_one, 0] = action[has_one]
        return self._replace(decks=decks)
