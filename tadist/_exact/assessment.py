"""The snapshot of a policy: evaluate it on all workers, and see what one pass then proves."""

from dataclasses import dataclass, replace

import numpy as np

from tadist._arrays import Floats, Ints, clamped
from tadist._blocks.classes import Classes, find_classes
from tadist._blocks.cost_range import CostRange
from tadist._blocks.halo import Halo
from tadist._blocks.values import Values
from tadist._core.options import Options
from tadist._evaluators.protocol import Evaluation, Evaluator
from tadist._exact.improver import Improver
from tadist._proof.certificate import Bounds, Certificate
from tadist._proof.slacks import Slacks
from tadist._tuning import TUNING


@dataclass(frozen=True)
class Proof:
    """As costs: what is known of `policy` state by state, where one pass proves too little."""

    policy: Ints
    gain: Floats
    potential: Floats
    bounds: Bounds
    certificate: Certificate
    rerouted: Ints | None = None  # a better policy that the graph shows
    eta_fraction: str | None = None  # in the user's sign, if no rounding is left


@dataclass(frozen=True)
class Assessment:
    """As costs. Only the certificate proves anything."""

    evaluation: Evaluation
    is_precise: bool
    estimate: float  # of eta
    slacks: Slacks
    certificate: Certificate
    is_improvable: bool
    looks_optimal: bool  # so that a proof is worth trying
    proof: Proof | None = None

    @property
    def eta(self) -> float:
        return float(clamped(self.estimate, self.certificate.lower, self.certificate.upper))

    @property
    def gap(self) -> float | None:
        return self.certificate.distance if np.isfinite(self.certificate.distance) else None

    def with_proof(self, proof: Proof, initial_state: int) -> "Assessment":
        estimate = proof.gain[initial_state]
        return replace(self, proof=proof, certificate=proof.certificate, estimate=estimate)


@dataclass(frozen=True)
class Assessor:
    halo: Halo
    evaluator: Evaluator
    costs: CostRange
    options: Options
    initial_state: int

    def assess(self, before: Assessment | None, rewired: bool, precise: bool) -> Assessment:
        """Of the workers' policy. Unless it is `rewired`, its closed classes are those `before`."""
        workers, ends = self.halo.workers, self.options.criterion.ends
        if precise:
            workers.tell(Values.set_precise)
        classes = before.evaluation.classes if before else Classes()
        if rewired and not ends:
            classes = find_classes(
                self.halo, keep_anchors=not before or before.evaluation.is_direct
            )
        accuracy = self._accuracy(before.slacks if before else None)
        evaluation = self.evaluator.evaluate(classes, TUNING.evaluation_error * accuracy, precise)
        is_to_rounding = evaluation.is_direct and not (precise or evaluation.is_rough)
        least_advantage = 0.0 if is_to_rounding else accuracy / 10
        replies = workers.each(Improver.assess, self.initial_state, least_advantage)

        slacks = Slacks.joined([each.slacks for each in replies])
        eta = next(each.eta for each in replies if each.eta is not None)
        likely_gap = slacks.highest - min(each.lowest_level_slack for each in replies)
        return Assessment(
            evaluation,
            precise,
            eta,
            slacks,
            slacks.certificate(eta, self.costs, ends),
            is_improvable=any(each.is_improvable for each in replies),
            looks_optimal=likely_gap <= self._accuracy(slacks),
        )

    def bounds(self, assessment: Assessment, gain: Floats) -> Bounds:
        return assessment.slacks.bounds(gain, self.costs, self.options.criterion.ends)

    def _accuracy(self, slacks: Slacks | None) -> float:
        """The gap to aim for: the tolerance of the state with the smallest gain."""
        scale = np.fmax(slacks.smallest_gain if slacks else 0.0, self.costs.unit)
        return float(max(self.options.gap_allowed, 1e-15) * scale)
