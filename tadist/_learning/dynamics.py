"""A model that was made from counts, and policy iteration on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Flags, Floats, Ints, Longs
from tadist._learning.linear import Linear
from tadist._sampling.choices import START, Choices

ROUNDING = 1e-10  # relative to the terms of a comparison
_MOST_IMPROVEMENTS = 50


@dataclass(frozen=True)
class Dynamics:
    """A choice is worth its cost plus the sum of its edges' weights times the values there.

    If it `has_gain`, the value of `START` is the gain, each choice has an edge there that weighs
    minus its time, and the other values are potentials.
    """

    choices: Choices
    choice: Longs  # by edge, as are the next two
    successor: Longs
    weight: Floats
    cost: Floats  # by choice
    usable: Flags
    has_gain: bool = True

    def ahead(self, values: np.ndarray) -> np.ndarray:
        if values.ndim == 1:
            return np.bincount(self.choice, self.weight * values[self.successor], len(self.cost))
        return self.matrix @ values

    @cached_property
    def matrix(self) -> csr_array:
        shape = len(self.cost), len(self.choices.counts)
        return csr_array((self.weight, (self.choice, self.successor)), shape=shape)

    def under(self, share: Floats) -> "Chain":
        return Chain(self, share)

    def following(self, policy: Ints) -> "Chain":
        return Chain(self, self.choices.shares(policy))

    def optimised(self, policy: Ints, steps: int = _MOST_IMPROVEMENTS) -> tuple[Ints, "Chain"]:
        """Policy iteration among the usable choices."""
        chain = self.following(policy)
        for _ in range(steps):
            worth = np.where(self.usable, chain.advantage, np.inf)
            best = self.choices.least(worth)
            now, then = self.choices.chosen(policy), self.choices.chosen(best)
            is_better = worth[then] < worth[now] - chain.rounding[now]
            if not is_better.any():
                break
            policy = np.where(is_better, best, policy)
            chain = self.following(policy)
        return policy, chain


class Chain:
    """The dynamics under a policy that takes each choice with a given probability."""

    def __init__(self, dynamics: Dynamics, share: Floats) -> None:
        self.dynamics, self.share, self._choices = dynamics, share, dynamics.choices
        edges, size = np.flatnonzero(share[dynamics.choice]), len(dynamics.choices.counts)
        choice, own = dynamics.choice[edges], np.arange(int(dynamics.has_gain), size)
        self._linear = Linear(
            size,
            np.concatenate([own, self._choices.owner[choice]]),
            np.concatenate([own, dynamics.successor[edges]]),
            np.concatenate([np.ones(len(own)), -share[choice] * dynamics.weight[edges]]),
        )

    @cached_property
    def values(self) -> Floats:
        return self._linear.solve(self.mean(self.dynamics.cost))

    @property
    def gain(self) -> float:
        return float(self.values[START])

    @cached_property
    def potential(self) -> Floats:
        return np.append(0.0, self.values[1:])

    @cached_property
    def advantage(self) -> Floats:
        """By choice: what it costs beyond the policy."""
        return self._beyond(self.dynamics.cost + self.dynamics.ahead(self.values))

    @cached_property
    def rounding(self) -> Floats:
        """By choice: a smaller advantage is a tie."""
        size = abs(self.dynamics.cost) + abs(self.values)[self._choices.owner] + abs(self.gain)
        return ROUNDING * size

    @cached_property
    def occupancy(self) -> Floats:
        """By state: visits for each unit of time, or for each episode."""
        return self.visits(np.arange(len(self._choices.counts)) == START)

    def visits(self, source: np.ndarray) -> Floats:
        return np.maximum(self._linear.solve(source.astype(float), transposed=True), 0)

    def mean(self, by_choice: np.ndarray) -> np.ndarray:
        return self._choices.sums((self.share * by_choice.T).T)

    def shifted(self, errors: np.ndarray) -> np.ndarray:
        """What these errors in the choices' costs do to the advantages; one case in each column."""
        return self._beyond(errors + self.dynamics.ahead(self._linear.solve(self.mean(errors))))

    def influence(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `shifted`: what each choice's cost adds to these sums of advantages."""
        owner, share = self._choices.owner, self.share[:, None]
        direct = weights - share * self._choices.sums(weights)[owner]
        return direct + share * self._linear.solve(self.dynamics.matrix.T @ direct, True)[owner]

    def _beyond(self, worth: np.ndarray) -> np.ndarray:
        return worth - self.mean(worth)[self._choices.owner]


def step_shares(occupancy: Floats) -> Floats:
    """By state: its share of the steps. Those from `START` do not count."""
    return np.append(0.0, occupancy[1:] / occupancy[1:].sum())
