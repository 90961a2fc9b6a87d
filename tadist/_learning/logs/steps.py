"""From the rows of a log to its transitions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Flags, Floats, Longs
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._formats.flags import parse_flags
from tadist._formats.log_columns import LogColumns
from tadist._formats.table_writer import unguarded
from tadist._formats.tables import read_wanted
from tadist._formats.times import parse_times
from tadist._learning.logs.order import Order, Ordering, where
from tadist._learning.logs.spelling import look_alikes
from tadist._learning.logs.timing import STEP, Timing
from tadist._model.inputs import warn
from tadist._model.labels import (
    Labels,
    as_labels,
    distinct,
    flat,
    integers_if_whole,
    is_text,
    positions,
    shown,
)
from tadist._model.terminals import END
from tadist._model.transitions import Table, with_further_states

_UNKNOWN = -1  # as a next state


class Logged(NamedTuple):
    """States and actions are positions among their labels. Arrays are by transition."""

    table: Table
    states: pa.Array
    actions: pa.Array
    row: Longs
    state: Longs
    action: Longs
    successor: Longs  # may be unknown where the episode ends
    ends: Flags
    cost: Floats
    duration: Floats  # empty if every step takes 1
    time_unit: str
    starts: Longs  # the first state of each episode

    @property
    def word(self) -> str:
        return "reward" if "reward" in self.table else "cost"

    def place_of(self, state: Hashable, action: Hashable, successor: Hashable) -> str:
        """Where the log first has this transition."""
        states, actions = self.states.to_pylist(), self.actions.to_pylist()
        is_it = (self.state == states.index(state)) & (self.action == actions.index(action))
        is_it &= self.ends if successor is END else self.successor == states.index(successor)
        return self.table.place(int(self.row[is_it].min()))


def read_log(source: Any, options: Options, time_unit: str | None) -> Logged:
    columns = LogColumns()
    log, titles = read_wanted(source, columns, "the log"), columns.titles
    cost = log["reward" if "reward" in log else "cost"]
    if (infinite := ~np.isfinite(cost)).any():
        row = int(infinite.argmax())
        raise InputError(f"{log.place(row)}: {cost[row]} is not a finite number")
    if not len(log):
        raise _no_transition(log)
    states, state, named = _numbered_states(log)
    terminated, truncated = _endings(log, titles)
    timing = Timing(log, titles, terminated | truncated, time_unit)
    ordering = Ordering(log, titles, state, terminated | truncated)
    order = ordering.best(_step_numbers(log), timing.stamps, named)
    path = _Path(log, order, state, named, terminated, truncated)

    actions = distinct(log["action"])
    for noun, labels in ("states", states), ("actions", actions):
        if is_text(labels) and (pair := look_alikes(labels.to_pylist())):
            one, two = map(shown, pair)
            warn(f"In {log.name}, {one!r} and {two!r} look alike, but count as two {noun}.")
    rows, action = order.rows, positions(log["action"], actions)[order.rows].astype(np.int64)
    if not options.criterion.ends:
        path.join_episodes()
    elif "terminated" not in log:
        path.guess_endings(options.total, action)
    is_used, duration, unit = path.ends | (path.successor != _UNKNOWN), None, STEP
    if not options.total:
        duration, unit = timing.durations(rows, path.follows)
    if duration is not None:
        duration[path.ends] = 0  # nothing follows that it could discount
        if (untimed := np.isnan(duration) & is_used).any():
            is_used &= ~untimed
            if (untimed := untimed[:-1]).any():
                places = where(log, rows[:-1][untimed])
                warn(f"In {log.name}, rows of unknown duration are left out, {places}.")
    if not is_used.any():
        raise _no_transition(log)
    if options.total and not path.ends.any():
        raise InputError(
            f"no episode ends in {log.name}, so there is no total. Mark the last rows in a column "
            "terminated, or number the episodes in a column episode"
        )
    used = np.flatnonzero(is_used)
    return Logged(
        log,
        states,
        actions,
        rows[used],
        path.state[used],
        action[used],
        path.successor[used],
        path.ends[used],
        cost[rows[used]],
        np.empty(0) if duration is None else duration[used],
        unit,
        path.starts(is_used, options.criterion.ends),
    )


class _Path:
    """The rows in the order of time, and where each of them leads."""

    def __init__(
        self,
        log: Table,
        order: Order,
        state: Longs,
        named: Longs | None,
        terminated: Flags,
        truncated: Flags,
    ) -> None:
        self._log, self._rows = log, order.rows
        self.state, self.ends = state[order.rows], terminated[order.rows]
        self._is_cut = truncated[order.rows]
        self._is_last = np.roll(order.begins, -1)
        if "episode" in log and (early := self.ends & ~self._is_last).any():
            self._warn(f"an episode goes on after its end {self._where(early)}, as a new one")
        self._is_last |= self.ends | self._is_cut
        self.follows = ~self._is_last & ~np.roll(order.skips, -1)
        self.successor = np.where(self.follows, np.roll(self.state, -1), _UNKNOWN)
        self._breaks = np.zeros(len(state), bool)
        if named is not None:
            named = named[order.rows]
            self._breaks = self.follows & (named != _UNKNOWN) & (named != self.successor)
            self.follows &= ~self._breaks
            self.successor = np.where(named == _UNKNOWN, self.successor, named)
        if self._breaks.any():
            self._warn(
                f"the next state is not the state of the next row {self._where(self._breaks)}. "
                "The next state is used"
            )

    def join_episodes(self) -> None:
        """For the long-run average, which has no end."""
        if self.ends.any():
            self._warn(
                "episodes end, so each is taken to lead to the next, and eta is the average over "
                "them all. For the sum of an episode's costs, use --total or --discount G"
            )
            self.successor[self.ends] = np.append(self.state[1:], _UNKNOWN)[self.ends]
            self.follows |= self.ends & ("episode" not in self._log)
            self.ends = np.zeros(len(self.ends), bool)

    def guess_endings(self, is_total: bool, action: Longs) -> None:
        """For a log without the column `terminated`."""
        is_last = self._is_last & ~self._is_cut
        is_dead = (self.successor != _UNKNOWN) & ~np.isin(self.successor, self.state)
        is_dead &= (is_last | self._breaks) & ~self._is_cut
        hint = "A column terminated would say which rows end an episode"
        if is_dead[:-1].any():
            self._warn(f"a next state that has no row of its own ends the episode. {hint}")
            self.ends, self._is_last = is_dead, self._is_last | is_dead
            self._breaks &= ~is_dead
        elif is_total and ("episode" in self._log or is_last[:-1].any()):
            self._warn(f"each episode is taken to end with its last row. {hint}")
            # The recording may have stopped in the middle of the last one.
            is_alike = (self.state == self.state[-1]) & (action == action[-1])
            is_last[-1] &= (is_last & is_alike)[:-1].any() or not is_last[:-1].any()
            self.ends = is_last
        elif is_last[:-1].any():
            self._warn(f"each episode is taken to go on, unrecorded, after its last row. {hint}")

    def starts(self, is_used: Flags, is_told: bool) -> Longs:
        """Rows in no order do not show where episodes begin."""
        begins = np.roll(self._is_last, 1) & np.isin(self.state, self.state[is_used])
        if self._breaks.sum() > self.follows.sum() or not begins.any():
            if is_told:
                self._warn("the rows form no paths, so eta is that of the first row's state")
            return self.state[is_used][:1]
        return self.state[begins]

    def _warn(self, notice: str) -> None:
        warn(f"In {self._log.name}, {notice}.")

    def _where(self, flags: Flags) -> str:
        return where(self._log, self._rows[flags])


def _no_transition(log: Table) -> InputError:
    return InputError(f"{log.name} has no transition: that takes two rows of one episode")


def _numbered_states(log: Table) -> tuple[pa.Array, Longs, Longs | None]:
    """The labels; and by row, the position of its state and of any next state that it names."""
    states, named = distinct(log["state"]), None
    if "next_state" in log:
        given, labels = _next_states(log)
        if (new := positions(labels, states) < 0).any():
            states = with_further_states(states, labels.filter(new))
        named = np.full(len(log), _UNKNOWN)
        named[given] = positions(labels, states)
    return states, positions(log["state"], states).astype(np.int64), named


def _next_states(log: Table) -> tuple[Flags, Labels]:
    column = log["next_state"]
    if is_text(column):
        is_given = pc.not_equal(column.cast(pa.string()), "").fill_null(False)
    else:
        is_given = pc.invert(pc.is_null(column, nan_is_null=True))
    labels = as_labels(column.filter(is_given))
    if is_text(labels) and len(labels):
        labels = labels if log.given else unguarded(labels)
        labels = labels if is_text(log["state"]) else integers_if_whole(labels)
    return flat(is_given).to_numpy(zero_copy_only=False), labels


def _endings(log: Table, titles: dict[str, str]) -> tuple[Flags, Flags]:
    """By row: whether its episode ends, and whether only the recording of it does."""
    terminated, truncated = (
        parse_flags(log[key], titles[key], log.place) if key in log else np.zeros(len(log), bool)
        for key in ("terminated", "truncated")
    )
    is_either = "done" in titles.get("terminated", "").lower()  # as Gym once had it
    return terminated & ~(truncated & is_either), truncated


def _step_numbers(log: Table) -> Floats | None:
    """None also if the column holds something else, such as the names of a process's steps."""
    try:
        return parse_times(log["step"], "step", log.place).values if "step" in log else None
    except InputError:
        return None
