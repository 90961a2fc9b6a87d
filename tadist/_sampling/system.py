"""The coordinator's side of a model or simulator: it deals out steps, and gathers their counts.

Random numbers belong to pieces of work and not to workers, so any pool gives the same counts.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tadist._arrays import Flags, Longs
from tadist._core.job import Job
from tadist._exchange.group import Call, WorkerGroup, call
from tadist._model.model import Model
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.choices import Choices
from tadist._sampling.ratios import Ratios
from tadist._sampling.tally import Clock, Tally
from tadist._sampling.worker import Found, Order, Sampler, Walk

PIECES = 32  # of one order, unless there are more partitions
_SMALLEST_PIECE, _LARGEST_PIECE = 8, 1 << 15  # steps


class System(ABC):
    """States have the numbers that begin with `START`."""

    is_listed = True  # whether all states are known beforehand
    draws_start = False
    is_goal: Flags  # by listed state

    def __init__(self, job: Job, workers: WorkerGroup) -> None:
        self.clock, self._workers = Clock.of(job.options), workers
        self._pieces = max(PIECES, job.options.partitions or 0)

    @property
    @abstractmethod
    def choices(self) -> Choices:
        """Of the states that are known by now."""

    @abstractmethod
    def load(self, which: Sequence[int]) -> None: ...

    @abstractmethod
    def ratios(self, tally: Tally) -> Ratios | None:
        """Of the states that the tally has left."""

    def keep_first(self, states: int) -> None:  # noqa: B027
        """Forget the states that were found in work that is now given up."""

    @abstractmethod
    def described(self) -> tuple[Model, Longs]:
        """The model with all known states, and the number of each."""

    def saved(self) -> dict[str, Any]:
        return {}

    def draw(self, count: Longs, seed: list[int]) -> Tally:
        """So many steps from each choice. Each worker takes a block of consecutive states."""
        choice = np.flatnonzero(count)
        reached, total = np.cumsum(count[choice]), int(count.sum())
        pieces = max(min(self._pieces, total // _SMALLEST_PIECE), total // _LARGEST_PIECE, 1)
        piece_ends = np.arange(1, pieces + 1) * total // pieces
        ends = np.union1d(reached, piece_ends)
        piece = np.searchsorted(piece_ends, ends)
        order = choice[np.searchsorted(reached, ends)], np.diff(ends, prepend=0), piece
        home = piece * self._workers.size // pieces
        calls = {
            worker: call(Sampler.draw, Order(*(column[home == worker] for column in order)), seed)
            for worker in np.unique(home).tolist()
        }
        return Tally.joined([each.tally for each in self._ask(calls)])

    def walk(
        self, behaviour: Behaviour, starts: Longs, total: int, seed: list[int]
    ) -> tuple[Tally, Longs]:
        """A path from each of `starts`, with so many steps in all; and where each has ended."""
        paths = np.arange(len(starts))
        lengths, home = (total + paths) // len(paths), paths * self._workers.size // len(paths)
        walks = list(map(Walk, starts.tolist(), lengths.tolist(), paths.tolist()))
        calls = {
            worker: call(Sampler.walk, [walks[k] for k in paths[home == worker]], behaviour, seed)
            for worker in np.unique(home).tolist()
        }
        found = self._ask(calls)
        return Tally.joined([each.tally for each in found]), np.array([each.end for each in found])

    def _ask(self, calls: Mapping[int, Call[list[Found]]]) -> list[Found]:
        return [each for own in self._workers.ask(calls) for each in own]
