"""Bounds on the optimum, from the model's own rows and whatever values the workers hold."""

from dataclasses import dataclass

import numpy as np

from tadist._exact.bellman import EPSILON
from tadist._exchange.team import Fields


@dataclass(frozen=True)
class Certificate:
    """As costs. `lower <= optimum <= what the policy earns <= upper`, from the initial state."""

    eta: float
    lower: float
    upper: float
    distance: float  # the most that the policy can be from the optimum, from any state
    is_doubtful: bool = False  # the first optimality equation needs a more precise check

    def holds(self, tolerance: float) -> bool:
        return not self.is_doubtful and self.distance <= tolerance * max(1.0, abs(self.eta))


def certify(replies: list[Fields], discounted: bool) -> Certificate:
    """Join the workers' terms from `bellman.assess`.

    Where the first optimality equation holds, every state's optimal gain is within the slacks of
    its own. Where it does not, the bounds of a single gain still enclose them all.
    """
    eta = next(reply["eta"] for reply in replies if "eta" in reply)
    terms = np.array([reply["terms"] for reply in replies], float)
    lowest, _, lowest_anywhere, _, level = terms.min(axis=0)
    _, highest, _, highest_anywhere, _ = terms.max(axis=0)
    if not all(reply["finite"] for reply in replies):
        return Certificate(eta, -np.inf, np.inf, np.inf)
    if level or discounted:
        lower, upper = eta + lowest, eta + highest
    else:
        lower, upper = lowest_anywhere, highest_anywhere
    return _enclosing(eta, lower, upper)


def certify_lasting(gain: float, replies: list[Fields]) -> Certificate:
    """For a policy with one gain. Only choices within end components can be taken for ever, so
    the others bound nothing, however large their potentials."""
    lowest = min(reply["lowest"] for reply in replies)
    return _enclosing(gain, gain + lowest, gain + max(reply["highest"] for reply in replies))


def _enclosing(eta: float, lower: float, upper: float) -> Certificate:
    rounding = 2 * EPSILON * max(abs(lower), abs(upper))
    lower, upper = float(lower - rounding), float(upper + rounding)
    return Certificate(min(max(float(eta), lower), upper), lower, upper, upper - lower)
