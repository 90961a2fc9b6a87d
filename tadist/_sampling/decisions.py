"""Equation (27), guarded so that no action is switched on noise."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tadist._arrays import Flags, Floats, Ints
from tadist._sampling.observations import Choices

LEAST_TRIALS = 10  # a standard error means little on fewer
ROUNDING = 1e-10  # relative to the terms of a comparison
_RISK = 0.05  # that one look at the data finds a better action anywhere, where all tie
_SINGLE_RISK = 0.005  # the most that one comparison takes


@dataclass(frozen=True)
class Comparison:
    """Every choice against its state's current one."""

    difference: Floats  # c(i, a) - c(i, L(i))
    margin: Floats  # a smaller difference may be noise; infinite where the data cannot tell
    rounding: Floats  # a smaller difference is a tie

    def improved(self, choices: Choices, policy: Ints, allowed: Flags) -> Ints:
        """The best of the clearly better actions in each allowed state, else the current one."""
        better = (self.difference < -self.margin - self.rounding) & allowed[choices.owner]
        candidates = np.flatnonzero(better)
        candidates = candidates[np.argsort(self.difference[candidates], kind="stable")]
        states, best = np.unique(choices.owner[candidates], return_index=True)
        policy = policy.copy()
        policy[states] = candidates[best] - choices.start[states]
        return policy

    def unclear(self, choices: Choices, policy: Ints) -> Flags:
        """By state: whether another action may yet prove better."""
        rival = self.difference < self.margin - self.rounding
        rival[choices.chosen(policy)] = False
        return np.logical_or.reduceat(rival, choices.start[:-1])


def margins(
    choices: Choices, difference: Floats, error: Floats, freedom: Floats | int, trusted: Flags
) -> Floats:
    """Student's one-sided margins, with the risk shared among the model's comparisons.

    As in Benjamini and Hochberg's procedure, each comparison that is clear by the strictest
    standard lets the others take one more share.
    """
    degrees, where = np.unique(np.broadcast_to(freedom, error.shape), return_inverse=True)
    share = _RISK / max(len(choices.cost) - len(choices.counts), 1)

    def at(shares: int) -> Floats:
        quantile = -stdtrit(np.maximum(degrees, 1), min(shares * share, _SINGLE_RISK))
        return np.where(trusted, quantile[where] * error, np.inf)

    return at(1 + int(np.sum(abs(difference) > at(1))))


def half_width(error: float, freedom: int) -> float:
    """Of a 95% confidence interval."""
    return float(stdtrit(freedom, 0.975) * error) if freedom > 0 else np.inf
