"""From a result or a run folder to the view of its policy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tadist._api.resume import ModelSource, saved_model
from tadist._api.running import run_job
from tadist._arrays import Flags, Floats, Ints
from tadist._blocks.classes import best_of_each
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import Progress
from tadist._core.result import Result
from tadist._errors import TadistError
from tadist._formats.assignments import read_policy, read_randomised
from tadist._measures.chain import chain_of
from tadist._model.labels import positions
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel
from tadist._model.storage import ActionsOnly
from tadist._model.terminals import are_terminal
from tadist._report.grid import Axis
from tadist._report.policy import PolicyView, view_of_model
from tadist._runs.checkpoint import Checkpoint
from tadist._runs.folder import POLICY_FILE, RunFolder
from tadist._total.goals import goal_states

_MOST_STEP_ROWS = 1_000_000
_STEP_0 = "Over a horizon the policy depends on the step. The rule and the tables are for step 0."


def view_of_result(
    result: Result, *, stationary: bool, notify: Callable[[str], None]
) -> PolicyView:
    """Shares of time can take an evaluation, so they come only with `stationary`."""
    model, policy = result.model, result.action_index
    options = result._solved_with  # noqa: SLF001
    if options.horizon is not None:
        notify(_STEP_0)
    if len(model) * (options.horizon or 0) > _MOST_STEP_ROWS:
        columns = {"state": model.states, "action": model.action_labels(policy)}
        final = pa.table(columns | {"value": result.potential})
    else:
        final = result.table(stationary=False)
    view = _joined(view_of_model(model, policy), _view_of_table(final, options))
    view = replace(view, is_end=_ends(model, options))
    if not (stationary and _has_long_run(model, options)):
        return view
    if result.stationary is None:
        return replace(view, share=_shares(model, policy, view, final, options, notify))
    return replace(view, share=result.stationary)


def view_of_run(
    folder: RunFolder,
    checkpoint: Checkpoint,
    source: ModelSource | None,
    *,
    stationary: bool,
    notify: Callable[[str], None],
) -> PolicyView | None:
    """As much as the folder and the model allow. `notify` hears what is missing, and why."""
    policy, options = checkpoint.progress.policy, checkpoint.settings.options
    final = _final_table(folder)
    saved = None if final is None else _view_of_table(final, options)
    if options.horizon is not None:
        notify(_STEP_0 if saved else "This page shows the earliest step that has been solved.")
    try:
        model = saved_model(checkpoint.settings, source)
    except TadistError as error:
        if source is not None:
            raise
        missing = "What only the model can tell" if saved else "The policy"
        notify(f"{missing} is not shown: {error}")
        return saved
    if isinstance(model, SimulatedModel) and not model.is_listed:
        return _view_of_discovered(model, checkpoint, saved, stationary, notify)
    if saved:
        policy = read_policy(model, saved.table.select(["state", "action"]))
    elif options.constraints:
        notify("This is the policy of the latest prices, which need not meet the constraints.")
    view = replace(_joined(view_of_model(model, policy), saved), is_end=_ends(model, options))
    if stationary and _has_long_run(model, options):
        return replace(view, share=_shares(model, policy, view, final, options, notify))
    return view


def _view_of_discovered(
    model: SimulatedModel,
    checkpoint: Checkpoint,
    saved: PolicyView | None,
    stationary: bool,
    notify: Callable[[str], None],
) -> PolicyView:
    """The steps that measured the final policy may have met states that the checkpoint lacks."""
    from tadist._sampling.catalogue import DISCOVERED, Catalogue

    progress, options = checkpoint.progress, checkpoint.settings.options
    catalogue = Catalogue(model, options.goal)
    catalogue.add_written(progress.method_state.get(DISCOVERED))
    model, places = catalogue.grown_model()
    policy, is_end, share = progress.policy[places - 1], _ends(model, options), None
    view = view_of_model(model, policy)
    if stationary and _has_long_run(model, options):
        share = _simulated_shares(model, policy, notify)
    if saved is None:
        return replace(view, is_end=is_end, share=share)
    at = positions(saved.table["state"], model.states)
    return replace(
        saved,
        has_choice=view.has_choice[at] | (at < 0),
        is_end=is_end[at] & (at >= 0),
        share=None if share is None else share[at] * (at >= 0),
    )


def _joined(view: PolicyView, saved: PolicyView | None) -> PolicyView:
    if saved is None:
        return view
    known = ("coordinates", "has_choice", "action_names")
    return replace(saved, **{name: getattr(view, name) for name in known})


def _final_table(folder: RunFolder) -> pa.Table | None:
    if folder.result() is None:
        return None
    try:
        return pq.ParquetFile(pa.BufferReader(folder.store.read(POLICY_FILE))).read()
    except (OSError, pa.ArrowException):
        return None  # the checkpoint has the policy too


def _view_of_table(table: pa.Table, options: Options) -> PolicyView:
    lots = by_step = None
    if options.stationary and table.column_names[-1] == "stationary":
        table = table.drop_columns("stationary")  # no coordinate
    if options.horizon is not None and "step" in table.column_names:
        first = table.filter(table["step"].to_numpy() == 0).drop_columns("step")
        is_whole = len(first) < len(table) == len(first) * options.horizon <= _MOST_STEP_ROWS
        table, by_step = first, table["action"] if is_whole else None
    if options.constraints:
        state = Axis.of("state", table["state"]).rank
        likeliest = np.sort(best_of_each(state, table["probability"].to_numpy()))
        lots = table.select(["state", "action", "probability"])
        lots = lots.filter(np.bincount(state)[state] > 1)
        table = table.take(likeliest).drop_columns("probability")
    own = ["state", "action", *options.criterion.columns(np.empty(0), np.empty(0))]
    rest, has_choice = table.drop_columns(own), np.ones(len(table), bool)
    view = PolicyView(table.select(own), rest, has_choice, lots=lots, by_step=by_step)
    return replace(view, is_first_step=options.horizon is not None)


def _ends(model: Model, options: Options) -> Flags:
    terminal = np.concatenate([are_terminal(p.rows) for _, p in model.storage.action_chunks()])
    return terminal | goal_states(model, options.goal) if options.goal else terminal


def _has_long_run(model: Model, options: Options) -> bool:
    """An episode that ends has no shares of time."""
    if options.total or options.horizon is not None:
        return False
    parts = model.storage.action_chunks() if options.criterion.ends else ()
    return not any(part.rows.ending.any() for _, part in parts)


def _shares(
    model: Model,
    policy: Ints,
    view: PolicyView,
    final: pa.Table | None,
    saved: Options,
    notify: Callable[[str], None],
) -> Floats | None:
    if isinstance(model, SimulatedModel):
        return _simulated_shares(model, policy, notify)
    if isinstance(model.storage, ActionsOnly):  # a log or a live system, which cannot be run
        return None
    if view.lots:
        model, policy = chain_of(model.held(), read_randomised(model, final)), 0 * policy
    options = Options(max_rounds=0, stationary=True, memory_limit=saved.memory_limit)
    try:
        result = run_job(Job(model=model, options=options, progress=Progress(policy.copy())))
    except (TadistError, MemoryError) as error:
        notify(f"Where the time is spent is not shown: {str(error) or 'out of memory'}")
        return None
    if result.stationary is None:
        notify("Where the time is spent is not shown: it could not be computed for this model.")
    return result.stationary


def _simulated_shares(
    model: SimulatedModel, policy: Ints, notify: Callable[[str], None]
) -> Floats | None:
    from tadist._sampling.time_shares import time_shares

    try:
        shares = time_shares(model, policy)
    except TadistError as error:
        notify(f"Where the time is spent is not shown: {error}")
        return None
    notify("The model is a simulator, so the shares of time are estimates.")
    return shares
