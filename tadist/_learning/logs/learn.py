"""Learning from a log."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from tadist._arrays import Flags
from tadist._core.options import Options
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._learning.dynamics import Chain
from tadist._learning.estimate import LEAST_TRIALS
from tadist._learning.logs.cautious import improvement, usual_policy
from tadist._learning.logs.ratios import idle_states, price_cautions, ratios_for, reconcile
from tadist._learning.logs.steps import Logged, read_log
from tadist._learning.logs.timing import STEP
from tadist._learning.observed import Observed, named
from tadist._learning.ratio_table import RatioTable
from tadist._learning.record import Record, Transition
from tadist._learning.reuse import earnings
from tadist._model.inputs import current_inputs, recording
from tadist._model.model import altered
from tadist._model.objects import Objects
from tadist._model.terminals import END
from tadist._sampling.choices import START
from tadist._sampling.tally import Clock, Steps, Tally

_NOT_SAFE = (
    "The log mixes its actions, and does not show that this policy does as well as that mixture."
)
_MIXTURE_UNKNOWN = (
    "The improvement has no interval, because it depends on what the logged policy earns in states "
    "that the log hardly covers."
)
_UNLOGGED = (
    "The ratios list {}, where the log shows no step. The policy has no advice there, so keep your "
    "own practice, and check that both spell their states alike."
)
_ALL_IDLE = (
    "The ratios say that no action ever changes where the system goes. A log can seldom confirm "
    "that, so they are not used. If it is true, the cheapest action is best in every state."
)
_IDLE = (
    "The ratios say that all actions move alike in {}, and the log cannot test that. If they do "
    "not, the policy and its interval are wrong."
)


@recording()
def learn(
    log: Any,
    ratios: Any = None,
    *,
    maximize: bool = False,
    discount: float | None = None,
    total: bool = False,
    time_unit: str | None = None,
    seed: int = 0,
) -> Result:
    """Improve cautiously on the policy that a log followed.

    Args:
        log: A file or table with the columns `state, action, cost`; `reward` in place of `cost`
            means maximize. It may also have `episode`, `step`, `timestamp`, `duration`,
            `next_state`, `terminated` and `truncated`.
        ratios: A file or table of `state, action, next_state, ratio`, which may give each action's
            `cost`. With it, the log also speaks for actions that it did not take.
        maximize: Whether the costs are rewards.
        discount: Minimise the sum of the costs, discounted by this factor for each unit of time.
        total: Minimise the sum of an episode's costs. The default is the long-run average.
        time_unit: `second`, `minute`, `hour`, `day` or `week`; or `step` to count each row as one
            unit. By default it is the hour for dates, and their own unit for plain numbers.
        seed: For the resampling that gives the intervals.

    Returns:
        A result for the states in which the log acts; it has no advice for others. Its
        `details` have `eta_interval`, `logged_eta`, `improvement` and `improvement_interval`.

    Raises:
        InputError: A table cannot be read, or the ratios rule out what the log shows.
    """
    started = time.perf_counter()
    options = Options(method="sample-path", discount=discount, total=total, seed=seed)
    steps, table = read_log(log, options, time_unit), RatioTable()
    options = replace(options, maximize=maximize or steps.word == "reward")
    if ratios is not None:
        steps, table = ratios_for(steps, ratios)
    counts = _counted(steps, Clock.of(options))
    cautions = reconcile(table, steps, counts) if table.actions else []
    cautions += price_cautions(table, counts)
    record = _recorded(steps, counts, table, options)
    if unlogged := record.drop_unvisited():
        cautions.append(_UNLOGGED.format(named(unlogged)))
    observed = record.observed(compares_states=False)
    if table.actions and not len(observed.misfits) and idle_states(table) == set(table.actions):
        table.set_aside.update(table.actions)
        observed = record.observed(compares_states=False)
        cautions.append(_ALL_IDLE)
    result = _improved(observed, steps, table, cautions, started)
    result.details["unvisited_states"] = len(unlogged)
    return result


def _counted(steps: Logged, clock: Clock) -> dict[Transition, list[float]]:
    """The sums of each distinct transition, in the user's sign and the order of the log."""
    states, actions = [END, *steps.states.to_pylist()], steps.actions.to_pylist()
    choice = 1 + steps.state * len(actions) + steps.action
    successor = np.where(steps.ends, START, 1 + steps.successor)
    tally = Tally.of([Steps(choice, successor, steps.cost, steps.duration)], clock._replace(sign=1))
    state, action = np.divmod(tally.choice - 1, len(actions))
    cells = (each.tolist() for each in (state + 1, action, tally.successor, tally.moments.T))
    return {(states[i], actions[a], states[j]): sums for i, a, j, sums in zip(*cells, strict=True)}


