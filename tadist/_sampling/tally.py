"""Observed transitions, counted. This is all that a learner keeps of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tadist._arrays import Floats, FloatTable, Longs
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._sampling.choices import START

COUNT, COST, COST_SQUARED, TIME, TIME_SQUARED, PRODUCT = range(6)  # the rows of `Tally.moments`


class Steps(NamedTuple):
    """Single transitions, in the user's terms."""

    choice: Longs
    successor: Longs
    cost: Floats
    duration: Floats  # empty if every step takes 1


class Clock(NamedTuple):
    """Turns steps into the cost f and the time t of the criterion's equation.

    For the average, t is the duration. Otherwise it is the chance that the step ends the sum,
    by the discount or with the episode. The value of the start is then a cost for each unit of
    t as well, in a chain that goes back to `START` with that chance.
    """

    sign: float = 1.0
    ends: bool = False
    survival: float = 1.0

    @classmethod
    def of(cls, options: Options) -> "Clock":
        criterion = options.criterion
        return cls(criterion.sign, criterion.ends, criterion.survival)

    def time(self, successor: Longs, duration: Floats) -> Floats:
        if self.ends:
            return np.where(successor == START, 1.0, 1 - self.survival**duration)
        if (successor == START).any():
            raise InputError(
                "an episode has ended, so there is no long-run average; use --total for the sum "
                "of an episode's costs, or --discount G"
            )
        return duration


class Tally(NamedTuple):
    """Sums by cell. A cell is a choice with one of its successors."""

    choice: Longs
    successor: Longs
    moments: FloatTable  # a checkpoint holds these rows as they are
    extremes: Floats = np.zeros(0)  # they include the least and the greatest cost of a step

    @classmethod
    def empty(cls) -> "Tally":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((6, 0)))

    @classmethod
    def of(cls, parts: Sequence[Steps], clock: Clock) -> "Tally":
        """Each part has cells of its own, so its sums do not depend on what it is counted with."""
        if not (parts := [part for part in parts if len(part.choice)]):
            return cls.empty()
        if any(len(part.duration) for part in parts):
            parts = [part._replace(duration=_durations(part)) for part in parts]
        steps = Steps(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]
        states, choices = steps.successor.max() + 1, steps.choice.max() + 1
        key = steps.choice * states + steps.successor
        if parts[1:]:
            first = np.arange(len(parts)) * (choices * states)
            key += np.repeat(first, [len(part.choice) for part in parts])
        coded = pa.array(key).dictionary_encode()
        cell = coded.indices.to_numpy().astype(np.intp)
        choice, successor = np.divmod(coded.dictionary.to_numpy() % (choices * states), states)

        cost = steps.cost
        with np.errstate(over="ignore"):
            count, paid, squares = (np.bincount(cell, each) for each in (None, cost, cost * cost))
            if len(steps.duration):
                time = clock.time(steps.successor, steps.duration)
                timed = [np.bincount(cell, time * each) for each in (1, time, cost)]
            else:
                time = clock.time(successor, (choice != START) * 1.0)
                timed = list(time * np.array([count, time * count, paid]))
        moments = np.array([count, paid, squares, *timed], float)
        if not np.isfinite(moments).all():
            raise InputError("a cost or a duration is too large to square; use a larger unit")
        moments[[COST, PRODUCT]] *= clock.sign
        real = cost[steps.choice != START] if (choice == START).any() else cost
        return cls(choice, successor, moments, clock.sign * _extremes(real))

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """Their cells, one after the other."""
        columns = zip(cls.empty(), *parts, strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in columns))

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        """With each cell once, sorted. Sums are added in the parts' order."""
        choice, successor, moments, extremes = cls.joined(parts)
        key = choice * (successor.max(initial=0) + 1) + successor
        _, first, cell = np.unique(key, return_index=True, return_inverse=True)
        sums = np.array([np.bincount(cell, row) for row in moments], float)
        return cls(choice[first], successor[first], sums, _extremes(extremes))

    @property
    def transitions(self) -> int:
        return int(self.moments[COUNT] @ (self.choice != START))

    def tried(self, choices: int) -> Floats:
        return np.bincount(self.choice, self.moments[COUNT], choices).astype(float)


def net_costs(moments: FloatTable, price: Floats) -> tuple[Floats, Floats]:
    """By cell, of cost less priced time: the sum, and the sum of squares about the mean."""
    count, cost, cost_squared, time, time_squared, product = moments
    net, squares = cost - price * time, cost_squared - 2 * price * product + price**2 * time_squared
    return net, squares - net**2 / np.maximum(count, 1)


def _durations(steps: Steps) -> Floats:
    return steps.duration if len(steps.duration) else (steps.choice != START) * 1.0


def _extremes(values: Floats) -> Floats:
    return np.array([values.min(), values.max()] if len(values) else [])
