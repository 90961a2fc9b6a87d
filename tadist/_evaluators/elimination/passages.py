"""The embedded chain that stands for all blocks but one, made from each block's own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tadist._arrays import FloatTable, Ints, offsets
from tadist._evaluators.elimination.dense import PANEL, invert_table
from tadist._evaluators.elimination.structure import EXTRA_COLUMNS


class Passage(NamedTuple):
    """Equations (6) and (7) for a set of states: from each way in, until the set is left.

    A row has the probability of each exit and of ending first, then H_f and H_1.
    """

    entries: Ints  # both ascending
    exits: Ints
    table: FloatTable


def until_leaving(within: FloatTable, onward: FloatTable) -> FloatTable:
    """(I - P)^-1 `onward`, for weights `within` some states and `Passage` rows out of them.

    Each pivot is the sum of its row's other weights, so nothing is subtracted.
    """
    if len(within) <= PANEL:
        inverse = within.copy()
        invert_table(inverse, onward[:, :-2].sum(axis=1))
        return inverse @ onward
    half, others = len(within) // 2, (len(within) + 1) // 2
    first = until_leaving(within[:half, :half], np.hstack([within[:half, half:], onward[:half]]))
    via = within[half:, :half] @ first
    second = until_leaving(within[half:, half:] + via[:, :others], onward[half:] + via[:, others:])
    return np.vstack([first[:, others:] + first[:, :others] @ second, second])


def united(first: Passage, second: Passage, wanted: Ints) -> Passage:
    """Proposition 1: the passage of two sets together, from those entries that are `wanted`."""
    exits = np.union1d(first.exits, second.exits)
    exits = exits[~np.isin(exits, np.append(first.entries, second.entries))]
    to_second, in_second, first_out = _split(first, second.entries, exits)
    to_first, in_first, second_out = _split(second, first.entries, exits)
    back = to_first[in_second]
    crossed = until_leaving(
        back @ to_second[in_first], second_out[in_second] + back @ first_out[in_first]
    )
    from_first = first_out + to_second @ crossed
    of_first, of_second = np.isin(first.entries, wanted), np.isin(second.entries, wanted)
    from_second = second_out[of_second] + to_first[of_second] @ from_first[in_first]
    entries = np.append(first.entries[of_first], second.entries[of_second])
    order = np.argsort(entries)
    return Passage(entries[order], exits, np.vstack([from_first[of_first], from_second])[order])


def _split(passage: Passage, others: Ints, exits: Ints) -> tuple[FloatTable, Ints, FloatTable]:
    """The columns that lead to `others`, those states' places there, and the rest on `exits`."""
    crosses = np.isin(passage.exits, others)
    columns = np.append(
        np.searchsorted(exits, passage.exits[~crosses]), np.arange(-EXTRA_COLUMNS, 0)
    )
    out = np.zeros((len(passage.entries), len(exits) + EXTRA_COLUMNS))
    out[:, columns] = passage.table[:, np.append(~crosses, [True] * EXTRA_COLUMNS)]
    places = np.searchsorted(others, passage.exits[crosses]).astype(np.int32)
    return passage.table[:, np.flatnonzero(crosses)], places, out


class Complements:
    """Halves the blocks again and again, and keeps the passages inside and outside each range.

    Going on to the next block then takes three unions on average.
    """

    def __init__(self, exits: Sequence[Ints], block: Ints) -> None:
        """`exits` are each block's successors in other blocks, and `block` each state's."""
        self._exits, self._start = np.concatenate(exits), offsets(np.array([*map(len, exits)]))
        self._block, self._blocks = block, range(len(exits))
        self._inside: dict[range, Passage] = {}
        self._outside: dict[range, Passage] = {}
        self.watched = -1  # a state that every passage starts from, if it holds it

    def entries(self, blocks: range) -> Ints:
        entered = self._exits[: self._start[blocks.start]], self._exits[self._start[blocks.stop] :]
        states = np.unique(np.concatenate([*entered, [self.watched]])).astype(np.int32)
        block = self._block[states]
        return states[(blocks.start <= block) & (block < blocks.stop) & (states >= 0)]

    def widest(self, blocks: range | None = None) -> int:
        """The most entries that any range has."""
        blocks = self._blocks if blocks is None else blocks
        return max(len(self.entries(blocks)), *map(self.widest, _halves(blocks)), 0)

    def watch(self, state: int) -> None:
        """Passages that hold this state or the last one, or lead to them, are then missing."""
        for each in {state, self.watched} - {-1} if state != self.watched else ():
            leading = np.searchsorted(self._start, np.flatnonzero(self._exits == each), "right") - 1
            for block in (self._block[each], *leading):
                self.update(int(block), None)
            self._outside.clear()
        self.watched = state

    def missing(self) -> list[int]:
        return [each for each in self._blocks if range(each, each + 1) not in self._inside]

    def update(self, block: int, passage: Passage | None) -> None:
        self._inside = {key: each for key, each in self._inside.items() if block not in key}
        self._outside = {key: each for key, each in self._outside.items() if block in key}
        if passage:
            self._inside[range(block, block + 1)] = passage

    def without(self, block: int) -> Passage:
        nothing = np.empty(0, np.int32)
        blocks, rest = self._blocks, Passage(nothing, nothing, np.empty((0, EXTRA_COLUMNS)))
        while halves := _halves(blocks):
            blocks, other = halves if block in halves[0] else halves[::-1]
            if blocks not in self._outside:
                wanted = self._exits[self._start[blocks.start] : self._start[blocks.stop]]
                wanted = np.append(wanted, self.watched)
                self._outside[blocks] = united(rest, self._within(other), wanted)
            rest = self._outside[blocks]
        return rest

    def _within(self, blocks: range) -> Passage:
        if blocks not in self._inside:
            first, second = map(self._within, _halves(blocks))
            self._inside[blocks] = united(first, second, self.entries(blocks))
        return self._inside[blocks]


def _halves(blocks: range) -> tuple[range, ...]:
    return (blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]) if len(blocks) > 1 else ()
