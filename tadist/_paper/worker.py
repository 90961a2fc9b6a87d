"""A worker that runs paths and reduces them to sums. It keeps nothing but its source."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._model.rows import Rows
from tadist._model.simulator import SimulatedModel
from tadist._paper.model_source import ModelSource
from tadist._paper.observations import Behaviour, Path
from tadist._paper.simulator import SimulatorSource
from tadist._sampling.copies import Original

Source = ModelSource | SimulatorSource


class Walk(NamedTuple):
    behaviour: Behaviour
    start: int
    seed: list[int]


class Measured(NamedTuple):
    costs: Floats  # of each piece of the path
    visits: Floats  # by state
    found: Longs  # as in `Evidence`


class Walker:
    """One path, taken a piece at a time."""

    def __init__(self, source: Source, walk: Walk) -> None:
        self._behaviour, self.state = walk.behaviour, int(walk.start)
        self._source, self._random = source, np.random.default_rng(walk.seed)

    def walk(self, length: int) -> Iterator[Path]:
        for path in self._source.walk(self.state, self._behaviour, int(length), self._random):
            self.state = path.end
            yield path


class Sampler:
    source: Source

    def load_rows(self, sign: float, rows: Rows) -> None:
        """A path goes everywhere, so each worker simulates the whole model."""
        self.source = ModelSource(rows, sign)

    def load_simulator(self, sign: float, given: SimulatedModel | Original) -> None:
        self.source = SimulatorSource(
            given.loaded() if isinstance(given, Original) else given, sign
        )

    def measure(self, walk: Walk, lengths: Longs) -> Measured:
        walker = Walker(self.source, walk)
        costs, visits = np.zeros(len(lengths)), np.zeros(len(self.source.choices.counts))
        for piece, length in enumerate(lengths):
            for stretch in walker.walk(length):
                costs[piece] += stretch.cost.sum()
                np.add.at(visits, stretch.ratios.state[stretch.cell], 1.0)
        return Measured(costs, visits, self.source.found())
