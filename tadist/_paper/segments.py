"""The paper's estimators (15), (16), (20) and (21), streamed over a path."""

from typing import NamedTuple

import numpy as np

from tadist._arrays import Flags, Floats, FloatTable, Ints, Longs, LongTable
from tadist._kernels import inlined_helper, kernel, load_kernels
from tadist._paper.observations import Path, Ratios
from tadist._sampling.choices import Choices

# Columns of `Sums.by_state`: over the segments from a state, then over the cycles through it.
_SEGMENTS, _COST, _LENGTH, _CYCLES, _POTENTIAL, _VISITS = range(6)
# Columns of `Sums.by_choice`: the parts of (21), then the action's own trials.
_WEIGHTED, _WEIGHT, _WEIGHT_SQUARED, _TRIED, _PAID = range(5)
# Columns of `_Cursor.place` and `_Cursor.amount`.
_ROW, _CELL, _OPENED, _LAST_MET = range(4)
_COST_BEFORE, _FIRST_COST, _CYCLE_SUM, _TOTAL_COST, _TOTAL_LENGTH = range(5)
_NONE, _UNMET = -1, -2


class Sums(NamedTuple):
    """All that is kept of a path: a few numbers for each state and action of the blocks."""

    by_state: FloatTable
    by_choice: FloatTable

    @classmethod
    def empty(cls, choices: Choices) -> "Sums":
        return cls(np.zeros((len(choices.counts), 6)), np.zeros((len(choices.cost), 5)))

    @property
    def segments(self) -> Floats:
        return self.by_state[:, _SEGMENTS]

    @property
    def visits(self) -> Floats:
        """Unlike `segments`, it includes the visits before the first regeneration."""
        return self.by_state[:, _VISITS]

    @property
    def tried(self) -> Floats:
        return self.by_choice[:, _TRIED]

    @property
    def segment_cost(self) -> Floats:
        """H_f."""
        return _mean(self.by_state[:, _COST], self.segments)

    @property
    def segment_length(self) -> Floats:
        """H_1."""
        return _mean(self.by_state[:, _LENGTH], self.segments)

    @property
    def potential(self) -> Floats:
        """Equation (20)."""
        return _mean(self.by_state[:, _POTENTIAL], self.by_state[:, _CYCLES])

    @property
    def effective_trials(self) -> Floats:
        """By choice, how many unweighted segments its weighted ones are worth."""
        return _mean(self.by_choice[:, _WEIGHT] ** 2, self.by_choice[:, _WEIGHT_SQUARED])

    def costs(self, choices: Choices, untried: Floats | float = 0.0) -> Floats:
        """f(i, a): as given, or else as observed."""
        observed = np.where(self.tried > 0, _mean(self.by_choice[:, _PAID], self.tried), untried)
        return np.where(np.isnan(choices.cost), observed, choices.cost)

    def worth(self, choices: Choices, costs: Floats) -> Floats:
        """c(i, a) of equation (21). It is linear in f(i, a), which is added here."""
        total = self.by_choice[:, _WEIGHTED] + costs * self.by_choice[:, _WEIGHT]
        return _mean(total, self.segments[choices.owner])


def _mean(total: Floats, count: Floats) -> Floats:
    return np.divide(total, count, out=np.zeros(len(total)), where=count > 0)


class Embedding(NamedTuple):
    """Some blocks S_n within the model. Their states have rows, in ascending order."""

    row: Ints  # by state of the model; -1 outside the blocks
    block: Ints  # by row
    shift: Longs  # by row: from a choice of the model to its row of `Sums.by_choice`
    reference: Ints  # by block: the row of the regenerative state j; -1 takes the first seen

    @classmethod
    def of(cls, choices: Choices, states: np.ndarray, block: Ints, reference: Longs) -> "Embedding":
        """`reference` holds states of the model here, or -1."""
        row = np.full(len(choices.counts), _NONE, np.int32)
        row[states] = np.arange(len(states))
        shift = choices.of(states).start[:-1] - choices.start[states]
        return cls(row, block, shift, np.where(reference < 0, np.int32(_NONE), row[reference]))


class _Cursor(NamedTuple):
    """The segment and the cycle that each block has open."""

    place: LongTable  # by block
    amount: FloatTable  # by block
    next_met: Longs  # by row: links the rows met in the open cycle
    sum_before: Floats  # by row: the cycle's sum of r when the row was first met
    clock: Floats  # the path's cost and steps so far
    visited: Flags  # by state of the model


class SegmentEstimator:
    """Adds one unbroken path to `sums`. Each block starts at its first regeneration."""

    def __init__(self, embedding: Embedding, share: Floats, sums: Sums) -> None:
        """`share` is the probability with which the path takes each choice of the model."""
        load_kernels(__name__)
        self.sums = sums
        self._embedding, self._share = embedding, share
        blocks, rows = len(embedding.reference), len(embedding.block)
        amount = np.zeros((blocks, 5))
        for total, column in (_TOTAL_COST, _COST), (_TOTAL_LENGTH, _LENGTH):
            amount[:, total] = np.bincount(embedding.block, sums.by_state[:, column], blocks)
        place = np.full((blocks, 4), _NONE, np.int64)
        unmet = np.full(rows, _UNMET, np.int64)
        self.visited = np.zeros(len(embedding.row), bool)
        self._cursor = _Cursor(place, amount, unmet, np.zeros(rows), np.zeros(2), self.visited)

    def observe(self, path: Path) -> None:
        _observe(path, self._embedding, self._share, self.sums, self._cursor)


