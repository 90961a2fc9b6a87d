"""A worker's part of `ValueIteration`. A backup is one step of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Ints, Longs, offsets, owners
from tadist._blocks.bellman import Estimate
from tadist._blocks.local_model import LocalModel
from tadist._blocks.values import Values
from tadist._intrinsics import at, prefetch
from tadist._kernels import inlined_helper, kernel
from tadist._model.rows import Rows
from tadist._threads import in_slices

_AHEAD = 48  # transitions


class _Chosen(NamedTuple):
    """One row for each state, with room for its longest, so that each can be replaced alone."""

    start: Longs
    end: Longs
    successor: Ints
    weight: Floats
    cost: Floats
    duration: Floats


class Prepared(NamedTuple):
    pace: float
    exports: Floats


class Backups:
    def __init__(self, local: LocalModel, values: Values) -> None:
        self._local = local
        self._values = values

    def prepare(self, better: bool) -> Prepared:
        """Copy the rows of the policy, or those of its `better` choices."""
        local, room = self._local, self._room
        entries = np.empty(room[-1], np.int32), np.empty(room[-1])
        self._chosen = _Chosen(room, room[1:].copy(), *entries, *np.empty((2, local.size)))
        self._slack = np.empty(local.size)
        choice = local.better if better else local.choice

        def fill(part: slice) -> None:
            _fill(local.rows, choice, part.start, part.stop, self._chosen)

        in_slices(fill, local.size, local.threads)
        return Prepared(self._pace, self._exports())

    def back_up(self, halo: Floats, pace: float, gain_change: float) -> tuple[Floats, float, float]:
        """`shift` the last step, and take one of the uniformised chain.

        Returns the exports, and the range of the slacks before the step, per unit of time.
        """
        local, estimate, slack = self._local, self._values.estimate_without_errors(), self._slack
        estimate.potential[0, local.size :] = halo
        if gain_change:
            self.shift(pace, gain_change)

        def work(part: slice) -> None:
            _find_slacks(self._chosen, estimate, part.start, part.stop, slack)

        with local.timed():
            in_slices(work, local.size, local.threads)
        lowest, highest = float(slack.min()), float(slack.max())
        if np.isfinite(highest - lowest):
            slack /= pace
            estimate.potential[0, : local.size] += slack
        return self._exports(), lowest, highest

    def shift(self, pace: float, gain_change: float) -> None:
        """Complete a step with the change of the gain, which takes all workers' slacks to know."""
        self._values.potential[0] -= gain_change / pace
        self._values.gain[0] += gain_change

    def choose(self, halo: Floats, pace: float) -> int:
        local, estimate = self._local, self._values.estimate()
        estimate.potential[0, local.size :] = halo

        def work(part: slice) -> int:
            return _choose(
                local.rows, estimate, pace, part.start, part.stop, local.better, self._chosen
            )

        with local.timed():
            return sum(in_slices(work, local.size, local.threads))

    def release(self) -> None:
        del self._chosen, self._slack

    def _exports(self) -> Floats:
        return self._values.potential[0][self._local.exported]

    @cached_property
    def _room(self) -> Longs:
        rows = self._local.rows
        return offsets(np.maximum.reduceat(np.diff(rows.row_start), rows.choice_start[:-1]))

    @cached_property
    def _pace(self) -> float:
        """The most weight that any choice has for each unit of its duration."""
        rows = self._local.rows
        if not self._local.continuous:
            return float(1 / rows.duration.min())
        total = np.bincount(owners(rows.row_start), rows.weight, len(rows.cost))
        return float((total / rows.duration).max()) + self._local.ends


@kernel
def _fill(rows: Rows, choice: Longs, first: int, last: int, chosen: _Chosen) -> None:
    for state in range(first, last):
        _replace_row(rows, choice[state], state, chosen)


@kernel
def _find_slacks(chosen: _Chosen, estimate: Estimate, first: int, last: int, found: Floats) -> None:
    successor, weight = at(chosen.successor, 0), at(chosen.weight, 0)
    potential, final = at(estimate.potential, 0), len(chosen.weight) - 1
    for state in range(first, last):
        own = potential[state]
        slack = chosen.cost[state] - estimate.gain[0, state] * chosen.duration[state]
        for entry in range(chosen.start[state], chosen.end[state]):
            prefetch(at(potential, successor[min(entry + _AHEAD, final)]))
            slack += weight[entry] * (potential[successor[entry]] - own)
        found[state] = slack / chosen.duration[state]


@kernel
def _choose(
    rows: Rows,
    estimate: Estimate,
    pace: float,
    first: int,
    last: int,
    choice: Longs,
    chosen: _Chosen,
) -> int:
    """A plain greedy pass: unlike `bellman.assess`, it proves nothing."""
    row_start, successor, weight = at(rows.row_start, 0), at(rows.successor, 0), at(rows.weight, 0)
    cost, duration, potential = at(rows.cost, 0), at(rows.duration, 0), at(estimate.potential, 0)
    final, changed = len(rows.weight) - 1, 0
    for state in range(first, last):
        held = best = choice[state]
        gain, own, least = estimate.gain[0, state], potential[state], np.inf
        margin = estimate.least_advantage + 2 * pace * estimate.potential_error[state]
        for each in range(rows.choice_start[state], rows.choice_start[state + 1]):
            slack = cost[each] - (gain + margin * (each == held)) * duration[each]
            for entry in range(row_start[each], row_start[each + 1]):
                prefetch(at(potential, successor[min(entry + _AHEAD, final)]))
                slack += weight[entry] * (potential[successor[entry]] - own)
            best = each if slack < least or (slack == least and each == held) else best
            least = min(least, slack)
        if best != held:
            choice[state] = best
            _replace_row(rows, best, state, chosen)
            changed += 1
    return changed


@inlined_helper
def _replace_row(rows: Rows, choice: int, state: int, chosen: _Chosen) -> None:
    first, count = rows.row_start[choice], rows.row_start[choice + 1] - rows.row_start[choice]
    from_successor, from_weight = at(rows.successor, first), at(rows.weight, first)
    successor = at(chosen.successor, chosen.start[state])
    weight = at(chosen.weight, chosen.start[state])
    for entry in range(count):
        successor[entry], weight[entry] = from_successor[entry], from_weight[entry]
    chosen.end[state] = chosen.start[state] + count
    chosen.cost[state], chosen.duration[state] = rows.cost[choice], rows.duration[choice]
