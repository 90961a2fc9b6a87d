"""What an action's trials in other states say about this one.

In a queue or a worn machine, an action moves most states by the same steps with the same
probabilities; a step is the difference between the numbers of two states. A repair or a reset
leads from most states to the same places. Whether a system is like that, and which of its choices
are exceptions, is judged from the counts (empirical Bayes). Where they do not bear it out, the
other states count for nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from tadist._arrays import Flags, Floats, FloatTable, Longs
from tadist._learning.cells import Cells, quotient
from tadist._sampling.choices import START

_CLOSENESS = 32.0, 8192.0  # the trials that the other states count for, if a choice is like them
_LOOSENESS = 2.0  # those that the neighbours count for, if it is not
_SURPRISE = 1e-4  # those of a successor that no other state has
_FITTING_STEPS = 10
_LEAST_BORROWED = 0.01  # less would only make the model denser, or let a trap leak


class Edges(NamedTuple):
    choice: Longs
    successor: Longs
    taken: np.ndarray  # how often
    spread: Floats  # the edge's share of its choice, for one who knows nothing


def borrowed_trials(cells: Cells, edges: Edges) -> Floats:
    """By edge: the trials that the other states add to its count."""
    action, trials = cells.choices.action, np.maximum(cells.tried, 1)
    fits = [_log_likelihood(cells, edges, edges.spread, np.full(len(trials), _LOOSENESS))]
    offers = []
    for is_relative in True, False:
        usual, others = _usual(cells, edges, action, is_relative)
        for most in _CLOSENESS:
            worth = most * others / (most + others)
            fits.append(np.where(others > 0, _log_likelihood(cells, edges, usual, worth), -np.inf))
            offers.append((usual, worth / (worth + trials)))
    beliefs = _beliefs(np.array(fits), action, cells.tried > 0)[1:]
    share = sum(
        (belief * weight)[edges.choice] * usual
        for belief, (usual, weight) in zip(beliefs, offers, strict=True)
    )
    share *= share * trials[edges.choice] > _LEAST_BORROWED * (edges.taken == 0)
    total = np.bincount(edges.choice, share, len(trials))
    return share * ((total > _LEAST_BORROWED) * trials / (1 - total))[edges.choice]


def _usual(
    cells: Cells, edges: Edges, action: Longs, is_relative: bool
) -> tuple[Floats, np.ndarray]:
    """By edge: how often the action takes the same step, or goes to the same state, elsewhere.

    A step that a state lacks is taken to leave it where it is, as at the end of a buffer. Also
    returns, by choice, the trials behind these figures.
    """
    choice, span = edges.choice, cells.states[-1] + 1
    state, trials = cells.choices.owner[choice], cells.tried[choice] * (choice != START)
    step = cells.states[edges.successor] - is_relative * cells.states[state]
    step[edges.successor == START] = -span
    kind = np.unique(action[choice] * 2 * span + step, return_inverse=True)[1]
    others = np.bincount(kind, trials)[kind] - trials
    others[(others < 0.5) | (choice == START)] = 0
    count = edges.taken * (choice != START)
    usual = quotient(np.maximum(np.bincount(kind, count)[kind] - count, 0), others)
    if is_relative:
        usual *= step != 0
        usual += (step == 0) * np.maximum(1 - np.bincount(choice, usual), 0)[choice]
    usual = quotient(usual, np.bincount(choice, usual)[choice])
    return usual, np.bincount(choice, usual * others, len(action))


def _log_likelihood(cells: Cells, edges: Edges, mean: Floats, worth: Floats) -> Floats:
    """Of each choice's counts, under the Dirichlet prior with this mean and `worth` in trials."""
    seen = np.flatnonzero(edges.taken)
    choice, total = edges.choice[seen], worth + _SURPRISE
    prior = mean[seen] * worth[choice] + _SURPRISE * edges.spread[seen]
    terms = np.bincount(choice, gammaln(prior + edges.taken[seen]) - gammaln(prior), len(worth))
    return terms + gammaln(total) - gammaln(total + cells.tried)


def _beliefs(fits: FloatTable, action: Longs, is_tried: Flags) -> FloatTable:
    """By hypothesis and choice. How common each is for an action is fitted along with them."""
    likelihood = np.exp(fits - fits.max(axis=0))
    actions = action.max() + 1
    place = (np.arange(len(fits))[:, None] * actions + action).ravel()
    doubts = np.append(1.0, np.full(len(fits) - 1, 0.01))[:, None]  # as if one choice were unlike
    prior = np.ones((len(fits), actions))
    for _ in range(_FITTING_STEPS):
        belief = likelihood * prior[:, action]
        belief /= belief.sum(axis=0)
        prior = np.bincount(place, (belief * is_tried).ravel()).reshape(-1, actions) + doubts
    return belief
