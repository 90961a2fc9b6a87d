"""The actions of a system whose transitions are not known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tadist._arrays import Floats, Ints, Longs, offsets, owners, spans

# A state before all others, so the user's state k has the number k + 1. Its one choice draws the
# first state of an episode, for nothing and in no time. To end an episode is to go there.
START = 0


@dataclass(frozen=True)
class Choices:
    """The actions of every state. A choice is one action of one state."""

    start: Longs  # state -> its first choice
    cost: Floats  # by choice, to be minimised; NaN where it must be observed
    names: Longs | None = None  # by choice: which action it is, unless its position says so

    @classmethod
    def unpriced(cls, start: Longs) -> "Choices":
        return cls(start, np.full(start[-1], np.nan))

    @cached_property
    def counts(self) -> Longs:
        return np.diff(self.start)

    @cached_property
    def owner(self) -> Longs:
        return owners(self.start)

    @property
    def action(self) -> Longs:
        """By choice: a number that the same action has in every state."""
        position = np.arange(len(self.cost)) - self.start[self.owner]
        return position if self.names is None else self.names

    @property
    def rivals(self) -> int:
        """The number of choices that a policy does not take."""
        return len(self.cost) - len(self.counts)

    def chosen(self, policy: Ints) -> Longs:
        return self.start[:-1] + policy

    def shares(self, policy: Ints) -> Floats:
        """By choice, the probability that the policy takes it."""
        share = np.zeros(len(self.cost))
        share[self.chosen(policy)] = 1
        return share

    def sums(self, by_choice: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_choice, self.start[:-1])

    def normalised(self, weight: Floats) -> Floats:
        """Shares in proportion to `weight`, and equal ones in a state that has none."""
        weight = weight + (self.sums(weight) == 0)[self.owner]
        return weight / self.sums(weight)[self.owner]

    def least(self, by_choice: Floats) -> Ints:
        """The policy that takes each state's first choice with the least value."""
        first, places = self.start[:-1], np.arange(len(by_choice))
        is_least = by_choice <= np.minimum.reduceat(by_choice, first)[self.owner]
        found = np.minimum.reduceat(np.where(is_least, places, len(places)), first)
        return (found - first).astype(np.int32)

    def numbers(self, states: np.ndarray) -> Longs:
        """Of the choices of `states`."""
        return spans(self.start[states], self.counts[states])

    def of(self, states: np.ndarray) -> "Choices":
        """Those of `states`, numbered anew."""
        own = self.numbers(states)
        names = None if self.names is None else self.names[own]
        return Choices(offsets(self.counts[states]), self.cost[own], names)
