"""A checkpoint: the progress snapshot and the run's settings, as one Arrow IPC file."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import pyarrow as pa

from tadist._arrays import Ints
from tadist._coordinator.options import Options
from tadist._coordinator.progress import Progress
from tadist._errors import InputError
from tadist._exchange.snapshot import Snapshot
from tadist._secrets import without_secrets

FORMAT_VERSION = 1

# The checksum is that of the file with zeros in the checksum's place. So it covers every byte,
# and is checked before Arrow parses any. Later versions must keep this, and the version's key.
_BLANK = b"tadist-sha256:" + b"0" * 64
_CHECKSUM = re.compile(b"tadist-sha256:[0-9a-f]{64}")
_VERSION_KEY = b"checkpoint_version"


class DamagedError(Exception):
    """A file is not what was written."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What is being solved, and how."""

    model_name: str
    model_reference: str | None  # None for a model that was built in memory
    model_has_rewards: bool
    fingerprint: str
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
        snapshot = self.progress.to_snapshot()
        public = self.settings.with_uris(without_secrets)
        settings = vars(public) | {"options": asdict(public.options)}
        fields = snapshot.fields | {f"run.{name}": value for name, value in settings.items()}
        batch = replace(snapshot, fields=fields).to_batch()
        stamps = {_VERSION_KEY: str(FORMAT_VERSION), b"checksum": _BLANK}
        batch = batch.replace_schema_metadata(batch.schema.metadata | stamps)
        sink = pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with pa.ipc.new_file(sink, batch.schema, options=options) as file:
            file.write_batch(batch)
        content = sink.getvalue().to_pybytes()
        return content.replace(_BLANK, _checksum(content))

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "Checkpoint":
        stamp = _CHECKSUM.search(content)
        if not stamp or stamp[0] != _checksum(content.replace(stamp[0], _BLANK)):
            raise DamagedError
        file = pa.ipc.open_file(content)
        version = int(file.schema.metadata[_VERSION_KEY])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{name} has format version {version}, and this tadist reads up to "
                f"{FORMAT_VERSION}; install a newer release"
            )
        snapshot = Snapshot.from_batch(file.get_batch(0))
        settings = {k[4:]: v for k, v in snapshot.fields.items() if k.startswith("run.")}
        settings["options"] = Options(**settings["options"])
        settings["model_name"] = without_secrets(settings["model_name"])  # 0.1.0 kept its key
        return cls(Settings(**settings), Progress.from_snapshot(snapshot))


def _checksum(content: bytes) -> bytes:
    return b"tadist-sha256:" + hashlib.sha256(content).hexdigest().encode()
