"""A checkpoint: a run's settings and progress, and the names under which they are stored."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from tadist._arrays import Ints
from tadist._core.options import Options
from tadist._core.progress import HistoryEntry, Progress
from tadist._errors import InputError
from tadist._runs.sealed import checked_version, seal, unseal
from tadist._secrets import without_secrets

FORMAT_VERSION = 4

# Stored name: Python field. The left side is the format, so rename only on the right.
_SETTINGS = {
    "model.name": "model_name",
    "model.reference": "model_reference",
    "model.has_rewards": "model_has_rewards",
    "model.fingerprint": "fingerprint",
    "model.digests": "digests",
    "partitioner": "partitioner",
    "command": "command",
}
_OPTIONS = {
    "partitions": "partitions",
    "schedule": "schedule",
    "maximize": "maximize",
    "discount": "discount",
    "method": "method",
    "evaluator": "evaluator",
    "estimator": "estimator",
    "sampling": "sampling",
    "ratios": "ratios",
    "transitions": "transitions",
    "seed": "seed",
    "tolerance": "tolerance",
    "max_rounds": "max_rounds",
    "time_limit": "time_limit",
    "memory_limit": "memory_limit",
    "target": "target",
    "stationary": "stationary",
    "exact": "exact",
    "total": "total",
    "goal": "goal",
    "horizon": "horizon",
    "terminal_cost": "terminal_cost",
    "measures": "measures",
    "constraints": "constraints",
}
_PROGRESS = {
    "policy": "policy",
    "round": "round",
    "block": "block",
    "unchanged": "unchanged",
    "restarts": "restarts",
}
_HISTORY = {"round": "round", "block": "block", "eta": "eta", "changed": "changed", "gap": "gap"}
_METHOD = "method."  # before the names that a method gives to its own state


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is being solved, and how."""

    model_name: str
    model_reference: str | None  # None for a model that was built in memory
    model_has_rewards: bool
    fingerprint: str
    digests: dict[str, str] = field(default_factory=dict)  # of the measures and the goal in use
    options: Options
    partitioner: str | Ints
    command: dict[str, Any]  # the command's backend, workers, address and output

    def with_uris(self, change: Callable[[str], str]) -> "Settings":
        """These settings with `change` made to each text that can hold a URI."""
        command = {k: change(v) if isinstance(v, str) else v for k, v in self.command.items()}
        reference = self.model_reference and change(self.model_reference)
        return replace(self, model_reference=reference, command=command)


@dataclass(frozen=True)
class Checkpoint:
    settings: Settings
    progress: Progress

    def to_bytes(self) -> bytes:
        settings, progress = self.settings.with_uris(without_secrets), self.progress
        entries = _stored(settings, _SETTINGS) | _stored(progress, _PROGRESS)
        entries["options"] = _stored(settings.options, _OPTIONS)
        entries["history"] = [_stored(entry, _HISTORY) for entry in progress.history]
        entries |= {_METHOD + name: value for name, value in progress.method_state.items()}
        return seal(entries, FORMAT_VERSION)

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "Checkpoint":
        version = checked_version(content)
        if version > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {version}, and this tadist reads up to "
                f"{FORMAT_VERSION}; install a newer release"
            )
        entries = _from_version_1(unseal(content)) if version == 1 else unseal(content)
        entries["model.name"] = without_secrets(entries["model.name"])  # 0.1.0 kept its key
        # Options may be added within a version. To ignore one could solve another problem.
        if unknown := sorted(entries["options"].keys() - _OPTIONS):
            raise InputError(f"{name} has the unknown option {unknown[0]}; install a newer release")
        options = Options(**_fields(entries["options"], _OPTIONS))
        progress = Progress(
            **_fields(entries, _PROGRESS),
            history=[HistoryEntry(**_fields(entry, _HISTORY)) for entry in entries["history"]],
            method_state={
                key.removeprefix(_METHOD): value
                for key, value in entries.items()
                if key.startswith(_METHOD)
            },
        )
        return cls(Settings(**_fields(entries, _SETTINGS), options=options), progress)


def _stored(source: object, names: dict[str, str]) -> dict[str, Any]:
    return {stored: getattr(source, field) for stored, field in names.items()}


def _fields(entries: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    """A field that is newer than the file keeps its default."""
    return {field: entries[stored] for stored, field in names.items() if stored in entries}


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    columns = "round", "block", "eta", "changed", "gap"
    return old | {
        "model.name": old["run.model_name"],
        "model.reference": old["run.model_reference"],
        "model.has_rewards": old["run.model_has_rewards"],
        "model.fingerprint": old["run.fingerprint"],
        "partitioner": old["run.partitioner"],
        "command": old["run.command"],
        "options": old["run.options"],
        "unchanged": 0 if old["block_changed"] else old["unchanged"],
        "history": [dict(zip(columns, entry, strict=True)) for entry in old["history"]],
    }
