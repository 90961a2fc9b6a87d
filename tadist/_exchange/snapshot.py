"""The one message format: an Arrow record batch with a versioned schema."""

import json
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from operator import attrgetter
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from tadist._errors import RunError

SCHEMA_VERSION = 2
_ENCODER = json.JSONEncoder(default=np.generic.item)


@dataclass(frozen=True)
class Snapshot:
    """Named arrays and plain values.

    In Arrow it is a batch of one row: each NumPy array, however deep it lies in tuples, lists or
    dataclasses, is a list column. Everything else is JSON in the schema's metadata. `version` ties
    a reply to its request, so that a late reply from a replaced worker can be dropped.
    """

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    version: int = 0

    @cached_property
    def _parts(self) -> tuple[Any, list[np.ndarray]]:
        arrays: list[np.ndarray] = []
        return _without_arrays(self.fields, arrays), arrays

    def to_batch(self) -> pa.RecordBatch:
        values, arrays = self._parts
        header = [SCHEMA_VERSION, self.kind, self.version, values]
        names, metadata = [*map(str, range(len(arrays)))], {"tadist": _ENCODER.encode(header)}
        return pa.RecordBatch.from_arrays([*map(_column, arrays)], names, metadata=metadata)

    @classmethod
    def from_batch(cls, batch: pa.RecordBatch) -> "Snapshot":
        def rebuilt(entry: dict[str, Any]) -> Any:
            if "@column" in entry:
                # A copy, because Arrow's memory is read-only and kernels take writable arrays.
                values = batch.column(entry["@column"]).values
                return values.to_numpy(zero_copy_only=False, writable=True).reshape(entry["shape"])
            return named(entry["@type"])(*entry["values"]) if "@type" in entry else entry

        header = batch.schema.metadata[b"tadist"]
        if not header.startswith(b"[%d," % SCHEMA_VERSION):
            raise RunError("a message is from another tadist; install the same release everywhere")
        _, kind, version, values = json.loads(header, object_hook=rebuilt)
        return cls(kind, values, version)

    def write(self, sink: BinaryIO | pa.NativeFile) -> None:
        """Write an Arrow stream, straight from the arrays' own memory."""
        batch = self.to_batch()
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write_batch(batch)

    def to_buffer(self) -> pa.Buffer:
        sink = pa.BufferOutputStream()
        self.write(sink)
        return sink.getvalue()

    @classmethod
    def from_buffer(cls, buffer: pa.Buffer | bytes | memoryview) -> "Snapshot":
        return cls.from_batch(pa.ipc.open_stream(buffer).read_next_batch())

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._parts[1])


def name_of(defined: Any) -> str:
    return f"{defined.__module__}:{defined.__qualname__}"


@cache
def named(name: str) -> Any:
    """The class or function of tadist's that has this `name_of`."""
    module, _, path = name.partition(":")
    if not module.startswith("tadist."):
        raise RunError(f"a message names {name}, which is no part of tadist")
    return attrgetter(path)(import_module(module))


def _without_arrays(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"@column": len(arrays) - 1, "shape": value.shape}
    if isinstance(value, dict):
        return {key: _without_arrays(each, arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        values = [_without_arrays(each, arrays) for each in value]
    elif is_dataclass(value):
        values = [_without_arrays(getattr(value, each.name), arrays) for each in fields(value)]
    else:
        return value
    return (
        values
        if type(value) in (list, tuple)
        else {"@type": name_of(type(value)), "values": values}
    )


def _column(array: np.ndarray) -> pa.Array:
    """A list column of one row. Numbers keep their memory, and skip `pa.array`'s checks."""
    flat = np.ascontiguousarray(array).reshape(-1)
    if flat.dtype.kind in "iuf" and flat.dtype.isnative:
        kind = pa.from_numpy_dtype(flat.dtype)
        values = pa.Array.from_buffers(kind, flat.size, [None, pa.py_buffer(flat)])
    else:
        values = pa.array(flat)
    ends = pa.py_buffer(np.array([0, flat.size], np.int64))
    return pa.Array.from_buffers(pa.large_list(values.type), 1, [None, ends], children=[values])
