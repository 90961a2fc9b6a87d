"""What a learned policy really earns, where the model's rows can say."""

from dataclasses import replace

import numpy as np

from tadist._arrays import Ints
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._exact.method import ExactMethod, solved_by
from tadist._model.model import Model, altered
from tadist._model.simulator import SimulatedModel
from tadist._model.storage import Held
from tadist._total.goals import goal_states
from tadist._total.method import TotalMethod


def exact_eta(model: Model, options: Options, policy: Ints) -> float | None:
    if isinstance(model, SimulatedModel):
        return None
    part = model.storage.whole
    chosen = part.rows.choice_start[:-1] + policy
    chain = replace(part, rows=part.rows.only(chosen), action_code=part.action_code[chosen])
    labels = {name: goal_states(model, [name]).copy for name in options.goal}
    criterion = {name: getattr(options, name) for name in ("maximize", "discount", "total", "goal")}
    job = Job(
        model=altered(model, storage=Held(chain), labels=labels),
        options=Options(**criterion),
        progress=Progress(np.zeros_like(policy)),
    )
    outcome = (solved_by(TotalMethod, job) if options.total else solved_by(ExactMethod, job))[1]
    return outcome.eta if outcome.status in ("optimal", "unbounded") else None
