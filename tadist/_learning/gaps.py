"""The states that the data have hardly met: keeping clear of them, and what to do there."""

from dataclasses import replace

import numpy as np

from tadist._arrays import Flags, Floats, Ints
from tadist._learning.dynamics import Chain, Dynamics, step_shares
from tadist._learning.estimate import Estimate
from tadist._sampling.choices import Choices

_VOTERS = 5
_FEAR = 3  # how many times a visit to a state is charged its risk


def edge_risk(estimate: Estimate, chain: Chain) -> Floats:
    """By state: a cost for a visit, which is large only in a dear state with few visits.

    Data on an open system, such as a queue, always have such an edge. Beyond it there may be far
    dearer states, and no standard error shows that.
    """
    potential = np.where(estimate.is_finite(chain.potential), chain.potential, 0)
    excess = np.maximum(potential - potential @ step_shares(chain.occupancy), 0)
    return np.append(0.0, (excess / (estimate.visits + 1) ** 2)[1:])


def wary(estimate: Estimate, policy: Ints, choices: Choices, is_known: Flags) -> Dynamics:
    """The empirical model, with a charge near its edge if some of all `choices` are not known.

    Beyond the edge a policy must guess its actions. A trap takes several wrong guesses in a row,
    so the risk is small where few states have a choice.
    """
    dynamics = estimate.dynamics
    if is_known.all():
        return dynamics
    risk = edge_risk(estimate, dynamics.optimised(policy)[1]) * np.mean(choices.counts[1:] > 1) ** 2
    return replace(dynamics, cost=dynamics.cost + _FEAR * risk[estimate.choices.owner])


def filled(policy: Ints, choices: Choices, is_known: Flags) -> Ints:
    """A state takes what the nearest well-known states mostly do, unless it has tried that.

    `is_known` is by choice. Nearness is in the order of the states, among those with equally many
    actions. It is a guess, but a state's first action is no better one, and is often a trap:
    to serve slowly however long the queue, or never to repair.
    """
    policy, is_settled = policy.copy(), np.logical_and.reduceat(is_known, choices.start[:-1])
    for count in np.unique(choices.counts[~is_settled]):
        settled, others = (
            np.flatnonzero((choices.counts == count) & each) for each in (is_settled, ~is_settled)
        )
        if count == 1 or not len(settled):
            continue
        voters = min(_VOTERS, len(settled))
        first = np.clip(np.searchsorted(settled, others) - voters // 2, 0, len(settled) - voters)
        votes = np.sort(policy[settled[first[:, None] + np.arange(voters)]], axis=1)
        action = votes[:, voters // 2]  # the majority's, if there is one
        is_new = ~is_known[choices.start[others] + action]
        policy[others[is_new]] = action[is_new]
    return policy
