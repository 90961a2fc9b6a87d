"""How far the empirical model may be from the true one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Flags, Floats, FloatTable
from tadist._learning.dynamics import Chain, Dynamics
from tadist._learning.estimate import Estimate
from tadist._learning.guesses import AMPLE_TRIALS
from tadist._sampling.choices import START
from tadist._sampling.tally import COST_SQUARED, TIME_SQUARED, net_costs

UNSEEN = 3  # an event that n steps do not show has a chance below 3 / n, 95 times in 100


class Noise:
    """The errors of the choices' worths under one policy, to first order.

    They are those of each state's own data, as if no other state were like it.
    """

    def __init__(self, estimate: Estimate, chain: Chain, fears_rarities: bool = False) -> None:
        self._estimate, self._cells, self._chain = estimate, estimate.cells, chain
        cells, guessed = estimate.cells, estimate.guesses
        ahead = chain.potential[guessed.successor]
        price = chain.gain + estimate.rules.clock.ends * ahead  # of a unit of time
        worth = estimate.cost - price * estimate.time + ahead
        surprise = worth - estimate.by_choice(estimate.probability * worth)[guessed.choice]
        own = worth[guessed.edge]
        own = own - cells.by_choice(cells.probability * own)[cells.choice]
        self.surprises = own[cells.probability > 0]  # of the links that have been seen
        is_rare = _is_rare(estimate)
        self.traps = own[is_rare & ~estimate.is_finite(own)]  # the surprises of rare steps to them
        self._by_link = cells.probability * own / np.sqrt(np.maximum(cells.seen, 1))
        self.scatter = _scatter(estimate, price[guessed.edge])
        # One more trial might go anywhere nearby, unless all links are known and seen.
        # That it might leave for a class with another gain could never be ruled out.
        surprise *= estimate.is_finite(surprise) | (cells.exposure < AMPLE_TRIALS)[guessed.choice]
        unseen = estimate.by_choice(guessed.spread * surprise**2) / (cells.exposure + 1)
        if fears_rarities:
            # As many rare events have probably been missed as seen (Good and Turing's estimate).
            squares = (cells.count * is_rare * estimate.is_finite(own)) @ own**2
            unseen += squares / max(cells.tried[cells.exposure >= AMPLE_TRIALS].sum(), 1)
        if cells.knows_links:
            unseen *= (cells.by_choice(cells.seen == 0) > 0) | (cells.exposure < AMPLE_TRIALS)
        self.own = np.sqrt(
            self.scatter / np.maximum(cells.tried, 1) + unseen / np.maximum(cells.exposure, 1)
        )  # by choice: the standard error that the counts of the links do not show
        self.of_a_trial = cells.by_choice(cells.probability * own**2) + self.scatter + unseen

    def errors(self, cases: int, random: np.random.Generator) -> FloatTable:
        """By choice; one case in each column. Actions that share links err together."""
        cells, size = self._cells, len(self.own)
        links, draws = cells.link.max(initial=0) + 1, random.standard_normal((size, cases))
        if links == len(cells.link):
            return np.sqrt(cells.by_choice(self._by_link**2) + self.own**2)[:, None] * draws
        shared = csr_array((self._by_link, (cells.choice, cells.link)), shape=(size, links))
        return shared @ random.standard_normal((links, cases)) + self.own[:, None] * draws

    def of_advantages(self, cases: int, random: np.random.Generator) -> Floats:
        """By choice: the standard error of its advantage."""
        return np.sqrt(np.mean(self._chain.shifted(self.errors(cases, random)) ** 2, axis=1))

    def models(self, count: int, random: np.random.Generator) -> Iterator[Dynamics]:
        """Versions of the model that differ as another sample's would: the Bayesian bootstrap."""
        estimate, cells = self._estimate, self._cells
        for _ in range(count):
            drawn = map(random.standard_gamma, (cells.count, estimate.guesses.trials))
            dynamics = estimate.dynamics_of(estimate.probabilities(*drawn))
            errors = self.own * random.standard_normal(len(self.own))
            yield replace(dynamics, cost=dynamics.cost + errors)


def _is_rare(estimate: Estimate) -> Flags:
    """By cell: whether a well-tried choice has shown it, but might as well have missed it."""
    cells = estimate.cells
    is_ample = (cells.exposure >= AMPLE_TRIALS)[cells.choice]
    return is_ample & (cells.count > 0) & (cells.seen <= UNSEEN)


def _scatter(estimate: Estimate, price: Floats) -> Floats:
    """By choice: the variance of cost less priced time, among steps to the same successor."""
    cells = estimate.cells
    moments, count = cells.moments, np.maximum(cells.count, 1)
    _, squares = net_costs(moments, price)
    size = moments[COST_SQUARED] + price**2 * moments[TIME_SQUARED]
    squares = cells.by_choice(np.where(squares > 1e-9 * size, squares, 0))
    freedom = cells.by_choice(count - 1)
    freedom[START] = 0
    # One more trial with the usual scatter speaks for a choice that has had few of its own.
    scatter = (squares + squares.sum() / max(freedom.sum(), 1)) / (freedom + 1)
    return np.where(estimate.cells.numbers == START, 0, scatter)
