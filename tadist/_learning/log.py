"""Learning from a log."""

import time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._core.options import Options
from tadist._core.result import Result
from tadist._errors import InputError
from tadist._formats.tables import read_table
from tadist._learning.cautious import improvement, usual_policy
from tadist._learning.observed import Observed
from tadist._learning.ratio_table import RatioTable, ratios_in_rows, read_ratio_rows, spell_alike
from tadist._learning.record import Record
from tadist._learning.reuse import earnings
from tadist._model.inputs import current_inputs, recording
from tadist._model.labels import distinct, flat, positions
from tadist._model.transitions import Table

_NO_BETTER = (
    "The log mixes its actions, and is too short to show that any one action for each state does "
    "as well as that mixture."
)


@recording()
def learn(log: Any, ratios: Any = None, *, maximize: bool = False, seed: int = 0) -> Result:
    """Improve on the policy that a recorded trajectory mostly followed.

    Both arguments are files or tables. `log` has `state, action, cost` in time order, and may have
    `episode`; `reward` in place of `cost` means maximize. `ratios` has `state, action, next_state,
    ratio`, and may give each action's `cost`. `seed` is for the bootstrap of the errors.
    """
    started = time.perf_counter()
    steps = read_table(
        log,
        labels=("state", "action", "episode"),
        numbers=("cost|reward",),
        optional=("episode",),
        name="the log",
    )
    word, other = ("reward", "cost") if "reward" in steps else ("cost", "reward")
    table = RatioTable()
    if ratios is not None:
        listed = read_ratio_rows(ratios)
        if other in listed:
            raise InputError(f"{steps.name} has a {word}, but {listed.name} has a {other}")
        spell_alike((steps, "state"), (listed, "state"), (listed, "next_state"))
        spell_alike((steps, "action"), (listed, "action"))
        table = ratios_in_rows(listed)
        if not (positions(listed["state"], distinct(steps["state"])) >= 0).any():
            raise InputError(f"none of the states in {listed.name} occurs in {steps.name}")
    options = Options(method="sample-path", maximize=maximize or word == "reward", seed=seed)
    record = Record(table, options)
    _add_steps(record, steps, steps[word])
    record.sort_states()
    return _improved(record.observed(compares_states=False), steps.name, started)


def _improved(observed: Observed, name: str, started: float) -> Result:
    loaded, estimate, sign = time.perf_counter(), observed.estimate, observed.options.sign
    found = improvement(estimate, observed.options.seed)
    earned = earnings(estimate, found.trial)
    low, high = found.interval
    if high > 1e-6 * abs(found.logged):
        earned.cautions.append(_NO_BETTER)
    details = {
        "logged_eta": sign * found.logged,
        "improvement": found.logged - earned.eta,
        "improvement_interval": earned.interval and [-high, -low],
        "inputs": current_inputs().to_dict(),
    }
    return observed.result(
        observed.whole(usual_policy(estimate)),
        observed.whole(found.trial.policy),
        earned,
        name=name,
        details=details,
        seconds={"load": loaded - started, "solve": time.perf_counter() - loaded},
    )


def _add_steps(record: Record, steps: Table, cost: np.ndarray) -> None:
    if (infinite := ~np.isfinite(cost)).any():
        row = int(infinite.argmax())
        raise InputError(f"{steps.place(row)}: {cost[row]} is not a finite number")
    before, after = _consecutive_rows(steps)
    if not len(before):
        raise InputError(f"{steps.name} has no transition: that takes two rows of one episode")
    labels = {
        "state": steps["state"].take(before),
        "action": steps["action"].take(before),
        "next_state": steps["state"].take(after),
    }
    for first in steps["state"].take(np.setdiff1d(before, after)).to_pylist():
        record.add_start(first)
    paid = cost[before]
    groups = (
        pa.table(labels | {"row": before, "paid": paid, "squares": pc.multiply(paid, paid)})
        .group_by(list(labels), use_threads=False)
        .aggregate([("row", "min"), ("row", "count"), ("paid", "sum"), ("squares", "sum")])
        .sort_by("row_min")
        .select([*labels, "row_min", "row_count", "paid_sum", "squares_sum"])
    )
    for state, action, successor, row, *moments in zip(*groups.to_pydict().values(), strict=True):
        count, cost, squares = moments
        try:
            record.add((state, action, successor), (count, cost, squares, count, count, cost))
        except InputError as error:
            raise InputError(f"{steps.place(row)}: {error}") from None


def _consecutive_rows(steps: Table) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have a next one in their episode, and those next ones."""
    if "episode" not in steps:
        rows = np.arange(len(steps))
        return rows[:-1], rows[1:]
    episode = pc.dictionary_encode(flat(steps["episode"])).indices.to_numpy()
    rows = np.argsort(episode, kind="stable")
    continues = episode[rows[:-1]] == episode[rows[1:]]
    return rows[:-1][continues], rows[1:][continues]