@kernel
def _observe(path: Path, embedding: Embedding, share: Floats, sums: Sums, cursor: _Cursor) -> None:
    spent, time = cursor.clock[0], int(cursor.clock[1])
    for step in range(len(path.cell)):
        state = _at(path.ratios.state[_at(path.cell[step])])
        row, cursor.visited[state] = embedding.row[state], True
        if row != _NONE:
            block = _at(embedding.block[_at(row)])
            place, amount = cursor.place[block], cursor.amount[block]
            sums.by_state[_at(row), _VISITS] += 1
            if embedding.reference[block] == _NONE:
                embedding.reference[block] = row
            regenerates, is_open = row == embedding.reference[block], place[_ROW] != _NONE
            if is_open:
                cost, length = spent - amount[_COST_BEFORE], time - place[_OPENED]
                eta = _running_eta(amount, cost, length)
                rest = cost - amount[_FIRST_COST] - eta * length + _potential(sums, row)
                shift = embedding.shift[_at(place[_ROW])]
                _weigh(path.ratios, share, sums, place[_CELL], shift, rest, amount[_FIRST_COST])
                _extend_cycle(sums, cursor, place, amount, eta)
                _count_segment(sums, place[_ROW], amount, cost, length)
            if regenerates:
                _close_cycle(sums, cursor, place, amount)
            if is_open or regenerates:
                place[_ROW], place[_CELL], place[_OPENED] = row, path.cell[step], time
                amount[_COST_BEFORE], amount[_FIRST_COST] = spent, path.cost[step]
        spent += path.cost[step]
        time += 1
    cursor.clock[0], cursor.clock[1] = spent, time


@inlined_helper
def _at(index: int) -> np.uint64:
    """An unsigned index spares numba the test for a negative one."""
    return np.uint64(index)


@inlined_helper
def _running_eta(amount: Floats, cost: float, length: int) -> float:
    """Equation (15). It is 0/0 before the first segment, which then supplies its own average."""
    if amount[_TOTAL_LENGTH] == 0:
        return cost / length
    return amount[_TOTAL_COST] / amount[_TOTAL_LENGTH]


@inlined_helper
def _potential(sums: Sums, row: int) -> float:
    """Equation (20), over the cycles so far."""
    return sums.by_state[_at(row), _POTENTIAL] / max(sums.by_state[_at(row), _CYCLES], 1.0)


@inlined_helper
def _weigh(
    ratios: Ratios, share: Floats, sums: Sums, cell: int, shift: int, rest: float, paid: float
) -> None:
    """A term of (21) for each action, weighted by p^a(i, j) over the path's own p(i, j)."""
    link = ratios.link[_at(cell)]
    cells = range(_at(ratios.link_start[_at(link)]), _at(ratios.link_start[_at(link + 1)]))
    likelihood = 0.0
    for each in cells:
        likelihood += share[_at(ratios.choice[each])] * ratios.ratio[each]
    scale = 1 / likelihood
    for each in cells:
        weight, into = ratios.ratio[each] * scale, sums.by_choice[_at(ratios.choice[each] + shift)]
        into[_WEIGHTED] += weight * rest
        into[_WEIGHT] += weight
        into[_WEIGHT_SQUARED] += weight * weight
    taken = sums.by_choice[_at(ratios.choice[_at(cell)] + shift)]
    taken[_TRIED] += 1
    taken[_PAID] += paid


@inlined_helper
def _extend_cycle(sums: Sums, cursor: _Cursor, place: Longs, amount: Floats, eta: float) -> None:
    """Add r of equation (16), for the segment's first state, to the open cycle."""
    row = _at(place[_ROW])
    if cursor.next_met[row] == _UNMET:
        cursor.next_met[row], place[_LAST_MET] = place[_LAST_MET], place[_ROW]
        cursor.sum_before[row] = amount[_CYCLE_SUM]
    state = sums.by_state[row]
    amount[_CYCLE_SUM] += (state[_COST] - eta * state[_LENGTH]) / max(state[_SEGMENTS], 1.0)


@inlined_helper
def _count_segment(sums: Sums, row: int, amount: Floats, cost: float, length: int) -> None:
    state = sums.by_state[_at(row)]
    state[_SEGMENTS] += 1
    state[_COST] += cost
    state[_LENGTH] += length
    amount[_TOTAL_COST] += cost
    amount[_TOTAL_LENGTH] += length


@inlined_helper
def _close_cycle(sums: Sums, cursor: _Cursor, place: Longs, amount: Floats) -> None:
    """Give each state met in the cycle the sum of r since its first visit: a term of (20)."""
    while place[_LAST_MET] != _NONE:
        row = _at(place[_LAST_MET])
        place[_LAST_MET], cursor.next_met[row] = cursor.next_met[row], _UNMET
        if place[_LAST_MET] != _NONE:  # the first one met is j itself, whose potential is 0
            sums.by_state[row, _POTENTIAL] += amount[_CYCLE_SUM] - cursor.sum_before[row]
            sums.by_state[row, _CYCLES] += 1
    amount[_CYCLE_SUM] = 0
