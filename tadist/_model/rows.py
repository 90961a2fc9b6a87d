"""The numbers of a model: its states' choices and each choice's transitions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Floats, Ints, Longs, narrowed, offsets, spans

MAX_STATES = 2**31 - 2  # states are numbered in 32 bits


class Rows(NamedTuple):
    """Two levels of compressed rows. A choice is one action of one state.

    Every state has a choice. Within a choice, successors are distinct and weights are positive:
    probabilities that sum to 1, or rates (a choice may then have no transition at all).
    All arrays are contiguous and writable, which the kernels' signatures require.
    """

    choice_start: Longs  # state -> its first choice
    row_start: Longs  # choice -> its first transition
    successor: Ints
    weight: Floats
    cost: Floats  # by choice: finite, expected, in the user's sign
    duration: Floats  # by choice: positive; 1 unless the model is semi-Markov

    @property
    def states(self) -> int:
        return len(self.choice_start) - 1

    def choices_of(self, states: np.ndarray) -> Longs:
        first = self.choice_start[states]
        return spans(first, self.choice_start[states + 1] - first)

    def only(self, choices: np.ndarray) -> "Rows":
        """The chain in which state i has the one choice `choices[i]`."""
        return self._replace(choice_start=np.arange(len(self.cost) + 1)).take(choices)

    def take(self, states: np.ndarray) -> "Rows":
        """The rows of `states`, in that order. Successors keep their numbers."""
        choices = self.choices_of(states)
        lengths = self.row_start[choices + 1] - self.row_start[choices]
        transitions: np.ndarray
        if 8 * len(states) > self.states and (np.diff(states) > 0).all():
            taken = np.zeros(len(self.cost), bool)  # a mask is an eighth the size of an index
            taken[choices] = True
            transitions = np.repeat(taken, np.diff(self.row_start))
        else:
            transitions = spans(self.row_start[choices], lengths)
        return Rows(
            offsets(self.choice_start[states + 1] - self.choice_start[states]),
            offsets(lengths),
            self.successor[transitions],
            self.weight[transitions],
            self.cost[choices],
            self.duration[choices],
        )


@dataclass(frozen=True)
class Part:
    """The rows of some states, with the labels of their actions."""

    rows: Rows
    action_code: Ints  # by choice: an index into `actions`
    actions: pa.Array

    def take(self, states: np.ndarray) -> "Part":
        codes = self.action_code[self.rows.choices_of(states)]
        return Part(self.rows.take(states), codes, self.actions)


class Menu(NamedTuple):
    """The actions of some states without their rows, in about a byte for each."""

    counts: np.ndarray  # by state
    action_code: np.ndarray
    actions: pa.Array

    @classmethod
    def of(cls, part: Part) -> "Menu":
        counts = np.diff(part.rows.choice_start)
        return cls(narrowed(counts), narrowed(part.action_code), part.actions)

    def labels(self, policy: Ints) -> pa.Array:
        return self.actions.take(self.action_code[offsets(self.counts)[:-1] + policy])


def join_parts(parts: Iterable[Part]) -> Part:
    """The parts' states one after the other. Arrays grow in place, so no row is held twice."""
    parts = iter(parts)
    first = next(parts)
    joined: list[np.ndarray] = []
    actions = first.actions
    for part in parts:
        joined = joined or [each.copy() for each in (*first.rows, first.action_code)]
        rows, codes = part.rows, part.action_code
        if not part.actions.equals(actions):
            actions = pc.unique(pa.concat_arrays([actions, part.actions]))
            codes = pc.index_in(part.actions, actions).to_numpy()[codes]
        starts = rows.choice_start[1:] + joined[0][-1], rows.row_start[1:] + joined[1][-1]
        added: list[np.ndarray] = [*starts, *rows[2:], codes]
        for array, more in zip(joined, added, strict=True):
            array.resize(len(array) + len(more), refcheck=False)
            array[len(array) - len(more) :] = more
    return Part(Rows(*joined[:-1]), joined[-1], actions) if joined else first
