"""Bounds on the optimum, from the model's own rows and whatever values the workers hold."""

from dataclasses import dataclass

import numpy as np

from tadist._exact.bellman import EPSILON
from tadist._exchange.team import Fields

# A drift too small for even precise mode to see can decide the gain over more steps than this.
_LONGEST_SETTLING = 1e22
_HIGHEST_FLOOR = 1e-5  # bounds further apart than this prove too little, whatever the cause


@dataclass(frozen=True)
class Certificate:
    """As costs. `lower <= optimum <= what the policy earns <= upper`, from the initial state."""

    eta: float
    lower: float
    upper: float
    distance: float  # the most that the policy can be from the optimum, from any state
    is_doubtful: bool = False  # the first optimality equation needs a more precise check
    floor: float = 0.0  # the gap that rounding alone explains

    def holds(self, tolerance: float) -> bool:
        scale = max(1.0, abs(self.eta))
        allowed = max(tolerance * scale, min(self.floor, _HIGHEST_FLOOR * scale))
        return not self.is_doubtful and self.distance <= allowed


def certify(replies: list[Fields], discounted: bool, settling: float) -> Certificate:
    """Join the workers' terms from `bellman.assess`.

    Where the first optimality equation holds, every state's optimal gain is within the slacks of
    its own. Where it does not, the bounds of a single gain still enclose them all.
    """
    eta = next(reply["eta"] for reply in replies if "eta" in reply)
    terms = np.vstack([reply["terms"] for reply in replies])
    lowest, _, lowest_anywhere, _, level = terms.min(axis=0)
    _, highest, _, highest_anywhere, _ = terms.max(axis=0)
    if not np.isfinite([reply["largest"] for reply in replies]).all():
        return Certificate(eta, -np.inf, np.inf, np.inf)
    if discounted or (level and settling < _LONGEST_SETTLING):
        lower, upper = eta + lowest, eta + highest
    else:
        lower, upper = lowest_anywhere, highest_anywhere
    return _enclosing(eta, lower, upper)


def certify_lasting(gain: float, replies: list[Fields]) -> Certificate:
    """For a policy with one gain. Only choices within end components can be taken for ever, so
    the others bound nothing, however large their potentials."""
    lowest = min(reply["lowest"] for reply in replies)
    return _enclosing(gain, gain + lowest, gain + max(reply["highest"] for reply in replies))


def rounding_floor(replies: list[Fields]) -> float:
    """In precise mode, where a gain has one float's digits and a potential two floats'."""
    gain, potential = np.max([reply["largest"] for reply in replies], axis=0)
    return float(8 * EPSILON * gain + 64 * EPSILON**2 * potential)


def _enclosing(eta: float, lower: float, upper: float) -> Certificate:
    rounding = 2 * EPSILON * max(abs(lower), abs(upper))
    lower, upper = float(lower - rounding), float(upper + rounding)
    return Certificate(min(max(float(eta), lower), upper), lower, upper, upper - lower)
