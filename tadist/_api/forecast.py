"""How long a run would take on so many workers, from a quick look at the model.

The figures are rough. They only have to tell where more workers stop helping.
"""

import math
from dataclasses import dataclass

from tadist._core.job import Job
from tadist._graph.components import components_of
from tadist._graph.graph import all_actions_graph, search
from tadist._graph.partition import held_for_blocks
from tadist._graph.tiles import grid_extents
from tadist._kernels import load_kernels
from tadist._memory import available_bytes
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel
from tadist._tuning import TUNING

_NEAR = 1.1
_BYTES_PER_TRANSITION = 18  # with its share of its choice
_BYTES_PER_ELIMINATED_STATE, _BYTES_PER_ITERATED_STATE = 2000, 400


@dataclass(frozen=True)
class Forecast:
    """Work is in flops, as in `Tuning`. The shape is that of a breadth-first search."""

    states: int
    transitions: float
    actions: float  # of the average state
    width: float
    depth: float
    is_cyclic: bool
    rows_are_sent: bool
    has_strips: bool
    horizon: int | None = None

    def seconds(self, workers: int, threads: int = 1) -> float:
        """With a core for each. One worker stands for one process, which may have more threads."""
        if self.horizon:
            return self.horizon * self._step_back(workers, threads) / TUNING.work_per_second
        evaluations = TUNING.expected_rounds / (1 if self._eliminates else 2)
        evaluations = evaluations if self.actions > 1.01 else 2  # few controls: little to redo
        passes = self.states * TUNING.work_per_state + self.transitions * TUNING.work_per_transition
        work = evaluations * (passes + min(self._eliminating, self._iterating)) + 2 * passes
        if workers == 1:
            return (
                work * (1 - _saved_by_threads(threads, self._eliminates)) / TUNING.work_per_second
            )
        exchange = TUNING.work_per_exchange + workers * TUNING.work_per_call
        steps = TUNING.expected_border_steps if self._eliminates else self._sweeps
        step = exchange + self._border(workers) * TUNING.work_per_border_state
        rows = self.rows_are_sent * self.transitions * _BYTES_PER_TRANSITION
        serial = 3 * rows * TUNING.work_per_byte + self.states * TUNING.work_per_state / 2
        shared = work * TUNING.imbalance / (workers if self.is_cyclic else 1)
        return (shared + serial + evaluations * steps * step) / TUNING.work_per_second

    def fewest(self, is_cluster: bool) -> int:
        """That have room for the model. Processes of one machine would add no memory."""
        share = self._bytes / (TUNING.usable_memory * available_bytes())
        return math.ceil(4 * share) if is_cluster and share > 1 else 1

    def best(self, cores: int, own_cores: int, is_cluster: bool) -> int:
        """The fewest workers that come near the least time; 1 if one process does as well."""
        counts = [n for n in counts_up_to(cores) if n >= min(self.fewest(is_cluster), cores)]
        seconds = [
            self.seconds(count, own_cores) * (1 if count == 1 else TUNING.least_speed_up)
            for count in counts
        ]
        return next(n for n, s in zip(counts, seconds, strict=True) if s <= _NEAR * min(seconds))

    def _step_back(self, workers: int, threads: int) -> float:
        """One step of a finite horizon."""
        entries = self.transitions + self.states * self.actions
        work = entries * TUNING.work_per_induced_entry
        if workers == 1:
            return work / max(1, min(threads, entries // TUNING.least_entries_per_thread))
        exchange = TUNING.work_per_exchange + workers * TUNING.work_per_call
        border = self._border(workers) * TUNING.work_per_border_state
        rows = self.rows_are_sent * self.transitions * _BYTES_PER_TRANSITION
        loading = 3 * rows * TUNING.work_per_byte / (self.horizon or 1)
        return work * TUNING.imbalance / workers + exchange + border + loading

    @property
    def _sweeps(self) -> float:
        return 30 + 2 * self.depth * self.is_cyclic

    @property
    def _iterating(self) -> float:
        return self._sweeps * self.transitions / self.actions * TUNING.work_per_swept_transition

    @property
    def _eliminating(self) -> float:
        """Nested dissection of a grid, or the cube of the top separator if that is more."""
        fronts = self.states * TUNING.work_per_front / 2
        return max(30 * self.states * self.width, 10 * self.width**3) + fronts

    @property
    def _eliminates(self) -> bool:
        return not self.horizon and self.is_cyclic and self._eliminating <= self._iterating

    @property
    def _bytes(self) -> float:
        per_state = _BYTES_PER_ELIMINATED_STATE if self._eliminates else _BYTES_PER_ITERATED_STATE
        return self.states * per_state + self.transitions * _BYTES_PER_TRANSITION

    def _border(self, workers: int) -> float:
        if self.width > self.states / 8:  # any state may lead anywhere
            return min(self.transitions, self.states * (workers - 1))
        dimensions = 1 if self.has_strips else math.log(self.states, self.states / self.width)
        return self.width * dimensions * (workers ** (1 / dimensions) - 1)


def _saved_by_threads(threads: int, eliminates: bool) -> float:
    share = TUNING.threaded_share / (1 if eliminates else 3)  # sweeps take one thread
    return share * (1 - 1 / min(threads, TUNING.most_threads))


def counts_up_to(cores: int) -> list[int]:
    return sorted({2**power for power in range(cores.bit_length())} | {cores})


def forecast(model: Model, partitioner: object, horizon: int | None = None) -> Forecast:
    size, storage = len(model), model.storage
    sample = storage.sample(size).rows
    if extents := grid_extents(model):
        width, depth, is_cyclic = size / max(extents), sum(extents), True
    elif storage.is_held:
        load_kernels("tadist._graph.components", "tadist._graph.graph")
        searched = search(all_actions_graph(storage.rows, size), size)
        width, depth = size if searched.gave_up else searched.width, searched.depth
        is_cyclic = 2 * len(components_of(storage.rows).closed) < size
    else:
        width, depth, is_cyclic = size, 0, True
    return Forecast(
        size,
        transitions=len(sample.weight) / sample.states * size,
        actions=len(sample.cost) / sample.states,
        width=max(width, 1),
        depth=depth,
        is_cyclic=is_cyclic,
        rows_are_sent=storage.is_held or size < TUNING.least_unheld_states,
        has_strips=isinstance(partitioner, str) and partitioner == "contiguous",
        horizon=horizon,
    )


def workers_could_pay(cores: int, own_cores: int) -> bool:
    """On any model at all."""
    at_best = cores / TUNING.imbalance * (1 - _saved_by_threads(own_cores, eliminates=False))
    return at_best >= _NEAR * TUNING.least_speed_up


def advised_workers(job: Job, cores: int, own_cores: int, is_cluster: bool) -> int:
    """Of at most `cores`, where this process has `own_cores`."""
    options = job.options
    if options.method != "exact":
        from tadist._sampling.system import PIECES

        most = min(cores, max(PIECES, options.partitions or 0))
        return most if is_cluster or _is_slow_to_sample(job) else 1
    is_hopeless = not (is_cluster or workers_could_pay(cores, own_cores))
    if cores == 1 or is_hopeless or len(job.model) <= TUNING.small_model:
        return 1
    job.model = held_for_blocks(job.model, job.partitioner, has_workers=True)
    found = forecast(job.model, job.partitioner, options.horizon)
    # One worker works at a time, so only memory counts.
    if options.schedule == "sequential" and not options.horizon:
        return min(found.fewest(is_cluster), cores)
    return found.best(cores, own_cores, is_cluster)


def _is_slow_to_sample(job: Job) -> bool:
    model, options = job.model, job.options
    if not isinstance(model, SimulatedModel) or options.estimator == "paper":
        return (options.transitions or 0) >= TUNING.many_simulated_steps
    from tadist._sampling.budget import Budget
    from tadist._sampling.probe import seconds_a_step

    return seconds_a_step(model) * Budget.of(model, options).total >= TUNING.slow_simulation
