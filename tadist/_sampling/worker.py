"""A worker that runs paths and reduces them to sums. It keeps nothing but its source."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tadist._arrays import Floats, FloatTable, Ints, Longs
from tadist._errors import InputError
from tadist._exchange.group import Fields
from tadist._kernels import load_kernels
from tadist._model.rows import Rows
from tadist._model.simulator import SimulatedModel
from tadist._sampling.model_source import ModelSource
from tadist._sampling.observations import Behaviour, Path
from tadist._sampling.probe import difference, outline
from tadist._sampling.sections import Section, Spread
from tadist._sampling.segments import Embedding, SegmentEstimator, Sums
from tadist._sampling.simulator import SimulatorSource
from tadist._sampling.tally import Tally

KERNEL_MODULES = ("tadist._sampling.model_source", "tadist._sampling.segments")

Source = ModelSource | SimulatorSource


class _Walker:
    """One path, taken a piece at a time."""

    def __init__(
        self, source: Source, start: int, seed: list[int], policy: Ints, exploration: Floats
    ) -> None:
        self.state = int(start)
        self.behaviour = Behaviour(policy, exploration)
        self._source, self._random = source, np.random.default_rng(seed)

    def walk(self, length: int) -> Iterator[Path]:
        for path in self._source.walk(self.state, self.behaviour, int(length), self._random):
            self.state = path.end
            yield path


class SamplingWorker:
    _source: Source

    def start(self) -> None:
        load_kernels(*KERNEL_MODULES)

    def load_rows(self, sign: float, **rows: Any) -> None:
        """A path goes everywhere, so each worker simulates the whole model."""
        self._source = ModelSource(Rows(**rows), sign)

    def take_simulator(self, sign: float, model: SimulatedModel) -> None:
        self._source = SimulatorSource(model, sign)

    def load_simulator(
        self, sign: float, reference: str, worker: int, digest: int, **probe: Any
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

    def count(
        self, blocks: Longs, starts: Longs, lengths: Longs, seed: list[int], **behaviour: Any
    ) -> Fields:
        """The tallies of the blocks' own paths, one after the other."""
        tallies, ends = [], []
        for block, start, length in zip(blocks, starts, lengths, strict=True):
            walker = _Walker(self._source, start, [*seed, block], **behaviour)
            tallies.append(Tally.of(walker.walk(length)).fields())
            ends.append(walker.state)
        joined = {key: np.concatenate([each[key] for each in tallies], -1) for key in tallies[0]}
        return joined | {"ends": np.array(ends)}

    def estimate(
        self,
        lengths: Longs,
        states: Longs,
        block: Ints,
        reference: Longs,
        by_state: FloatTable,
        by_choice: FloatTable,
        spread: FloatTable,
        **path: Any,
    ) -> Fields:
        """Step (ii) of Algorithm 3: add a path, in sections, to the sums of some blocks."""
        walker, everything = _Walker(self._source, **path), self._source.choices
        embedding = Embedding.of(everything, states, block, reference)
        choices, share = everything.of(states), walker.behaviour.shares(everything)
        sums, errors = Sums(by_state.copy(), by_choice.copy()), Spread(spread.copy())
        estimator = SegmentEstimator(embedding, share, sums)
        current = choices.chosen(walker.behaviour.policy[states])
        costs = np.zeros(len(lengths))
        for piece, length in enumerate(lengths):
            section = Section(embedding, choices, share, length)
            for stretch in walker.walk(length):
                estimator.observe(stretch)
                section.observe(stretch)
                costs[piece] += stretch.cost.sum()
            section.add_to(errors, current, sums.costs(choices))
        return sums._asdict() | {
            "spread": errors.table,
            "reference": embedding.reference,
            "visited": estimator.visited,
            "costs": costs,
            "end": walker.state,
        }

    def measure(self, lengths: Longs, **path: Any) -> Fields:
        """The total cost of each piece of a path, and its visits to each state."""
        walker = _Walker(self._source, **path)
        costs, visits = np.zeros(len(lengths)), np.zeros(len(self._source.choices.counts))
        for piece, length in enumerate(lengths):
            for stretch in walker.walk(length):
                costs[piece] += stretch.cost.sum()
                np.add.at(visits, stretch.ratios.state[stretch.cell], 1.0)
        return {"costs": costs, "visits": visits}


def _mismatch(name: str, cause: str) -> InputError:
    return InputError(f"{name} is not the coordinator's simulator: {cause}. {SAME_EVERYWHERE}")
