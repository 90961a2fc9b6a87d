"""A model with known rows as a system to learn from. The learner never sees those rows."""

from collections.abc import Sequence

import numpy as np

from tadist._arrays import Longs, owners
from tadist._core.job import Job
from tadist._exchange.group import WorkerGroup, call
from tadist._kernels import load_kernels
from tadist._model.model import Model
from tadist._sampling.choices import Choices
from tadist._sampling.jumps import Jumps
from tadist._sampling.ratios import Extent, Ratios
from tadist._sampling.system import System
from tadist._sampling.tally import Tally
from tadist._sampling.worker import Sampler
from tadist._total.goals import goal_states

_KERNELS = "tadist._sampling.alias", "tadist._sampling.model_source"


class ModelSystem(System):
    def __init__(self, job: Job, workers: WorkerGroup) -> None:
        super().__init__(job, workers)
        load_kernels(*_KERNELS, on_compile=job.announce_compilation)
        self._model, options = job.model, job.options
        self._jumps = jumps = Jumps.of(job.model, options)
        self.is_goal = np.append(False, goal_states(job.model, options.goal))
        self._choices, self._ratios = Choices.unpriced(jumps.rows.choice_start), None
        if options.ratios:
            rows, choice = jumps.rows, owners(jumps.rows.row_start)
            state, successor = self._choices.owner[choice], rows.successor.astype(np.int64)
            self._ratios = Ratios.of(state, choice, successor, rows.weight, Extent.ALL)
            if not jumps.is_exponential:  # or else a step's mean cost would tell its rates
                self._choices = Choices(rows.choice_start, options.sign * rows.cost)

    @property
    def choices(self) -> Choices:
        return self._choices

    def load(self, which: Sequence[int]) -> None:
        self._workers.ask(dict.fromkeys(which, call(Sampler.load_rows, self.clock, self._jumps)))

    def ratios(self, tally: Tally) -> Ratios | None:
        if self._ratios is None:
            return None
        owner = self._choices.owner
        is_left = np.bincount(owner[tally.choice], minlength=len(self.is_goal)) > 0
        return self._ratios.take(is_left[owner][self._ratios.choice])

    def described(self) -> tuple[Model, Longs]:
        return self._model, np.arange(1, len(self._model) + 1)
