"""What is proved of a policy, and the one function that turns that into a verdict."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tadist._arrays import Floats


class Bounds(NamedTuple):
    """As costs, by state: lower <= the optimum <= what the policy earns <= upper."""

    lower: Floats
    upper: Floats

    def within(self, other: "Bounds") -> "Bounds":
        return Bounds(np.fmax(self.lower, other.lower), np.fmin(self.upper, other.upper))

    def scales(self, unit: float) -> Floats:
        """The least size that each state's optimum can have, but no less than `unit`."""
        return np.maximum(np.maximum(self.lower, -self.upper), unit)

    def relative_gaps(self, unit: float) -> Floats:
        with np.errstate(over="ignore"):
            return (self.upper - self.lower) / self.scales(unit)


@dataclass(frozen=True)
class Certificate:
    """The default proves nothing."""

    lower: float = -np.inf  # the initial state's bounds
    upper: float = np.inf
    distance: float = np.inf  # the most that any state can gain by a better policy
    relative_gap: float = np.inf  # the same, with each state measured by its own scale

    @classmethod
    def of(cls, bounds: Bounds, initial_state: int, unit: float) -> "Certificate":
        lower, upper = bounds
        return cls(
            float(lower[initial_state]),
            float(upper[initial_state]),
            float((upper - lower).max()),
            float(bounds.relative_gaps(unit).max()),
        )


def verdict(
    certificate: Certificate, tolerance: float, target: float = -np.inf
) -> Literal["optimal", "target_reached", "stopped"]:
    """`target` is a cost. No estimate has a say here."""
    if certificate.relative_gap <= tolerance:
        return "optimal"
    if certificate.upper <= target:
        return "target_reached"
    return "stopped"
