"""One solved point, as it is kept, sent and stored. docs/sweeps.md describes the stored form."""

import hashlib
import json
import time
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from tadist._api.running import run_job
from tadist._arrays import Floats, Ints
from tadist._core.events import Event, Listener, Notice
from tadist._core.job import Job
from tadist._core.options import Options
from tadist._core.progress import HistoryEntry
from tadist._core.result import Result, json_safe
from tadist._errors import InputError
from tadist._model.model import Model
from tadist._model.randomised import Randomised
from tadist._model.simulator import SimulatedModel
from tadist._runs.fingerprint import fingerprint, named_digests
from tadist._runs.sealed import checked_version, seal, unseal
from tadist._sweep.carrying import portable
from tadist._sweep.plan import Plan
from tadist._sweep.start import Start
from tadist._tuning import TUNING

FORMAT_VERSION = 1
_ARRAYS = ("action_index", "gain", "potential")
_LOTS = ("lots.state", "lots.action", "lots.probability")
_EXACT = ("eta", "lower_bound", "upper_bound")  # JSON would lose their infinities
_FIGURES = "status reason maximize discount partitions backend workers rounds restarts transitions"
# These options say how a problem is solved and not which one, so a resume may change them.
_FREE = ("partitions", "schedule", "evaluator", "max_rounds", "time_limit", "memory_limit")


@dataclass
class Point:
    figures: dict[str, Any]  # the run's JSON object
    values: dict[str, Any]  # the fields of its result that the JSON lacks
    detail_names: list[str]
    problem: dict[str, Any]  # see `problem_of`; empty if the result is kept and never stored
    policy: pa.Table  # for warm starts
    anchors: Ints | None
    stationary: Floats | None
    lots: Randomised | None  # under constraints
    notices: list[str] = field(default_factory=list)
    discovered: str | None = None  # a simulator's states, as a checkpoint holds them
    kept: Result | None = None  # a small one that was solved in this process

    def to_bytes(self) -> bytes:
        entries = {
            "figures": self.figures,
            "detail_names": self.detail_names,
            "problem": self.problem,
            "notices": self.notices,
            "policy": packed(self.policy),
            "anchors": self.anchors,
            "stationary": self.stationary,
            "discovered": self.discovered,
        }
        entries |= dict(zip(_LOTS, self.lots or (), strict=False))
        return seal(entries | self.values, FORMAT_VERSION)

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "Point":
        require_known(checked_version(content), name)
        entries = unseal(content)
        return cls(
            figures=entries["figures"],
            values={name: entries[name] for name in (*_ARRAYS, *_EXACT)},
            detail_names=entries["detail_names"],
            problem=entries["problem"],
            policy=unpacked(entries["policy"]),
            anchors=entries.get("anchors"),
            stationary=entries["stationary"],
            lots=Randomised(*(entries[name] for name in _LOTS)) if _LOTS[0] in entries else None,
            notices=entries["notices"],
            discovered=entries.get("discovered"),
        )

    @property
    def was_iterated(self) -> bool:
        return self.figures.get("evaluator") == "iterative"

    def as_start(self) -> Start:
        return Start(self.policy, self.was_iterated, self.anchors)

    def predicts_for(self, other: "Point") -> bool:
        """Between several closed classes, potentials say nothing."""
        figures = self.figures
        is_sound = figures["status"] == "optimal" and figures.get("closed_classes", 0) <= 1
        mine, theirs = (each.policy.drop_columns("action") for each in (self, other))
        return is_sound and mine.equals(theirs)

    def difference(self, job: Job) -> str | None:
        """What makes `job` another problem than the one that was solved, if anything."""
        now = problem_of(job)
        for name in {**now["options"], **self.problem["options"]}:
            was, value = (each["options"].get(name) for each in (self.problem, now))
            if was != value:
                was, value = (
                    getattr(Options, name, None) if e is None else e for e in (was, value)
                )
                return f"its {name.replace('_', ' ')} was {was}, not {value}"
        return "its model has changed" if now != self.problem else None

    def result(self, job: Job) -> Result:
        """`job` brings the model, and must pose the same problem."""
        figures, values, make_table = self.figures, self.values, None
        details = {name: figures[name] for name in self.detail_names}
        if job.options.horizon is not None:  # the policies of all steps are too much to keep
            again = run_job(job)
            return replace(again, details=details | again.details)
        if self.lots:
            columns = job.options.criterion.columns(values["gain"], values["potential"])
            make_table = partial(self.lots.table, job.model, columns)
        return Result(
            model=job.model if self.discovered is None else _grown(job, self.discovered),
            **values,
            **{name: figures[name] for name in _FIGURES.split()},
            seconds=figures["seconds"],
            history=[HistoryEntry(**each) for each in figures["history"]],
            details=details,
            _options=job.options,
            _stationary=self.stationary,
            _full_policy=self.lots,
            _make_table=make_table,
        )


