"""Counts and ratios together, for the states that the data have met."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadist._arrays import Floats, FloatTable, Longs
from tadist._sampling.choices import START, Choices
from tadist._sampling.ratios import Extent, Ratios, link_numbers
from tadist._sampling.tally import COUNT, Tally


@dataclass(frozen=True)
class Cells:
    """The cells of one link share their counts. A cell without a ratio is a link of its own.

    States and choices are numbered anew, with `START` still first.
    """

    states: Longs  # their numbers in the system, as are the next
    numbers: Longs  # by choice
    choices: Choices
    choice: Longs  # by cell, as are the rest
    successor: Longs
    link: Longs
    ratio: Floats
    moments: FloatTable
    extent: Extent  # of the ratios

    @classmethod
    def of(cls, tally: Tally, choices: Choices, ratios: Ratios | None) -> "Cells":
        """`tally` has each cell once."""
        choice, successor, moments, _ = tally
        link, ratio = np.arange(len(choice)), np.ones(len(choice))
        if ratios is not None:
            size = len(choices.counts)
            seen, listed = choice * size + successor, ratios.choice * size + ratios.successor
            keys, place = np.unique(np.append(seen, listed), return_inverse=True)
            choice, successor = np.divmod(keys, size)
            moments, ratio = np.zeros((len(moments), len(keys))), np.zeros(len(keys))
            moments[:, place[: len(seen)]], ratio[place[len(seen) :]] = tally.moments, ratios.ratio
            sharer = np.where(ratio > 0, choices.start[choices.owner[choice]], choice)
            link, ratio = link_numbers(sharer, successor), np.where(ratio > 0, ratio, 1)
        state, is_met = choices.owner[choice], np.zeros(len(choices.counts), bool)
        is_met[START] = is_met[state] = is_met[successor] = True
        states, place = np.flatnonzero(is_met), np.cumsum(is_met) - 1
        own = choices.of(states)
        choice = choice - choices.start[state] + own.start[place[state]]
        extent = Extent.SEEN if ratios is None else ratios.extent
        cells = choice, place[successor], link, ratio, moments
        return cls(states, choices.numbers(states), own, *cells, extent)

    def by_choice(self, by_cell: np.ndarray) -> Floats:
        return np.bincount(self.choice, by_cell, len(self.numbers)).astype(float, copy=False)

    def by_link(self, by_cell: np.ndarray) -> Floats:
        """The link's sum, for each of its cells."""
        return np.bincount(self.link, by_cell).astype(float, copy=False)[self.link]

    @property
    def knows_links(self) -> bool:
        """Whether a choice that has cells has no other successors."""
        return self.extent == Extent.ALL

    @property
    def count(self) -> Floats:
        return self.moments[COUNT]

    @cached_property
    def tried(self) -> Floats:
        return self.by_choice(self.count)

    @cached_property
    def seen(self) -> Floats:
        """By cell: how often its link was taken, under any action."""
        return self.by_link(self.count)

    @cached_property
    def chances(self) -> Floats:
        """By cell: how many trials of its choice would take its link as often as all trials do."""
        return self.by_link(self.tried[self.choice] * self.ratio) / self.ratio

    @cached_property
    def exposure(self) -> Floats:
        """By choice: how many trials of it the data are worth, at its worst link.

        It is 0 where the paper's Assumption 1' fails.
        """
        if self.extent == Extent.SEEN:
            return self.tried
        least = np.full(len(self.numbers), np.inf)
        np.minimum.at(least, self.choice, self.chances)
        return np.where(np.isinf(least), 0, least)

    def masses(self, count: Floats, tried: Floats) -> Floats:
        """By cell: N(i, j) p^a(i, j) / sum_b N(i, b) p^b(i, j), which estimates p^a(i, j).

        That is importance sampling from the mixture of the actions taken, and needs only ratios.
        """
        mixture = self.by_link(tried[self.choice] * self.ratio)
        return quotient(self.by_link(count) * self.ratio, mixture)

    @cached_property
    def mass(self) -> Floats:
        return self.masses(self.count, self.tried)

    @cached_property
    def probability(self) -> Floats:
        return quotient(self.mass, self.by_choice(self.mass)[self.choice])


def quotient(above: np.ndarray, below: np.ndarray, otherwise: np.ndarray | float = 0.0) -> Floats:
    is_defined = below > 0
    return np.where(is_defined, above / np.where(is_defined, below, 1), otherwise)
