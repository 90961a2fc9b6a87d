"""What a system that pays for its steps should try next.

A choice costs its regret, which is its advantage over the best policy so far. Regrets mean the
same under every criterion, so episodes and discounts need no rules of their own. Two hopes are set
against them. A choice may be better than measured, and it may lead where no step has led yet. The
plan heads for such choices from afar, but only where the way there is worth its cost.
"""

from dataclasses import replace

import numpy as np

from tadist._arrays import Floats, Ints
from tadist._learning.dynamics import ROUNDING, Chain
from tadist._learning.estimate import Estimate
from tadist._learning.noise import Noise
from tadist._sampling.choices import START

_FORGIVEN = 0.5  # standard errors, of each choice's regret
_COMING_TRIALS = 10  # a plan that goes to a choice soon shrinks its error by as many
_PRIZE = 200  # what a discovery is worth, in typical mistakes
# It grows slowly with the steps, so that no run of bad luck is final.
_YOUNG_STEPS, _PRIZE_GROWTH = 1000, 0.2
_CLEAR = 2  # standard errors of a mistake
_TIE = 1e4  # roundings, which also cover what `RETURN` makes of a tie
_SHORTEST_HORIZON = 20
_IMPROVEMENTS = 12  # a rough plan will do


def hopeful_policy(estimate: Estimate, chain: Chain, policy: Ints, steps: int) -> Ints:
    """`chain` is that of the best `policy` after so many steps. It looks as many steps ahead."""
    cells, owner = estimate.cells, estimate.choices.owner
    regret = np.where(estimate.usable, np.maximum(chain.advantage, 0), 0)
    # A state where paths are always cut off must not stay new for ever.
    entered = np.bincount(cells.successor, cells.count, len(policy))[owner]
    trials = np.where(estimate.is_left[owner], cells.tried, entered)
    variance, exposure = Noise(estimate, chain).of_a_trial, np.maximum(cells.exposure, trials)
    chance = _chance_of_discovery(trials, entered)
    variance[START] = chance[START] = 0
    moves = estimate.moves(max(steps, _SHORTEST_HORIZON))
    # A few unlucky trials must not shut an action out of a busy state.
    neglect = np.log(np.maximum(entered / estimate.choices.counts[owner] / (exposure + 1), 1))
    error = np.sqrt(variance / (exposure + 1))
    forgiven = np.sqrt(variance * _FORGIVEN**2 / (exposure + _COMING_TRIALS) + neglect * error**2)
    policy, hopeful = replace(moves, cost=regret - forgiven).optimised(policy, _IMPROVEMENTS)
    # A discovery ends the search, so the plan cannot count on winning the same prize twice.
    prize = _PRIZE * max(steps / _YOUNG_STEPS, 1) ** _PRIZE_GROWTH * _typical(regret, error, chain)
    search = replace(
        moves,
        weight=moves.weight * (1 - chance)[moves.choice],
        cost=np.maximum(hopeful.advantage, 0) - chance * prize,
    )
    return search.optimised(policy, _IMPROVEMENTS)[0]


def _chance_of_discovery(trials: Floats, visits: np.ndarray) -> Floats:
    """By choice: a rule of thumb. New states lie next to those that are seldom visited."""
    return np.minimum(2 / ((trials + 1) * np.minimum(visits + 1, (trials + 1) ** 2)), 1)


def _typical(regret: Floats, error: Floats, chain: Chain) -> float:
    """What the mildest clear mistake would lose: the lower quartile over the policy's steps.

    Actions that may tie are left out, or one that merely waits would put an end to the search.
    """
    of_mistakes = np.where(regret > _CLEAR * error + _TIE * chain.rounding, regret, np.inf)
    least = np.minimum.reduceat(of_mistakes, chain.dynamics.choices.start[:-1])
    states = np.flatnonzero(np.isfinite(least))
    if not len(states):  # no trial is known to cost anything
        cost = chain.dynamics.cost[1:]
        return float(cost.std() + _TIE * ROUNDING * abs(cost).max()) or 1.0
    states = states[np.argsort(least[states])]
    visits = np.cumsum(chain.occupancy[states] + 1e-12)
    return float(least[states[np.searchsorted(visits, visits[-1] / 4)]])
