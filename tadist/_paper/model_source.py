"""The compiled simulator of a model whose rows are known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, IntTable, Longs, LongTable, owners
from tadist._kernels import kernel, load_kernels
from tadist._model.rows import Rows
from tadist._paper.observations import Behaviour, Path, Ratios
from tadist._sampling.alias import aliases, split
from tadist._sampling.choices import Choices

_STRETCH = 1 << 14  # steps at a time; the buffers stay in the processor's cache


class _AliasTables(NamedTuple):
    """Walker's method: draw a transition uniformly, then keep it or take its alias."""

    choice_start: Longs
    row_start: Longs
    width: Longs  # by choice
    cost: Floats
    keep: Floats  # by transition
    cell: LongTable  # by transition: its own, then its alias's
    successor: IntTable  # likewise


def model_choices(rows: Rows, sign: float) -> Choices:
    return Choices(rows.choice_start, sign * rows.cost)


def model_ratios(rows: Rows) -> tuple[Ratios, Longs]:
    """The ratios, and the transition that each cell stands for."""
    choice = owners(rows.row_start)
    state = owners(rows.choice_start)[choice]
    order = np.argsort(state * rows.states + rows.successor, kind="stable")
    columns = state, rows.successor, choice, rows.weight
    return Ratios.from_cells(*(column[order] for column in columns)), order


class ModelSource:
    def __init__(self, rows: Rows, sign: float) -> None:
        load_kernels(__name__)
        self.choices = model_choices(rows, sign)
        self._ratios, transition = model_ratios(rows)
        cell = np.empty_like(transition)
        cell[transition] = np.arange(len(cell))
        keep, alias = aliases(rows.row_start, rows.weight)
        cells = np.column_stack([cell, cell[alias]])
        self._tables = _AliasTables(
            rows.choice_start,
            rows.row_start,
            np.diff(rows.row_start),
            self.choices.cost,
            keep,
            cells,
            self._ratios.successor[cells],
        )

    def found(self) -> Longs:
        """None, because all its cells are known from the start."""
        return np.zeros(0, np.int64)

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Path]:
        room = min(length, _STRETCH)
        uniform, cell, cost = np.empty(room), np.empty(room, np.int64), np.empty(room)
        for done in range(0, length, _STRETCH):
            steps = min(_STRETCH, length - done)
            path = Path(self._ratios, cell[:steps], cost[:steps])
            random.random(out=uniform[:steps])
            start = _simulate(self._tables, behaviour, start, uniform, path)
            yield path


@kernel
def _simulate(
    tables: _AliasTables, behaviour: Behaviour, start: int, uniform: Floats, path: Path
) -> int:
    state = np.uint64(start)  # unsigned indices spare numba the test for negative ones
    for time in range(len(path.cell)):
        draw, action = uniform[time], behaviour.policy[state]
        first, exploration = tables.choice_start[state], behaviour.exploration[state]
        if draw < exploration:
            action, draw = split(
                draw / exploration, tables.choice_start[np.int64(state) + 1] - first
            )
        elif exploration > 0:
            draw = (draw - exploration) / (1 - exploration)
        choice = np.uint64(first + action)
        column, draw = split(draw, tables.width[choice])
        transition = np.uint64(tables.row_start[choice] + column)
        outcome = np.uint64(draw >= tables.keep[transition])
        path.cell[time], path.cost[time] = tables.cell[transition, outcome], tables.cost[choice]
        state = np.uint64(tables.successor[transition, outcome])
    return int(state)
