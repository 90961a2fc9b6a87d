"""Sample paths under the coordinator."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from tadist._algorithms.method import Outcome, Step
from tadist._arrays import Ints
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._errors import InputError
from tadist._exchange.group import Team
from tadist._graph.partition import Partition
from tadist._kernels import load_kernels
from tadist._model.model import Model
from tadist._sampling.chains import solve_chain
from tadist._sampling.model_source import model_choices, model_ratios
from tadist._sampling.observations import Knowledge
from tadist._sampling.paper import PaperSearch
from tadist._sampling.pooled import PooledSearch
from tadist._sampling.probe import difference, outline, take_probe
from tadist._sampling.search import Search, Setting
from tadist._sampling.simulator import simulator_choices
from tadist._sampling.worker import KERNEL_MODULES

_SEARCHES: dict[str, type[Search]] = {"pooled": PooledSearch, "paper": PaperSearch}
# The default budget and the longest round, for the compiled simulator and for the user's.
_COMPILED_PACE = 50_000_000, 1 << 26
_PYTHON_PACE = 1_000_000, 1 << 21
_PROBE = "probe."  # before its fields in a checkpoint


class SamplePathMethod:
    """It alone holds both the model and the search, and gives the search only `Knowledge`."""

    service: ClassVar[str] = "sampling"
    gap: float | None = None

    def __init__(self, job: Job, partition: Partition, team: Team) -> None:
        job.model = job.model.held()
        model, options = job.model, job.options
        _refuse_other_criteria(model, options)
        self._model, self._options, self._team = model, options, team
        if isinstance(model, SimulatedModel):
            self._knowledge = Knowledge(simulator_choices(model), None)
            budget, longest_path = _PYTHON_PACE
        else:
            rows = model.storage.rows
            self._knowledge = Knowledge(model_choices(rows, options.sign), model_ratios(rows)[0])
            budget, longest_path = _COMPILED_PACE
        setting = Setting(
            knowledge=self._knowledge,
            partition=partition,
            team=team,
            initial_state=model.initial_state,
            seed=int(options.seed),
            budget=int(options.transitions or budget),
            turns=partition.blocks if options.schedule == "sequential" else 1,
            longest_path=longest_path,
        )
        progress = job.progress
        saved = dict(progress.method_state)
        self._probe = {key[len(_PROBE) :]: saved.pop(key) for key in [*saved] if _PROBE in key}
        if isinstance(model, SimulatedModel):
            if cause := difference(model, self._probe):
                raise InputError(
                    f"the simulator {model.name} has changed since this run began: {cause}. "
                    "Restore it, or start a new run in another folder"
                )
            if job.save or team.pool.backend != "inline":
                self._probe = take_probe(model, setting.budget)
        self._search = _SEARCHES[options.estimator](setting, progress.policy, saved)
        self.policy: Ints = progress.policy
        self.eta, self.uncertainty = np.nan, np.inf
        self._is_complete = False

    @staticmethod
    def load_kernels(on_compile: Callable[[], None]) -> None:
        from tadist._exact.method import ExactMethod

        announced: list[bool] = []

        def announce_once() -> None:
            if not announced:
                on_compile()
            announced.append(True)

        load_kernels(*KERNEL_MODULES, on_compile=announce_once)
        ExactMethod.load_kernels(announce_once)

    def load(self, workers: Sequence[int]) -> None:
        model, team, sign = self._model, self._team, self._options.sign
        if not isinstance(model, SimulatedModel):
            team.broadcast("sampling.load_rows", workers, sign=sign, **model.storage.rows._asdict())
            return
        if team.pool.backend == "inline":
            team.broadcast("sampling.take_simulator", workers, sign=sign, model=model)
            return
        if model.reference is None:
            raise InputError(
                "workers in other processes load a simulator from its file; "
                'get the model from tadist.load("file.py:name")'
            )
        fields = {"sign": sign, "reference": model.reference, "digest": outline(model)}
        requests = {worker: fields | self._probe | {"worker": worker} for worker in workers}
        team.call("sampling.load_simulator", requests)

    def evaluate(self) -> None:
        self._search.begin()
        self._catch_up()

    def step(self, block: int | None) -> Step:
        step = self._search.step(block)
        self._catch_up()
        return step

    def _catch_up(self) -> None:
        cost, self.uncertainty = self._search.estimate()
        self.policy, self.eta = self._search.policy, self._options.sign * cost

    def is_finished(self) -> bool:
        return self._search.is_spent() or self._meets_target()

    def _meets_target(self) -> bool:
        """By the whole of its interval: an estimate has no certificate."""
        target, sign = self._options.target, self._options.sign
        return target is not None and sign * self.eta + self.uncertainty <= sign * target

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
            details={"estimator": options.estimator, "exact_eta": self._exact_eta()},
        )

    def saved_state(self) -> dict[str, Any]:
        return self._search.saved() | {_PROBE + key: each for key, each in self._probe.items()}

    def _exact_eta(self) -> float | None:
        """What the learned policy really earns, where the model can say."""
        if isinstance(self._model, SimulatedModel):
            return None
        rows = self._model.storage.rows
        chain = solve_chain(rows.only(rows.choice_start[:-1] + self.policy))
        return float(chain.gain[self._model.initial_state]) if chain.status == "optimal" else None


def _refuse_other_criteria(model: Model, options: Options) -> None:
    if options.discount is not None:
        kind = "a discounted run"
    elif model.continuous:
        kind = "a continuous-time model"
    elif any((part.rows.duration != 1).any() for _, part in model.storage.action_chunks()):
        kind = "a semi-Markov model"
    else:
        return
    raise InputError(
        f"sample paths learn the average cost per step; solve {kind} with --method exact"
    )
