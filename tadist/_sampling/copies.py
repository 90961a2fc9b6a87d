"""Making sure that every worker, and a resumed run, has the run's own simulator."""

from dataclasses import replace
from typing import Any, NamedTuple

from tadist._core.job import Job
from tadist._errors import InputError
from tadist._exchange.group import WorkerGroup
from tadist._formats.own_rows import SAME_EVERYWHERE, naming_worker
from tadist._model.simulator import SimulatedModel
from tadist._sampling.budget import Budget
from tadist._sampling.probe import difference, outline, take_probe

_PROBE = "probe."  # before its fields in a checkpoint


class Original(NamedTuple):
    """Where a worker finds the simulator, and what it must be like."""

    reference: str
    worker: int
    outline: int
    probe: dict[str, Any]
    has_ratios: bool
    initial_state: int

    def loaded(self) -> SimulatedModel:
        from tadist._formats.load import load

        with naming_worker(self.worker):
            model, cause = load(self.reference), "its states or actions differ, or their order"
            if isinstance(model, SimulatedModel) and outline(model) == self.outline:
                model = replace(model, initial_state=self.initial_state)
                if not (found := difference(model, self.probe, self.has_ratios)):
                    return model
                cause = found
            raise InputError(
                f"{model.name} is not the coordinator's simulator: {cause}. {SAME_EVERYWHERE}"
            )


class Copies:
    def __init__(self, job: Job, workers: WorkerGroup, saved: dict[str, Any]) -> None:
        """It takes its own entries out of `saved`."""
        self._model = model = job.model
        self._probe = {key[len(_PROBE) :]: saved.pop(key) for key in [*saved] if _PROBE in key}
        if not isinstance(model, SimulatedModel):
            return
        self._has_ratios = job.options.ratios and model.has_ratios
        if cause := difference(model, self._probe, self._has_ratios):
            raise InputError(
                f"the simulator {model.name} has changed since this run began: {cause}. "
                "Restore it, or start a new run in another folder"
            )
        if job.save or not workers.is_inline:
            self._probe = take_probe(model, Budget.of(model, job.options).total, self._has_ratios)

    def original(self, worker: int) -> Original:
        model = self._model
        if not (isinstance(model, SimulatedModel) and model.reference):
            raise InputError(
                "workers in other processes load a simulator from its file; "
                'get the model from tadist.load("file.py:name")'
            )
        known = outline(model), self._probe, self._has_ratios, model.initial_state
        return Original(model.reference, worker, *known)

    def saved(self) -> dict[str, Any]:
        return {_PROBE + key: each for key, each in self._probe.items()}
