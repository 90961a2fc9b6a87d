"""The model that a tally implies, and copies of it that differ as another sample's would."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from tadist._algorithms.method import Outcome
from tadist._arrays import Flags, Floats, FloatTable, Ints, offsets
from tadist._model.rows import Rows
from tadist._sampling.chains import solve_chain
from tadist._sampling.observations import Choices
from tadist._sampling.tally import Tally


class Replicas(NamedTuple):
    """Some versions of the empirical model, one in each column."""

    probability: FloatTable  # by cell
    frequency: FloatTable  # by link: its share of all that left its state
    cost: FloatTable  # by choice


class Evaluation(NamedTuple):
    """One policy in each replica."""

    eta: Floats
    potential: FloatTable  # by state
    worth: FloatTable  # by choice: f(i, a) + sum p^a(i, j) (g(j) - g(i))
    size: FloatTable  # of that sum's terms, for judging rounding


class Estimator:
    """Fits and evaluates replicas of a tally whose states all lead to one closed class."""

    def __init__(self, tally: Tally, choices: Choices, exposure: Floats, measured: Flags) -> None:
        """A `measured` choice has its own observed costs; any other, those of its links."""
        self._ratios = ratios = tally.ratios
        self._moments, self._choices, self._measured = tally.moments, choices, measured
        first = ratios.link_start[:-1]
        self._from, self._to = ratios.state[first], ratios.successor[first]
        self._by_link = _summing(ratios.link, len(first))
        self._by_choice = _summing(ratios.choice, len(choices.cost))
        self._by_state = _summing(self._from, len(choices.counts))
        self._links = np.bincount(self._from)
        # An action that lacks some of its state's links could trap the chain by the luck of a
        # small sample. A vanishing share of the state's other moves keeps every policy unichain.
        cells = np.bincount(ratios.choice, minlength=len(choices.cost))
        lacking = cells < self._links[choices.owner]
        self._leak = np.where(cells > 0, lacking / (1 + exposure) ** 2, 1.0)[:, None]

    def fit(self, copies: int, random: np.random.Generator, original: bool) -> Replicas:
        """Bayesian bootstrap copies; the first is the estimate itself, if `original`."""
        count, paid, squares = self._moments[:, :, None]
        mean = paid / np.maximum(count, 1)
        variance = np.maximum(squares - paid * mean, 0) / np.maximum(count * (count - 1), 1)
        counts = random.standard_gamma(count, (len(count), copies))
        noise = np.sqrt(variance) * random.standard_normal(counts.shape)
        if original:
            counts[:, 0], noise[:, 0] = count[:, 0], 0
        return self._weighted(counts, mean + noise)

    def _weighted(self, count: FloatTable, mean_cost: FloatTable) -> Replicas:
        """p^a(i, j) is proportional to N(i, j) p^a(i, j) / sum_b N(i, b) p^b(i, j).

        That is importance sampling from the mixture of the actions taken, and needs only ratios.
        """
        link, choice, ratio = self._ratios.link, self._ratios.choice, self._ratios.ratio[:, None]
        tried, seen = self._by_choice @ count, self._by_link @ count
        mass = (seen / (self._by_link @ (tried[choice] * ratio)))[link] * ratio
        probability = mass / (self._by_choice @ mass)[choice]
        frequency = seen / (self._by_state @ seen)[self._from]

        paid = count * mean_cost
        link_cost = self._by_link @ paid / seen
        own_cost = self._by_choice @ paid / np.where(tried > 0, tried, 1)
        own_cell_cost = np.where(count > 0, mean_cost, own_cost[choice])
        cell_cost = np.where(self._measured[choice, None], own_cell_cost, link_cost[link])
        cost = np.where(
            self._leak < 1,
            self._by_choice @ (probability * cell_cost),
            (self._by_state @ (frequency * link_cost))[self._choices.owner],
        )
        given = self._choices.cost[:, None]
        return Replicas(probability, frequency, np.where(np.isnan(given), cost, given))

    def evaluate(self, replicas: Replicas, policy: Ints) -> Evaluation:
        solved, states = self.solve(replicas, policy), len(policy)
        potential = solved.potential.reshape(-1, states).T
        rise = potential[self._to] - potential[self._from]
        return Evaluation(
            solved.gain[::states],
            potential,
            replicas.cost + self._expected(replicas, rise),
            np.abs(replicas.cost) + self._expected(replicas, np.abs(rise)),
        )

    def _expected(self, replicas: Replicas, by_link: FloatTable) -> FloatTable:
        own = self._by_choice @ (replicas.probability * by_link[self._ratios.link])
        common = self._by_state @ (replicas.frequency * by_link)
        return own + self._leak * (common[self._choices.owner] - own)

    def solve(self, replicas: Replicas, policy: Ints, stationary: bool = False) -> Outcome:
        """The policy's chains by time aggregation: side by side as one model, in one call."""
        chosen, ratios = self._choices.chosen(policy), self._ratios
        cells = np.flatnonzero(chosen[ratios.state] == ratios.choice)
        weight = self._leak[chosen[self._from]] * replicas.frequency
        own_share = 1 - self._leak[ratios.choice[cells]]
        weight[ratios.link[cells]] += own_share * replicas.probability[cells]
        copies = weight.shape[1]
        states = copies * len(policy)
        rows = Rows(
            np.arange(states + 1),
            offsets(np.tile(self._links, copies)),
            (self._to + len(policy) * np.arange(copies)[:, None]).astype(np.int32).ravel(),
            weight.T.ravel(),
            replicas.cost[chosen].T.ravel(),
            np.ones(states),
        )
        return solve_chain(rows, stationary=stationary)


def _summing(group: np.ndarray, groups: int) -> csr_array:
    """The matrix that adds up the rows of each group."""
    members = np.arange(len(group))
    return csr_array((np.ones(len(group)), (group, members)), shape=(groups, len(group)))