def _recorded(
    steps: Logged, counts: dict[Transition, list[float]], table: RatioTable, options: Options
) -> Record:
    record, (starts, often) = Record(table, options), np.unique(steps.starts, return_counts=True)
    for state, count in zip(steps.states.take(starts).to_pylist(), often.tolist(), strict=True):
        record.add_start(state, count)
    for transition, sums in counts.items():
        try:
            record.add(transition, sums)
        except InputError as error:
            raise InputError(f"{steps.place_of(*transition)}: {error}") from None
    record.sort_states()
    return record


def _improved(
    observed: Observed, steps: Logged, table: RatioTable, cautions: list[str], started: float
) -> Result:
    loaded, estimate, options = time.perf_counter(), observed.estimate, observed.options
    found, usual = improvement(estimate, options.seed), usual_policy(estimate)
    earned, untested = earnings(estimate, found.trial), _untested(observed, found.trial.chain)
    labels = [END, *observed.actions]
    if idle := idle_states(table) & {labels[each] for each in estimate.cells.states[untested]}:
        cautions.append(_IDLE.format(named(idle)))
    cautions += [_NOT_SAFE] * (not found.is_safe)
    cautions += [_MIXTURE_UNKNOWN] * bool(earned.interval and not found.interval)
    difference = earned.interval and found.interval
    details = {
        "logged_eta": options.sign * found.logged.gain,
        "improvement": found.logged.gain - earned.eta,
        "improvement_interval": difference and [0 - difference[1], 0 - difference[0]],
        "changed_states": int(np.sum((found.trial.policy != usual) & estimate.is_left)),
        "untested_states": int(untested.sum()),
        "time_unit": steps.time_unit,
        "eta_meaning": _meaning(options, steps),
        "inputs": current_inputs().to_dict(),
    }
    first, policy = observed.whole(usual), observed.whole(found.trial.policy)
    result = observed.result(
        first,
        policy,
        earned,
        name=steps.table.name,
        details=details,
        seconds={"load": loaded - started, "solve": time.perf_counter() - loaded},
    )
    result.details["cautions"] += cautions
    return _with_own_objects(result, steps)


def _untested(observed: Observed, chain: Chain) -> Flags:
    """By state: whether the policy's action is known through the ratios, and hardly ever taken."""
    cells = observed.estimate.cells
    is_inferred = (cells.tried < LEAST_TRIALS) & (cells.exposure >= cells.tried + 1)
    return chain.mean(is_inferred) > 0


def _meaning(options: Options, steps: Logged) -> str:
    meaning: str = options.criterion.figures()["eta_meaning"]
    if len(np.unique(steps.starts)) > 1:
        meaning = meaning.replace("the initial state", "the start of an episode")
    return meaning if steps.time_unit == STEP else f"{meaning} per {steps.time_unit}"


def _with_own_objects(result: Result, steps: Logged) -> Result:
    """A table in memory may hold states and actions that are neither numbers nor text."""
    if not (table := steps.table).given:
        return result
    given = {key: table.given[key] for key in ("state", "action")}
    own = Objects.in_table(given, table.columns, result.model.states, steps.actions)
    if own.states is None and not own.actions:
        return result
    return replace(result, model=altered(result.model, objects=own))
