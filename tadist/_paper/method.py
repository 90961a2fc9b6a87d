"""Algorithm 3 under the coordinator."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from tadist._algorithms.method import Limits, Outcome, Round, Visit
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._exchange.group import WorkerGroup, call
from tadist._graph.partition import Partition
from tadist._model.model import Model
from tadist._model.simulator import SimulatedModel
from tadist._paper.model_source import model_choices, model_ratios
from tadist._paper.observations import Knowledge
from tadist._paper.search import PaperSearch
from tadist._paper.setting import Setting
from tadist._paper.simulator import simulator_choices
from tadist._paper.worker import Sampler
from tadist._sampling.budget import Budget
from tadist._sampling.copies import Copies
from tadist._sampling.earnings import exact_eta


class PaperMethod:
    """It alone holds both the model and the search, and gives the search only `Knowledge`."""

    kernels: ClassVar[Sequence[str]] = (
        "tadist._sampling.alias",
        "tadist._paper.model_source",
        "tadist._paper.segments",
    )

    def __init__(self, job: Job, partition: Partition, workers: WorkerGroup) -> None:
        job.model = job.model.held()
        model, options = job.model, job.options
        _refuse_what_the_paper_lacks(model, options)
        self._model, self._options, self._workers = model, options, workers
        if isinstance(model, SimulatedModel):
            self._knowledge = Knowledge(simulator_choices(model), None)
        else:
            rows = model.storage.rows.flat()
            self._knowledge = Knowledge(model_choices(rows, options.sign), model_ratios(rows)[0])
        setting = Setting(
            knowledge=self._knowledge,
            partition=partition,
            workers=workers,
            initial_state=model.initial_state,
            seed=int(options.seed),
            budget=Budget.of(model, options),
            turns=partition.blocks if options.schedule == "sequential" else 1,
        )
        saved = dict(job.progress.method_state)
        self._copies = Copies(job, workers, saved)
        self._search = PaperSearch(setting, job.progress.policy, saved)
        self._cost, self._uncertainty = np.nan, np.inf
        self._is_complete = False

    def load(self, which: Sequence[int]) -> None:
        model, workers, sign = self._model, self._workers, self._options.sign
        if not isinstance(model, SimulatedModel):
            rows = model.storage.rows.flat()
            workers.ask(dict.fromkeys(which, call(Sampler.load_rows, sign, rows)))
        elif workers.is_inline:
            workers.ask(dict.fromkeys(which, call(Sampler.load_simulator, sign, model)))
        else:
            original = self._copies.original
            workers.ask({w: call(Sampler.load_simulator, sign, original(w)) for w in which})

    def begin(self) -> Round:
        self._search.begin()
        return self._round(0)

    def visit(self, block: int | None, limits: Limits) -> Visit:
        step = self._search.step(block)
        done = self._round(step.changed)
        return Visit([done] if step.is_round else [], is_finished=not step.changed)

    def _round(self, changed: int) -> Round:
        self._cost, self._uncertainty = self._search.estimate()
        return Round(self._search.policy, changed, self._options.sign * self._cost)

    def can_stop(self) -> bool:
        return self._search.is_spent() or self._meets_target()

    def _meets_target(self) -> bool:
        """By the whole of its interval: an estimate has no certificate."""
        return self._cost + self._uncertainty <= self._options.target_cost

    def reconsider(self) -> bool:
        self._is_complete = not self._search.lengthen()
        return not self._is_complete

    def finish(self) -> Outcome:
        options = self._options
        findings, transitions = self._search.findings(options.stationary)
        status = "target_reached" if self._meets_target() else "stopped"
        return findings.outcome(
            self._model,
            self._knowledge.choices,
            sign=options.sign,
            status="estimated" if self._is_complete or self._search.is_spent() else status,
            transitions=transitions,
            details={
                "estimator": "paper",
                "sampling": "path",
                "exact_eta": exact_eta(self._model, options, self._search.policy),
            },
        )

    def saved_state(self) -> dict[str, Any]:
        return self._search.saved() | self._copies.saved()


def _refuse_what_the_paper_lacks(model: Model, options: Options) -> None:
    parts = [part.rows for _, part in model.storage.action_chunks()]
    lacking = {
        "a discounted run or a total": options.criterion.ends,
        "a continuous-time model": model.continuous,
        "a semi-Markov model": any((rows.duration != 1).any() for rows in parts),
        "a model whose episodes end": any(len(rows.ending) for rows in parts),
        "--no-ratios": not options.ratios,
        "--sampling restart": options.sampling == "restart",
    }
    if isinstance(model, SimulatedModel):
        lacking |= {
            "a simulator without `ratio`": not model.has_ratios,
            "a simulator without `states`": not model.is_listed,
            "a simulator that is not restartable": not model.is_restartable,
        }
    for kind in filter(lacking.get, lacking):
        raise InputError(
            "--estimator paper learns the average cost per step from one path with ratios; "
            f"for {kind}, use the default estimator"
        )