def solved_point(
    plan: Plan, index: int, start: Start | None, listener: Listener | None, is_stored: bool
) -> Point:
    """Without a listener, the point keeps its notices."""
    began, notices = time.perf_counter(), []

    def note(event: Event) -> None:
        if isinstance(event, Notice):
            notices.append(event.text)

    with plan.blaming(index), plan.leftovers.for_run():
        job = plan.job(index)
        if start is not None:
            start.apply_to(job)
        is_kept = job.model.storage.is_held and _entries(job) <= TUNING.most_kept_point_entries
        problem = problem_of(job) if is_stored or not is_kept else {}
        job.listener, job.load_seconds = listener or note, time.perf_counter() - began
        result = run_job(job)
    stationary, full = result._stationary, result._full_policy  # noqa: SLF001
    return Point(
        figures=result.to_dict(),
        values={name: getattr(result, name) for name in (*_ARRAYS, *_EXACT)},
        detail_names=[*result.details],
        problem=problem,
        policy=portable(result.model, result.action_index),
        anchors=job.anchors,
        stationary=stationary,
        lots=full if isinstance(full, Randomised) else None,
        notices=notices,
        discovered=_discovered(result.model) if problem else None,
        kept=result if is_kept else None,
    )


def problem_of(job: Job) -> dict[str, Any]:
    """Options at their defaults are left out, so that a later release may add more."""
    chosen, digests = asdict(job.options), named_digests(job.model, job.options)
    options = {
        each.name: chosen[each.name]
        for each in fields(Options)
        if each.name not in _FREE and chosen[each.name] != each.default
    }
    for name, given in job.progress.method_state.items():  # terminal costs by state
        digests[name] = hashlib.sha256(np.ascontiguousarray(given, "<f8").data).hexdigest()
    problem = {"fingerprint": fingerprint(job.model), "digests": digests, "options": options}
    return json.loads(json.dumps(json_safe(problem), default=str))


def require_known(version: int, name: str) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this tadist reads up to "
            f"{FORMAT_VERSION}; install a newer release"
        )


def packed(table: pa.Table) -> np.ndarray:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def unpacked(content: np.ndarray) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(content)).read_all()


def _discovered(model: Model) -> str | None:
    if not isinstance(model, SimulatedModel) or model.is_listed:
        return None
    from tadist._sampling.written_states import written

    return written(model, model.own_states)


def _grown(job: Job, discovered: str) -> Model:
    from tadist._sampling.catalogue import Catalogue

    assert isinstance(job.model, SimulatedModel)
    catalogue = Catalogue(job.model, job.options.goal)
    catalogue.add_written(discovered)
    return catalogue.grown_model()[0]


def _entries(job: Job) -> int:
    parts = (part.rows for _, part in job.model.storage.action_chunks())
    return sum(len(rows.successor) + len(rows.cost) for rows in parts)
