"""Actions for the states that the data have hardly met."""

import numpy as np

from tadist._arrays import Flags, Ints
from tadist._sampling.choices import Choices

_VOTERS = 5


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
