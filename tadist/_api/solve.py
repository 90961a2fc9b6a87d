"""The library's entry point."""

import os
from collections.abc import Sequence
from typing import Any, cast

from tadist._api.launch import (
    ByState,
    as_model,
    new_job,
    notifier,
    run_with_listeners,
    terminal_name,
)
from tadist._api.running import has_workers
from tadist._core.events import Listener
from tadist._core.options import Options
from tadist._core.result import Result
from tadist._exchange.pool import Pool
from tadist._model.model import Model


def solve(
    model: Model | str | os.PathLike[str],
    *,
    partitions: int | None = None,
    partitioner: ByState = "auto",
    schedule: str = "parallel",
    pool: Pool | None = None,
    maximize: bool | None = None,
    discount: float | None = None,
    total: bool = False,
    goal: Sequence[Any] = (),
    horizon: int | None = None,
    terminal_cost: ByState | None = None,
    measures: Sequence[str] = (),
    constraints: Sequence[str] = (),
    method: str = "exact",
    evaluator: str = "auto",
    estimator: str = "pooled",
    sampling: str | None = None,
    ratios: bool = True,
    transitions: int | None = None,
    seed: int = 0,
    initial_policy: ByState | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | str | None = None,
    target: float | None = None,
    stationary: bool = False,
    exact: bool = False,
    run_dir: str | os.PathLike[str] | None = None,
    listener: Listener | None = None,
) -> Result:
    """Find the optimal policy of `model`, with bounds that prove it.

    A value by state (`partitioner`, `initial_policy`) is a table or its file, a mapping by state,
    a function of the state, or a sequence in the order of `model.states`.

    Args:
        model: A `Model`, or anything that `tadist.load` takes.
        partitions: The number of blocks. The default suits the model and the pool.
        partitioner: `"auto"`, `"contiguous"`, or each state's block. Lower blocks go first.
        schedule: `"parallel"` improves all blocks on one snapshot; `"sequential"` takes them in
            turn, as the paper's Algorithm 2 does.
        pool: The workers, from `tadist.workers`. By default this process does the work.
        maximize: Whether values are rewards. By default the model says.
        discount: A factor in [0, 1) for the discounted criterion, in place of the average.
        total: Optimise the expected sum of all costs. A discount of 1 means the same.
        goal: States, or names of labels, at which that sum ends. This implies `total`.
        horizon: Optimise the sum over this many steps, with the discount if there is one.
        terminal_cost: The label, coordinate or column that is paid in the state at the horizon,
            or a value by state.
        measures: Columns, reward structures, labels or coordinates to report beside eta.
        constraints: Bounds on such measures, as in `"power<=0.3"`.
        method: `"exact"`, or `"sample-path"` to estimate from simulated transitions.
        evaluator: `"elimination"`, `"iterative"`, or `"auto"` to choose by predicted cost.
        estimator: For sample paths: `"pooled"` keeps all observations; `"paper"` is Algorithm 3.
        sampling: `"restart"` takes steps from any state, and `"path"` follows one trajectory. The
            default is `"restart"`, unless the simulator or the estimator needs a path.
        ratios: Whether the learner is told the ratios, if the model or simulator has them.
        transitions: The budget of a whole sample-path run.
        seed: The seed of a sample-path run.
        initial_policy: Each state's action to start from. By default its first, or on a large
            model a better policy if one is quickly found.
        tolerance: The gap between the bounds that counts as optimal, in every state, relative
            to the size of that state's gain. The default is 1e-8.
        max_rounds: Stop after this round; 0 only evaluates the initial policy.
        time_limit: Start no round after this many seconds.
        memory_limit: For each process: bytes, or a size such as `"4GB"`.
        target: Stop once eta is at least this good.
        stationary: Have the workers find the long-run share of time in each state, and put it
            in the policy table. Otherwise `result.stationary` is found on first use.
        exact: Finish in fractions, for a small model; `details` then has `eta_fraction`.
        run_dir: A new folder or URI for checkpoints and results; see `tadist.resume`.
        listener: Called with each notice, the start, and each finished round.

    Returns:
        The best policy found. A limit raises nothing: `status` is then `"stopped"`, and `reason`
        says why.

    Raises:
        InputError: The model, an option or a file is wrong.
        RunError: Workers were lost for good, or the run folder cannot be written.
    """
    model = as_model(model, bool(maximize))
    options = Options(
        partitions=partitions,
        schedule=schedule,
        maximize=model.maximize if maximize is None else maximize,
        discount=discount,
        total=total,
        goal=goal,
        horizon=horizon,
        terminal_cost=terminal_name(terminal_cost),
        measures=measures,
        constraints=constraints,
        method=method,
        evaluator=evaluator,
        estimator=estimator,
        sampling=sampling,
        ratios=ratios,
        transitions=transitions,
        seed=seed,
        tolerance=tolerance,
        max_rounds=max_rounds,
        time_limit=time_limit,
        memory_limit=cast(float | None, memory_limit),  # the options read a size
        target=target,
        stationary=stationary,
        exact=exact,
    )
    job = new_job(model, options, partitioner, initial_policy, terminal_cost)
    if run_dir is None:
        return run_with_listeners(job, pool, listener)
    from tadist._runs.recorder import new_run

    with new_run(run_dir, notifier(listener)) as recorder:
        recorder.attach(job, has_workers=has_workers(pool))
        result = run_with_listeners(job, pool, recorder.listen, listener)
        recorder.finish(result)
    return result
