"""Equation (27), with margins that hold back switches on noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tadist._arrays import Flags, Floats, Ints
from tadist._sampling.choices import Choices

LEAST_TRIALS = 10  # a standard error means little on fewer
ROUNDING = 1e-10  # relative to the terms of a comparison
# These only set the margins. No error rate follows from them: a run looks many times, and a short
# path's estimates are biased. Where all actions tie, every run may switch some of them.
_RISK = 0.05  # shared among the comparisons of one look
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


class Differences(NamedTuple):
    """Estimates of c(i, a) - c(i, L(i)), by choice, with their standard errors."""

    difference: Floats
    error: Floats
    freedom: Floats
    trusted: Flags
    rounding: Floats

    def clear(self, rivals: int) -> int:
        """How many exceed the widest margin."""
        return int(np.sum(abs(self.difference) > self._margins(rivals, 1)))

    def comparison(self, rivals: int, clear: int | None = None) -> Comparison:
        """By Student's one-sided margins, with the risk shared among the model's `rivals`.

        As in Benjamini and Hochberg's procedure, each comparison that is `clear` lets the others
        take one more share. By default only these comparisons count.
        """
        shares = 1 + (self.clear(rivals) if clear is None else clear)
        return Comparison(self.difference, self._margins(rivals, shares), self.rounding)

    def _margins(self, rivals: int, shares: int) -> Floats:
        degrees, where = np.unique(self.freedom, return_inverse=True)
        risk = min(shares * (_RISK / max(rivals, 1)), _SINGLE_RISK)
        quantile = -stdtrit(np.maximum(degrees, 1), risk)
        return np.where(self.trusted, quantile[where] * self.error, np.inf)
