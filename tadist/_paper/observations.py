"""All that Algorithm 3 is given: states, costs and ratios.

No type here can hold a transition probability. The estimator imports these types and never a
source of paths, so it cannot reach the transition matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Floats, Ints, Longs
from tadist._sampling.choices import Choices

# A state explores if its own action shows another one's successor less often than this.
_POOR_EXPOSURE = 0.1
_EXPLORATION = 0.1  # small, because the potentials are those of the randomised policy


class Ratios(NamedTuple):
    """How much likelier one action makes a transition than another.

    A link is a pair (i, j) of states. It has one cell for each action a that can take it, with
    p^a(i, j) / max_b p^b(i, j). The cells of a link are adjacent.
    """

    link_start: Longs  # link -> its first cell
    link: Longs  # by cell, as the rest
    state: Ints
    successor: Ints
    choice: Longs
    ratio: Floats

    @classmethod
    def from_cells(
        cls, state: np.ndarray, successor: np.ndarray, choice: np.ndarray, likelihood: np.ndarray
    ) -> "Ratios":
        """From cells grouped by link. Each link's likelihoods lose their common factor here."""
        is_first = np.ones(len(state), bool)
        is_first[1:] = (state[1:] != state[:-1]) | (successor[1:] != successor[:-1])
        first = np.flatnonzero(is_first)
        link = np.cumsum(is_first) - 1
        return cls(
            np.append(first, len(state)),
            link,
            state.astype(np.int32),
            successor.astype(np.int32),
            choice.astype(np.int64),
            likelihood / np.maximum.reduceat(likelihood, first)[link],
        )

    def keys(self, states: int) -> Longs:
        """By cell, its choice and successor as one number, which is the same on every worker."""
        return self.choice * states + self.successor


class Path(NamedTuple):
    """A stretch of a trajectory. Each step is the cell of its state, action and next state.

    Later stretches may know more cells, but the earlier ones keep their numbers.
    """

    ratios: Ratios
    cell: Longs
    cost: Floats

    @property
    def end(self) -> int:
        return int(self.ratios.successor[self.cell[-1]])


class Behaviour(NamedTuple):
    """A randomised policy: with probability `exploration` a state draws its action uniformly."""

    policy: Ints
    exploration: Floats  # by state

    def shares(self, choices: Choices) -> Floats:
        """By choice, the probability of taking it."""
        share = (self.exploration / choices.counts)[choices.owner]
        share[choices.chosen(self.policy)] += 1 - self.exploration
        return share


@dataclass(frozen=True)
class Knowledge:
    """What is known of a system before any path is seen."""

    choices: Choices
    ratios: Ratios | None  # None if links become known only as they are observed

    def behaviour(self, policy: Ints) -> Behaviour:
        """`policy`, randomised in the states where it would not meet Assumption 1'."""
        ratios, choices = self.ratios, self.choices
        if ratios is None:
            return Behaviour(policy, np.where(choices.counts > 1, _EXPLORATION, 0.0))
        own = np.bincount(ratios.link, choices.shares(policy)[ratios.choice] * ratios.ratio)
        exploration = np.zeros(len(policy))
        exploration[ratios.state[own[ratios.link] / ratios.ratio < _POOR_EXPOSURE]] = _EXPLORATION
        return Behaviour(policy, exploration)

    def links(self, policy: Ints, found: Longs) -> csr_array:
        """From state to state, where `policy` is known to lead. `found` is as `Ratios.keys`."""
        size = len(policy)
        choice, successor = np.divmod(
            found if self.ratios is None else self.ratios.keys(size), size
        )
        taken = self.choices.shares(policy)[choice] > 0
        ends = self.choices.owner[choice[taken]], successor[taken]
        return csr_array((np.ones(taken.sum()), ends), shape=(size, size))
