"""Steering a path to the choices that need trials."""

from dataclasses import replace

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._learning.estimate import Estimate
from tadist._sampling.choices import START

_LEGS = 4  # policies in the mixture
_IMPROVEMENTS = 3  # of each; a rough route will do


def route(estimate: Estimate, need: Floats, starts: Longs, length: int) -> Floats:
    """By choice: the shares of a behaviour for paths of this `length` from `starts`.

    It seeks the most of the sum of need * log(trials). That spends steps in proportion to the
    needs, and so does not chase for ever after a state that is hard to reach. The behaviour is a
    mixture of policies, each the best for the gains that those before it have left.
    """
    choices, moves = estimate.choices, estimate.moves(length + 1)
    source = np.bincount(
        np.searchsorted(estimate.cells.states, starts), minlength=len(choices.counts)
    )
    policy = None
    flow, part = np.zeros(len(need)), length * len(starts) / _LEGS
    for _ in range(_LEGS):
        gain = need / (estimate.cells.exposure + 0.5 + flow)
        gain[START] = 0
        rewarded = replace(moves, cost=-gain)
        if policy is None:  # under random actions every reward shows from everywhere
            policy = choices.least(rewarded.under(choices.normalised(0 * gain)).advantage)
        policy, chain = rewarded.optimised(policy, _IMPROVEMENTS)
        visits = chain.visits(source)
        flow += chain.share * (visits * part / visits.sum() + 1e-9)[choices.owner]
    return choices.normalised(flow)
