"""A random path under a policy."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import exprel

from tadist._analysis.analysis import Analysis
from tadist._arrays import Flags, Floats, FloatTable, Ints, Longs
from tadist._errors import InputError
from tadist._kernels import kernel, load_kernels
from tadist._model.rows import Rows
from tadist._model.sharing import span_of


class _Rules(NamedTuple):
    """The policy's entries. A state takes the last whose threshold its key has reached."""

    start: Longs  # by state
    is_end: Flags
    threshold: Floats  # the key is the step if there is a horizon, or else a random number
    choice: Longs
    outflow: Floats
    ending: Floats
    horizon: int  # or 0


class _Path(NamedTuple):
    entry: Longs
    step: Longs  # within the episode
    successor: Ints  # -1 where the episode ends on the way


def simulated(analysis: Analysis, steps: Any, seed: Any, start: int) -> pa.Table:
    for name, value in {"steps": steps, "seed": seed}.items():
        if not (isinstance(value, Integral) and int(value) >= 0):
            raise InputError(f"{name} must be a whole number, at least 0, not {value!r}")
    model, options, policy = analysis.model, analysis.options, analysis.policy
    rows, has_rates = model.storage.rows, model.continuous and not model.exponential
    rules = _rules(analysis, has_rates)
    if rules.is_end[start]:
        state = analysis.lookup.describe(start)
        raise InputError(f"the episode is over in state {state}; give another state as start=")
    draws = np.random.default_rng(seed).random((steps, 2 + (has_rates or model.exponential)))
    path = _Path(*(np.empty(steps, kind) for kind in (np.int64, np.int64, np.int32)))
    load_kernels(__name__)
    _walk(rows, rules, start, draws, path)

    choice = rules.choice[path.entry]
    cost, duration = rows.cost[choice], rows.duration[choice]
    if has_rates or model.exponential:
        duration = duration / rules.outflow[path.entry] * -np.log1p(-draws[:, 2])
    if has_rates:
        cost = cost * duration
        if options.discount is not None:  # it accrues while the stay lasts
            cost *= exprel(np.log(options.discount) * duration)
    if policy.plan:
        is_last = (path.step == rules.horizon - 1) & (path.successor >= 0)
        terminal = options.sign * options.criterion.survival * policy.plan.terminal
        cost[is_last] += terminal[path.successor[is_last]]
    columns = {
        "state": model.states.take(policy.entries.state[path.entry]),
        "action": policy.labels.take(path.entry),
        "reward" if options.maximize else "cost": cost,
    }
    if has_rates or model.exponential or (rows.duration != 1).any():
        columns["duration"] = duration
    if policy.plan or options.total or len(rows.ending):
        columns |= {"episode": np.cumsum(path.step == 0) - 1, "step": path.step}
    if options.total or len(rows.ending):
        columns["terminated"] = (path.successor < 0) | rules.is_end[path.successor]
    return pa.table(columns)


def _rules(analysis: Analysis, has_rates: bool) -> _Rules:
    rows, entries = analysis.model.storage.rows, analysis.policy.entries
    choice = rows.choice_start[entries.state] + entries.action
    outflow = rows.outflow()[choice] if has_rates else np.ones(len(choice))
    outflow[outflow == 0] = 1  # a state that is never left gets a row for each unit of time
    threshold = entries.step.astype(float)
    if not analysis.policy.plan:
        # Lots divide a state's time, so an action that is left sooner is drawn more often.
        weight = entries.probability * outflow
        weight /= np.bincount(entries.state, weight)[entries.state]
        before = np.cumsum(weight) - weight
        threshold = before - before[entries.start[entries.state]]
    return _Rules(
        entries.start,
        analysis.is_goal | analysis.lookup.dead_ends,
        threshold,
        choice,
        outflow,
        rows.ending[choice] if len(rows.ending) else np.zeros(len(choice)),
        int(analysis.options.horizon or 0),
    )


@kernel
def _walk(rows: Rows, rules: _Rules, start: int, draws: FloatTable, path: _Path) -> None:
    state, step = start, 0
    for row in range(len(draws)):
        key = float(step) if rules.horizon else draws[row, 0]
        entry, beyond = rules.start[state], rules.start[state + 1]
        while beyond - entry > 1:
            middle = (entry + beyond) // 2
            if rules.threshold[middle] <= key:
                entry = middle
            else:
                beyond = middle
        left = draws[row, 1] * rules.outflow[entry] - rules.ending[entry]
        if left < 0:
            state = -1
        first, last = span_of(rows, rules.choice[entry])
        for transition in range(first, last):
            if left < 0:
                break
            state = rows.successor[transition]
            left -= rows.weight[transition]
        path.entry[row], path.step[row], path.successor[row] = entry, step, state
        step += 1
        if state < 0 or rules.is_end[state] or step == rules.horizon:
            state, step = start, 0
