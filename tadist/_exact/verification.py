"""Checking a policy, wherever it was made."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._coordinator.job import Job, run_job
from tadist._coordinator.launch import ByState, as_model, new_job
from tadist._coordinator.options import Options
from tadist._coordinator.progress import Progress
from tadist._coordinator.result import json_safe
from tadist._exact.standalone import loaded_method
from tadist._exchange.team import Fields
from tadist._model.model import Model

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
    model = as_model(model, bool(maximize))._held()
    maximize = model.maximize if maximize is None else maximize
    options = Options(maximize=maximize, discount=discount, tolerance=tolerance)
    job = new_job(model, options, "auto", policy)
    method = loaded_method(job)
    method.reconsider()
    outcome, better = method.finish(), method.improvable()
    assert outcome.lower_bound is not None and outcome.upper_bound is not None
    found = Verification(
        optimal=outcome.status == "optimal",
        eta=outcome.eta,
        lower_bound=outcome.lower_bound,
        upper_bound=outcome.upper_bound,
        distance=method.certificate.distance,
        improvable=_improvable_table(job, better),
    )
    allowed = options.gap_allowed * max(1, abs(outcome.eta))
    if found.optimal or discount is not None or not better["policy_error"] <= allowed / 2:
        return found
    if (better["advantage"][better["recurrent"]] > allowed).any():
        return found

    # A better action in a transient state may improve only the bias, and leave every gain as is.
    del method
    best = run_job(replace(job, progress=Progress(job.progress.policy)))
    if best.status != "optimal" or best.lower_bound is None or best.upper_bound is None:
        return found
    shortfall = (options.sign * (outcome.gain - best.gain)).max()
    distance = float(shortfall + better["policy_error"] + best.upper_bound - best.lower_bound)
    return replace(
        found,
        optimal=distance <= allowed,
        lower_bound=best.lower_bound,
        upper_bound=best.upper_bound,
        distance=max(distance, 0.0),
    )


def _improvable_table(job: Job, better: Fields) -> pa.Table:
    order = np.argsort(-better["advantage"], kind="stable")
    states, model, policy = better["states"][order], job.model, job.progress.policy
    improved = policy.copy()
    improved[states] = better["actions"][order]
    return pa.table(
        {
            "state": model.states.take(states),
            "action": model._action_labels(policy).take(states),
            "better_action": model._action_labels(improved).take(states),
            "advantage": better["advantage"][order],
        }
    )
