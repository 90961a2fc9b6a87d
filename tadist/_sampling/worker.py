"""A worker that runs paths and reduces them to sums. It keeps nothing but its source."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._errors import InputError
from tadist._formats.own_rows import SAME_EVERYWHERE, naming_worker
from tadist._model.rows import Rows
from tadist._model.simulator import SimulatedModel
from tadist._sampling.model_source import ModelSource
from tadist._sampling.observations import Behaviour, Path
from tadist._sampling.probe import difference, outline
from tadist._sampling.simulator import SimulatorSource
from tadist._sampling.tally import Tally

Source = ModelSource | SimulatorSource


class Walk(NamedTuple):
    behaviour: Behaviour
    start: int
    seed: list[int]


class Counted(NamedTuple):
    tally: Tally
    end: int


class Measured(NamedTuple):
    costs: Floats  # of each piece of the path
    visits: Floats  # by state


class Walker:
    """One path, taken a piece at a time."""

    def __init__(self, source: Source, walk: Walk) -> None:
        self.behaviour, self.state = walk.behaviour, int(walk.start)
        self._source, self._random = source, np.random.default_rng(walk.seed)

    def walk(self, length: int) -> Iterator[Path]:
        for path in self._source.walk(self.state, self.behaviour, int(length), self._random):
            self.state = path.end
            yield path


class Sampler:
    source: Source

    def load_rows(self, sign: float, rows: Rows) -> None:
        """A path goes everywhere, so each worker simulates the whole model."""
        self.source = ModelSource(rows, sign)

    def take_simulator(self, sign: float, model: SimulatedModel) -> None:
        self.source = SimulatorSource(model, sign)

    def load_simulator(
        self, sign: float, reference: str, worker: int, digest: int, probe: dict[str, Any]
    ) -> None:
        """Load it here, and refuse one that shows itself to be another than the coordinator's."""
        from tadist._formats.load import load

        with naming_worker(worker):
            model = load(reference)
            if not isinstance(model, SimulatedModel) or outline(model) != digest:
                raise _mismatch(model.name, "its states or actions differ, or their order")
            if cause := difference(model, probe):
                raise _mismatch(model.name, cause)
        self.take_simulator(sign, model)

    def count(self, walks: list[Walk], lengths: Longs) -> list[Counted]:
        """The tally of each block's own path."""
        walkers = zip((Walker(self.source, walk) for walk in walks), lengths, strict=True)
        return [Counted(Tally.of(walker.walk(length)), walker.state) for walker, length in walkers]

    def measure(self, walk: Walk, lengths: Longs) -> Measured:
        walker = Walker(self.source, walk)
        costs, visits = np.zeros(len(lengths)), np.zeros(len(self.source.choices.counts))
        for piece, length in enumerate(lengths):
            for stretch in walker.walk(length):
                costs[piece] += stretch.cost.sum()
                np.add.at(visits, stretch.ratios.state[stretch.cell], 1.0)
        return Measured(costs, visits)


def _mismatch(name: str, cause: str) -> InputError:
    return InputError(f"{name} is not the coordinator's simulator: {cause}. {SAME_EVERYWHERE}")
