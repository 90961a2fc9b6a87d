"""From the arguments of a public function to a job, and to its run."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from tadist._api.dead_ends import check_dead_ends
from tadist._api.running import run_job
from tadist._arrays import Ints
from tadist._core.events import Event, Listener, Notice
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._exchange.pool import Pool
from tadist._model.inputs import recording
from tadist._model.model import Model, altered
from tadist._model.pinned import pinned

ByState: TypeAlias = (
    str
    | os.PathLike[str]
    | pa.Table
    | Mapping[Any, Any]
    | Sequence[Any]
    | np.ndarray
    | Callable[..., Any]
)


def as_model(model: object, maximize: bool = False) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, str | os.PathLike):
        from tadist._formats.load import load

        return load(model, maximize=maximize)
    raise InputError(
        f"the model must be a tadist.Model or a path, not {type(model).__name__}; make one from "
        "arrays, a table or functions with one of the tadist.from_* functions"
    )


@recording()
def new_job(
    model: Model,
    options: Options,
    partitioner: ByState,
    initial_policy: ByState | None = None,
    terminal_cost: ByState | None = None,
) -> Job:
    if not getattr(model, "is_listed", True):
        model = _undiscovered(model, initial_policy)
    model, policy = pinned(as_timed_for(options, model)), np.zeros(len(model), np.int32)
    if initial_policy is not None and options.horizon is not None:
        from tadist._horizon.policy import read_step_policy

        policy = read_step_policy(model, initial_policy, options.horizon).first
    elif initial_policy is not None and options.constraints:
        from tadist._formats.assignments import read_randomised

        policy = read_randomised(model := model.held(), initial_policy).likeliest
    elif initial_policy is not None:
        from tadist._formats.assignments import read_policy

        policy = read_policy(model, initial_policy)
    blocks = as_partitioner(model, partitioner)
    job = Job(model=model, options=options, progress=Progress(policy), partitioner=blocks)
    job.has_free_start = initial_policy is None and options.max_rounds != 0
    if model.storage.is_held:  # before a run folder is made, or a worker started
        check_dead_ends(job)
    if not isinstance(terminal_cost, str | None):
        from tadist._horizon.terminal import give_terminal_values

        give_terminal_values(job, terminal_cost)
    return job


def _undiscovered(model: Any, initial_policy: ByState | None) -> Model:
    """Workers meet new states, and have nothing but the simulator to ask about them."""
    if initial_policy is not None:
        raise InputError(
            f"initial_policy (--initial-policy) needs all states in advance, and those of "
            f"{model.name} are discovered. List them in `states`, or let actions(state) put the "
            "action to start from first"
        )
    return model.at_outset()


def as_timed_for(options: Options, model: Model) -> Model:
    """Only a discount tells an exponential time from a fixed one with the same mean.

    At the discount rate b, a time with the mean d has v = (f + sum of p v) / (1 + b d). That is
    the equation of continuous time, with the probabilities as weights and t = b d.
    """
    is_discounted = options.discount is not None and options.discount < 1
    return altered(model, continuous=True) if model.exponential and is_discounted else model


def terminal_name(terminal_cost: ByState | None) -> str | None:
    """For the options, which hold no arrays."""
    return terminal_cost if isinstance(terminal_cost, str | None) else "given values"


def as_partitioner(model: Model, partitioner: ByState) -> str | Ints:
    if isinstance(partitioner, str) and partitioner in ("auto", "contiguous"):
        return partitioner
    if not getattr(model, "is_listed", True):
        raise InputError(
            f"a partitioner by state needs all states in advance, and those of {model.name} are "
            "discovered. List them in `states`, or give only the number of partitions"
        )
    from tadist._formats.assignments import read_blocks

    return read_blocks(model, partitioner)


def run_with_listeners(job: Job, pool: Pool | None, *listeners: Listener | None) -> Result:
    """Run `job`, telling each event to `listeners`, and to a pool that exports metrics."""
    if pool is not None and not hasattr(pool, "exchange"):
        raise InputError(f"pool must be one of tadist.workers, such as LocalPool(4), not {pool!r}")
    audience = [each for each in (*listeners, getattr(pool, "listen", None)) if each]

    def broadcast(event: Event) -> None:
        for listener in audience:
            listener(event)

    job.listener = broadcast
    return run_job(job, pool)


def notifier(listener: Listener | None) -> Callable[[str], None]:
    """A run folder's notices, such as a damaged checkpoint, become warnings if nobody listens."""
    if listener is None:
        return lambda text: warnings.warn(text, stacklevel=2)
    return lambda text: listener(Notice(text))
