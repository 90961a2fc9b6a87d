"""A worker that takes steps and counts them. It keeps nothing but its source."""

from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tadist._arrays import Longs
from tadist._model.simulator import SimulatedModel
from tadist._sampling.behaviour import Behaviour
from tadist._sampling.copies import Original
from tadist._sampling.jumps import Jumps
from tadist._sampling.model_source import ModelSource
from tadist._sampling.simulator_source import SimulatorSource
from tadist._sampling.tally import Clock, Steps, Tally
from tadist._sampling.written_states import read, written

_COUNTED_AT_ONCE = 1 << 15
States = list[Hashable] | str  # as text, where they go to another process


class Order(NamedTuple):
    """So many steps from each choice, in pieces that each have random numbers of their own."""

    choice: Longs
    steps: Longs
    piece: Longs  # ascending


class Walk(NamedTuple):
    start: int
    length: int
    piece: int


class Found(NamedTuple):
    """Newly met `states` follow the known ones, in numbers that hold only for this tally."""

    tally: Tally
    states: States
    end: int = 0


class Sampler:
    _source: ModelSource | SimulatorSource

    def load_rows(self, clock: Clock, jumps: Jumps) -> None:
        """A path goes everywhere, so each worker simulates the whole model."""
        self._clock, self._source = clock, ModelSource(jumps)

    def load_simulator(
        self, clock: Clock, given: SimulatedModel | Original, goals: list[str]
    ) -> None:
        self._is_remote = isinstance(given, Original)
        model = given.loaded() if isinstance(given, Original) else given
        is_total = clock.ends and clock.survival == 1
        self._clock, self._source = clock, SimulatorSource(model, goals, is_total)

    def note_states(self, first: int, states: States) -> None:
        """The coordinator's states from the number `first` on."""
        assert isinstance(self._source, SimulatorSource)
        catalogue = self._source.catalogue
        catalogue.keep_first(first)
        with catalogue.model.calling():
            catalogue.add(read(catalogue.model, states) if isinstance(states, str) else states)

    def draw(self, order: Order, seed: list[int]) -> list[Found]:
        cuts = [*np.flatnonzero(np.diff(order.piece, prepend=-1)), len(order.piece)]
        known = self._known()
        tally = self._counted(
            self._source.draw(
                order.choice[first:last],
                order.steps[first:last],
                np.random.default_rng([*seed, order.piece[first]]),
            )
            for first, last in pairwise(cuts)
        )
        return [Found(tally, self._given_up(known))]

    def walk(self, walks: list[Walk], behaviour: Behaviour, seed: list[int]) -> list[Found]:
        return [self._walked(walk, behaviour, seed) for walk in walks]

    def _walked(self, walk: Walk, behaviour: Behaviour, seed: list[int]) -> Found:
        known, tally, end = self._known(), Tally.empty(), walk.start
        random, waiting = np.random.default_rng([*seed, walk.piece]), []
        for steps in self._source.walk(walk.start, behaviour, walk.length, random):
            waiting.append(Tally.of([steps], self._clock))
            end = int(steps.successor[-1])
            if sum(len(each.choice) for each in waiting) > _COUNTED_AT_ONCE + len(tally.choice):
                tally, waiting = Tally.merged([tally, *waiting]), []
        return Found(Tally.joined([tally, *waiting]), self._given_up(known), end)

    def _counted(self, pieces: Iterable[Steps]) -> Tally:
        tallies, waiting, size = [], [], 0
        for steps in pieces:
            waiting.append(steps)
            if (size := size + len(steps.choice)) >= _COUNTED_AT_ONCE // 2:
                tallies.append(Tally.of(waiting, self._clock))
                waiting, size = [], 0
        return Tally.joined([*tallies, Tally.of(waiting, self._clock)])

    def _known(self) -> int:
        return len(self._source.catalogue) if isinstance(self._source, SimulatorSource) else 0

    def _given_up(self, known: int) -> States:
        """The states beyond the `known` ones, which the coordinator will number."""
        if not isinstance(self._source, SimulatorSource):
            return []
        catalogue = self._source.catalogue
        new = catalogue.states[known:]
        catalogue.keep_first(known)
        return written(catalogue.model, new) if self._is_remote else new
