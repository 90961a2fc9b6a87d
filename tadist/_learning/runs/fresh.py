"""Fresh steps under a policy that is already chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._learning.cells import quotient
from tadist._learning.dynamics import Chain
from tadist._learning.noise import Noise
from tadist._learning.reach import Reach
from tadist._learning.runs.data import Data
from tadist._learning.runs.needs import dealt
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.choices import START
from tadist._sampling.tally import TIME, Tally

THIN_TRIALS = 2  # a state whose action has had no more is hardly known
_THIN_SHARE = 0.01  # of the policy's steps: with more in such states, its visits are not known
_PATHS, _SHORTEST_PATH = 4, 1000


class Fresh(NamedTuple):
    tally: Tally
    data: Data  # with these steps
    due: Floats | None  # by state: its steps on average; None if they fell as the policy's own do


def fresh_steps(data: Data, policy: Ints, chain: Chain, size: int, seed: int) -> Fresh:
    """`chain` is the policy's in the estimate so far."""
    estimate, system, seeds = data.estimate, data.system, [seed, data.used, 5]
    is_thin, visits = chain.mean(estimate.cells.tried)[1:] <= THIN_TRIALS, chain.occupancy[1:]
    classes = Reach(estimate.cells, chain.share).classes(np.append(False, ~is_thin))
    is_typical = system.clock.survival == 1 and classes <= 1  # of one long path
    if data.restarts and not (is_typical and visits @ is_thin > _THIN_SHARE * visits.sum()):
        return _spread(data, chain, size, seeds)
    starts = np.full(min(size // _SHORTEST_PATH + 1, _PATHS), START) if data.restarts else data.ends
    tally, ends = system.walk(Behaviour.following(policy), starts, size, seeds)
    after = replace(data.plus(tally), ends=ends[: len(data.ends)])
    visited = system.choices.sums(tally.tried(len(system.choices.cost)))
    return Fresh(tally, after, None if is_typical and tally.moments[TIME].any() else visited)


def _spread(data: Data, chain: Chain, size: int, seeds: list[int]) -> Fresh:
    """Steps from each state, as far as its errors would move the gain."""
    estimate, system = data.estimate, data.system
    stakes = chain.occupancy * np.sqrt(chain.mean(Noise(estimate, chain).of_a_trial))
    visits = np.append(0, chain.occupancy[1:])
    due = quotient(stakes, np.array(stakes.sum())) + visits / visits.sum() / 2
    starts, due[START] = np.ceil(due[START] * size).clip(1, size) * system.draws_start, 0
    due *= size / due.sum()
    count = np.zeros(len(system.choices.cost), np.int64)
    random = np.random.default_rng([*seeds, 1 << 30])  # apart from those of the pieces
    count[estimate.cells.numbers[chain.share > 0]] = dealt(due, size, random)
    by_state = np.zeros(len(system.choices.counts))
    by_state[estimate.cells.states] = due
    by_state[START] = count[START] = starts
    tally = system.draw(count, seeds)
    return Fresh(tally, data.plus(tally), by_state)
