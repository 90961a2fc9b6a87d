"""What the coordinator can do for a policy that the workers' one pass does not prove.

Each of these needs the whole model in one process.
"""

import time
from dataclasses import dataclass

import numpy as np

from tadist._arrays import Floats, FloatTable, Ints
from tadist._blocks.local_model import as_costs
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._model.model import Model
from tadist._proof.careful import CarefulProof
from tadist._proof.certificate import Bounds, Certificate
from tadist._proof.claim import Claim
from tadist._proof.margins import TotalCosts

_BUDGET_UNASKED, _BUDGET_ASKED = 10, 600  # seconds
_MOST_RATIONAL_STATES = 20_000


@dataclass(frozen=True)
class Proof:
    """As costs, for `policy`."""

    policy: Ints
    gain: Floats
    potential: Floats
    bounds: Bounds
    certificate: Certificate
    rerouted: Ints | None = None  # a better policy that the graph shows
    eta_fraction: str | None = None  # in the user's sign, if no rounding is left


class Prover:
    def __init__(
        self, model: Model, options: Options, deadline: float, total_costs: TotalCosts
    ) -> None:
        self._model = model
        self._options = options
        self._deadline = deadline
        self._total_costs = total_costs

    def careful(
        self,
        policy: Ints,
        values: tuple[FloatTable, FloatTable],
        known: Bounds,
        unit: float,
        *,
        precise: bool,
        may_be_optimal: bool,
    ) -> Proof:
        """`values` are the gains and potentials, and `known` the bounds of the one pass."""
        model, options = self._model, self._options
        rows, row_error = as_costs(
            model.storage.rows, options.sign, options.discount, model.continuous
        )
        first, discounted = rows.choice_start[:-1], options.discount is not None
        claim = Claim(rows, first + policy, *values, discounted, row_error, precise)
        proof = CarefulProof(claim, known, unit, options.gap_allowed, self._total_costs)
        bounds = proof.tighten(may_be_optimal=may_be_optimal)
        gain = np.fmin(np.fmax(claim.gain.sum(axis=0), proof.least_earned()), bounds.upper)
        undecided, rerouted = proof.undecided(options.gap_allowed), None
        if precise and undecided.any() and not discounted:
            from tadist._proof.routes import sure_routes

            allowed = options.gap_allowed / 4 * bounds.scales(unit)
            choice = sure_routes(rows, claim.choice, bounds.lower, allowed, undecided)
            rerouted = (choice - first).astype(np.int32) if (choice != claim.choice).any() else None
        potential = gain if discounted else claim.potential.sum(axis=0)
        certificate = Certificate.of(bounds, model.initial_state, unit)
        return Proof(policy, gain, potential, bounds, certificate, rerouted)

    def rational(self, policy: Ints) -> Proof | None:
        """The optimum in fractions, starting from `policy`; None if they grow too large."""
        from tadist._rational import numbers
        from tadist._rational.chain import Budget, TooLargeError
        from tadist._rational.solver import RationalSolver

        model, options = self._model, self._options
        if why_not_rational(model, options):
            return None
        rows, _ = as_costs(model.storage.rows, options.sign, None, model.continuous)
        read = numbers.as_meant if options.exact else numbers.as_held
        seconds = _BUDGET_ASKED if options.exact else _BUDGET_UNASKED
        budget = Budget(min(seconds, self._deadline - time.perf_counter()))
        try:
            best = RationalSolver(rows, options.discount, read, budget).solve(policy)
        except TooLargeError:
            return None
        gain, potential = (np.array([*map(numbers.nearest_float, each)]) for each in best[1:])
        lower = np.array([numbers.float_below(each) for each in best.gain])
        upper = np.array([-numbers.float_below(-each) for each in best.gain])
        start = model.initial_state
        certificate = Certificate(float(lower[start]), float(upper[start]), 0.0, 0.0)
        fraction = str(int(options.sign) * best.gain[start])
        return Proof(
            best.policy, gain, potential, Bounds(lower, upper), certificate, None, fraction
        )


def why_not_rational(model: Model, options: Options) -> str | None:
    if len(model) > _MOST_RATIONAL_STATES:
        return f"it has {len(model):,} states, and the limit is {_MOST_RATIONAL_STATES:,}"
    if options.discount is not None and (
        model.continuous or (model.storage.rows.duration != 1).any()
    ):
        return "a discount over continuous time or durations gives irrational numbers"
    return None


def require_rational(model: Model, options: Options) -> None:
    if cause := why_not_rational(model, options):
        raise InputError(f"{model.name} cannot be solved in fractions: {cause}. Leave out --exact")
