"""Checking a policy, wherever it was made."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._api.launch import ByState, as_model, new_job
from tadist._blocks.local_model import as_costs
from tadist._core.job import Job, run_job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._core.result import json_safe
from tadist._exact.standalone import loaded_method
from tadist._exchange.group import Fields
from tadist._model.model import Model
from tadist._proof.certificate import Bounds, Certificate, verdict
from tadist._proof.slacks import CostRange

_LISTED_STATES = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Verification:
    """In the user's sign."""

    optimal: bool
    """Whether the policy is proved to earn the optimum from every state, within the tolerance."""
    eta: float
    """What the policy earns from the initial state."""
    lower_bound: float
    upper_bound: float
    """They enclose the optimal eta."""
    distance: float
    """The most that any state can gain by a better policy."""
    improvable: pa.Table
    """`state, action, better_action, advantage`, the largest advantage first."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `verify --json` prints. It lists at most 1,000 improvable states."""
        return json_safe(
            {"status": "optimal" if self.optimal else "not_optimal"}
            | vars(self)
            | {
                "improvable": self.improvable.slice(0, _LISTED_STATES).to_pylist(),
                "improvable_states": len(self.improvable),
            }
        )


def verify(
    model: Model,
    policy: ByState,
    *,
    maximize: bool | None = None,
    discount: float | None = None,
    tolerance: float | None = None,
) -> Verification:
    """Evaluate `policy` and bound its distance from the optimum.

    `policy` is a table or file of `state, action`, a mapping, or a sequence of action labels.
    """
    model = as_model(model, bool(maximize)).held()
    maximize = model.maximize if maximize is None else maximize
    options = Options(maximize=maximize, discount=discount, tolerance=tolerance)
    job = new_job(model, options, "auto", policy)
    method = loaded_method(job)
    outcome, better = method.finish(), method.improvable()
    eta, certificate = outcome.eta, method.certificate
    del method
    if verdict(certificate, options.gap_allowed) != "optimal":
        assert outcome.bounds
        eta, certificate, better = _compared_with_optimum(job, outcome.bounds, better)
    lower, upper = sorted(
        options.sign * end + 0.0 for end in (certificate.lower, certificate.upper)
    )
    return Verification(
        optimal=verdict(certificate, options.gap_allowed) == "optimal",
        eta=eta,
        lower_bound=lower,
        upper_bound=upper,
        distance=certificate.distance,
        improvable=_improvable_table(job, better),
    )


def _compared_with_optimum(
    job: Job, known: Bounds, better: Fields
) -> tuple[float, Certificate, Fields]:
    """A policy can earn the optimum though its own potentials do not show it.

    So the chain of the policy and the whole model are both solved, each with its own bounds.
    """
    model, policy = job.model, job.progress.policy
    options = replace(job.options, tolerance=job.options.gap_allowed / 4)
    rows = model.storage.rows
    chain = model_of_rows(rows.only(rows.choice_start[:-1] + policy), model.initial_state)
    chain = replace(chain, continuous=model.continuous)
    earned = run_job(Job(model=chain, options=options, progress=Progress(0 * policy)))
    best = run_job(Job(model=model, options=options, progress=Progress(policy)))
    assert earned._bounds and best._bounds
    bounds = known.within(Bounds(best._bounds.lower, earned._bounds.upper))
    bounds = Bounds(*(np.broadcast_to(each, len(model)) for each in bounds))
    unit = CostRange.of(*as_costs(rows, 1.0, options.discount, model.continuous)).unit
    if not len(better["states"]):  # the way to a better class may be too rare for one step to show
        loss = options.sign * (earned.gain - best.gain)
        states = np.flatnonzero((best.action_index != policy) & (loss > 0))
        better = {"states": states, "actions": best.action_index[states], "advantage": loss[states]}
    certificate = Certificate.of(bounds, model.initial_state, unit)
    at_most = np.broadcast_to(best._bounds.upper, len(model))[model.initial_state]
    certificate = replace(certificate, upper=min(certificate.upper, float(at_most)))
    return earned.eta, certificate, better


def _improvable_table(job: Job, better: Fields) -> pa.Table:
    order = np.argsort(-better["advantage"], kind="stable")
    states, model, policy = better["states"][order], job.model, job.progress.policy
    improved = policy.copy()
    improved[states] = better["actions"][order]
    return pa.table(
        {
            "state": model.states.take(states),
            "action": model.action_labels(policy).take(states),
            "better_action": model.action_labels(improved).take(states),
            "advantage": better["advantage"][order],
        }
    )
