"""The one message format: an Arrow record batch with a versioned schema."""

import json
import struct
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from operator import attrgetter
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from tadist._errors import RunError

SCHEMA_VERSION = 2
_PLAIN = {str, int, float, bool, type(None)}
_SMALL = pa.schema({"cells": pa.binary()})
_SMALL_START = _SMALL.serialize().to_pybytes()
_ENDS = struct.Struct("qq")
_ENCODER = json.JSONEncoder(default=np.generic.item)


class Parcel(NamedTuple):
    """A large reply that the coordinator only hands on, as the last argument of another call.

    A pool may keep the array where it is, and give the coordinator a reference in its place.
    """

    content: Any
    nbytes: int


@dataclass(frozen=True)
class Snapshot:
    """Named arrays and plain values.

    In Arrow it is a batch of one row: each NumPy array, however deep it lies in tuples, lists or
    dataclasses, is a list column. Everything else is JSON, in the last column. `version` ties a
    reply to its request, so that a late reply from a replaced worker can be dropped.

    A small one goes as one column of bytes, with a row for each of those, which takes half as long.
    """

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    version: int = 0

    @cached_property
    def _parts(self) -> tuple[Any, list[np.ndarray]]:
        arrays: list[np.ndarray] = []
        return _without_arrays(self.fields, arrays), arrays

    @property
    def parcel(self) -> Parcel | None:
        calls = self.fields.get("calls")
        last = (None, *calls[-1].arguments)[-1] if calls else self.fields.get("reply")
        return last if isinstance(last, Parcel) else None

    def with_parcel(self, content: Any) -> "Snapshot":
        """The same, with another content in its parcel."""
        assert self.parcel
        parcel = self.parcel._replace(content=content)
        if "calls" not in self.fields:
            return replace(self, fields=self.fields | {"reply": parcel})
        *earlier, last = self.fields["calls"]
        last = last._replace(arguments=(*last.arguments[:-1], parcel))
        return replace(self, fields={"calls": [*earlier, last]})

    def to_batch(self) -> pa.RecordBatch:
        columns = [*map(_column, self._parts[1]), _column(np.frombuffer(self._header(), np.uint8))]
        return pa.RecordBatch.from_arrays(columns, [*map(str, range(len(columns)))])

    @classmethod
    def from_batch(cls, batch: pa.RecordBatch) -> "Snapshot":
        return cls._from_cells([each.values.to_numpy(zero_copy_only=False) for each in batch])

    def _header(self) -> bytes:
        return _ENCODER.encode([SCHEMA_VERSION, self.kind, self.version, self._parts[0]]).encode()

    @classmethod
    def _from_cells(cls, cells: list[Any]) -> "Snapshot":
        def rebuilt(entry: dict[str, Any]) -> Any:
            if "@array" in entry:
                number, dtype, shape = entry["@array"]
                # A copy, because Arrow's memory is read-only and kernels take writable arrays.
                return np.ndarray(shape, dtype, cells[number]).copy()
            return named(entry["@type"])(*entry["values"]) if "@type" in entry else entry

        header = bytes(cells.pop())
        if not header.startswith(b"[%d," % SCHEMA_VERSION):
            raise RunError("a message is from another tadist; install the same release everywhere")
        _, kind, version, values = json.loads(header.decode(), object_hook=rebuilt)
        snapshot = cls(kind, values, version)
        vars(snapshot)["nbytes"] = sum(memoryview(cell).nbytes for cell in cells)
        return snapshot

    def write(self, sink: BinaryIO | pa.NativeFile) -> None:
        """Write an Arrow stream, straight from the arrays' own memory."""
        batch = self.to_batch()
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write_batch(batch)

    def to_buffer(self) -> bytes:
        """The stream of a small one."""
        cells = pa.array(
            [*(each.tobytes() for each in self._parts[1]), self._header()], pa.binary()
        )
        return _SMALL_START + pa.RecordBatch.from_arrays([cells], schema=_SMALL).serialize()

    @classmethod
    def from_buffer(cls, buffer: pa.Buffer | bytes) -> "Snapshot":
        if not (isinstance(buffer, bytes) and buffer.startswith(_SMALL_START)):
            return cls.from_batch(pa.ipc.open_stream(buffer).read_next_batch())
        batch = pa.ipc.read_record_batch(memoryview(buffer)[len(_SMALL_START) :], _SMALL)
        return cls._from_cells(batch.column(0).to_pylist())

    @cached_property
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
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"@array": (len(arrays) - 1, value.dtype.str, value.shape)}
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
    kind = pa.from_numpy_dtype(flat.dtype)
    if flat.dtype.kind in "iuf" and flat.dtype.isnative:
        values = pa.Array.from_buffers(kind, flat.size, [None, pa.py_buffer(flat)], 0)
    else:
        values = pa.array(flat, kind)
    ends = pa.py_buffer(_ENDS.pack(0, flat.size))
    return pa.Array.from_buffers(pa.large_list(kind), 1, [None, ends], 0, children=[values])
