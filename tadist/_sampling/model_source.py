"""The compiled simulator of a model whose rows are known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from tadist._arrays import Floats, IntTable, Longs, LongTable
from tadist._kernels import inlined_helper, kernel, load_kernels
from tadist._sampling.alias import aliases, split
from tadist._sampling.behaviour import DECK, Behaviour
from tadist._sampling.choices import START
from tadist._sampling.jumps import Jumps
from tadist._sampling.tally import Steps

_STRETCH = 1 << 15  # steps at a time; the buffers stay in the processor's cache


class _Tables(NamedTuple):
    choice_start: Longs
    row_start: Longs
    keep: Floats  # by transition
    successor: LongTable  # by transition: its own, then its alias's


class _Turns(NamedTuple):
    """By state. One without a deck takes `actions` in turn, from `first` on."""

    deck: Longs
    first: Longs
    actions: Longs
    visits: Longs


class ModelSource:
    def __init__(self, jumps: Jumps) -> None:
        load_kernels(__name__)
        self._jumps, rows = jumps, jumps.rows
        self._has_durations = jumps.is_exponential or (rows.duration[1:] != 1).any()
        keep, alias = aliases(rows.row_start, rows.weight)
        successor = np.column_stack([rows.successor, rows.successor[alias]]).astype(np.int64)
        self._tables = _Tables(rows.choice_start.copy(), rows.row_start.copy(), keep, successor)

    def draw(self, choice: Longs, count: Longs, random: np.random.Generator) -> Steps:
        """So many steps from each of these choices."""
        choice = np.repeat(choice, count)
        _draw(self._tables, choice, random.random(len(choice)), successor := np.empty_like(choice))
        return self._steps(choice, successor, random)

    def walk(
        self, start: int, behaviour: Behaviour, length: int, random: np.random.Generator
    ) -> Iterator[Steps]:
        """A path, which begins anew where an episode ends."""
        turns, decks = self._turns(behaviour), behaviour.decks.copy()
        for done in range(0, length, _STRETCH):
            uniform = random.random(min(_STRETCH, length - done))
            choice, successor = np.empty((2, 2 * len(uniform)), np.int64)
            size = _walk(self._tables, turns, decks, start, uniform, choice, successor)
            start = int(successor[size - 1])
            yield self._steps(choice[:size], successor[:size], random)

    def _turns(self, behaviour: Behaviour) -> _Turns:
        counts = np.diff(self._tables.choice_start)
        deck, first = np.full_like(counts, -1), np.zeros_like(counts)
        deck[behaviour.states] = np.arange(len(behaviour.states))
        first[: len(behaviour.policy)] = behaviour.policy
        actions = counts if behaviour.explores else np.ones_like(counts)
        return _Turns(deck, first, actions, np.zeros_like(counts))

    def _steps(self, choice: Longs, successor: Longs, random: np.random.Generator) -> Steps:
        jumps = self._jumps
        cost = jumps.rows.cost[choice]
        duration = jumps.rows.duration[choice] if self._has_durations else np.empty(0)
        if jumps.is_exponential:
            stretch = random.standard_exponential(len(choice))
            duration *= stretch
            cost *= stretch * exprel(-jumps.decay * duration)  # it accrues while the step lasts
        return Steps(choice, successor, cost, duration)


@inlined_helper
def _successor(tables: _Tables, choice: int, uniform: float) -> int:
    first = tables.row_start[choice]
    column, draw = split(uniform, tables.row_start[choice + 1] - first)
    return tables.successor[first + column, np.int64(draw >= tables.keep[first + column])]


@kernel
def _draw(tables: _Tables, choice: Longs, uniform: Floats, successor: Longs) -> None:
    for step in range(len(choice)):
        successor[step] = _successor(tables, choice[step], uniform[step])


@kernel
def _walk(
    tables: _Tables,
    turns: _Turns,
    decks: IntTable,
    state: int,
    uniform: Floats,
    choice: Longs,
    successor: Longs,
) -> int:
    """Returns how many steps it wrote: one for each of `uniform`, and those from `START`."""
    size = 0
    for draw in uniform:
        if state == START:
            state = tables.successor[0, 0]
            choice[size], successor[size] = START, state
            size += 1
        visit, action = turns.visits[state], turns.first[state]
        turns.visits[state] += 1
        if turns.deck[state] >= 0:
            action = decks[turns.deck[state], visit % DECK]
        elif turns.actions[state] > 1:
            action = visit % turns.actions[state]
        choice[size] = tables.choice_start[state] + action
        state = _successor(tables, choice[size], draw)
        successor[size] = state
        size += 1
    return size
