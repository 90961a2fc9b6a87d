"""The one message format: an Arrow record batch with a versioned schema."""

import json
import struct
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache, cached_property, lru_cache
from importlib import import_module
from operator import attrgetter
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from tadist._errors import RunError

SCHEMA_VERSION = 2
_PLAIN = {str, int, float, bool, type(None)}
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

    @property
    def _schema(self) -> tuple[pa.Schema, bytes]:
        return _schema_of(*(array.dtype for array in self._parts[1]), np.dtype(np.uint8))

    def to_batch(self) -> pa.RecordBatch:
        values, arrays = self._parts
        header = _ENCODER.encode([SCHEMA_VERSION, self.kind, self.version, values]).encode()
        columns = [*map(_column, arrays), _column(np.frombuffer(header, np.uint8))]
        return pa.RecordBatch.from_arrays(columns, schema=self._schema[0])

    @classmethod
    def from_batch(cls, batch: pa.RecordBatch) -> "Snapshot":
        sizes: list[int] = []

        def rebuilt(entry: dict[str, Any]) -> Any:
            if "@column" in entry:
                # A copy, because Arrow's memory is read-only and kernels take writable arrays.
                values = batch.column(entry["@column"]).values
                array = np.array(values.to_numpy(zero_copy_only=False)).reshape(entry["shape"])
                sizes.append(array.nbytes)
                return array
            return named(entry["@type"])(*entry["values"]) if "@type" in entry else entry

        header = batch.column(-1).values.buffers()[1].to_pybytes()
        if not header.startswith(b"[%d," % SCHEMA_VERSION):
            raise RunError("a message is from another tadist; install the same release everywhere")
        _, kind, version, values = json.loads(header.decode(), object_hook=rebuilt)
        snapshot = cls(kind, values, version)
        vars(snapshot)["nbytes"] = sum(sizes)
        return snapshot

    def write(self, sink: BinaryIO | pa.NativeFile) -> None:
        """Write an Arrow stream, straight from the arrays' own memory."""
        batch = self.to_batch()
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write_batch(batch)

    def to_buffer(self) -> bytes:
        """The same stream. Schemas are kept, as they would take most of a small message's time."""
        return self._schema[1] + self.to_batch().serialize()

    @classmethod
    def from_buffer(cls, buffer: pa.Buffer | bytes) -> "Snapshot":
        view = memoryview(buffer)
        end = 8 + int.from_bytes(view[4:8], "little")  # of the stream's first message
        return cls.from_batch(pa.ipc.read_record_batch(view[end:], _read_schema(bytes(view[:end]))))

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
    kind, list_kind = _types(flat.dtype)
    if flat.dtype.kind in "iuf" and flat.dtype.isnative:
        values = pa.Array.from_buffers(kind, flat.size, [None, pa.py_buffer(flat)], 0)
    else:
        values = pa.array(flat, kind)
    ends = pa.py_buffer(_ENDS.pack(0, flat.size))
    return pa.Array.from_buffers(list_kind, 1, [None, ends], 0, children=[values])


@cache
def _types(dtype: np.dtype) -> tuple[pa.DataType, pa.DataType]:
    kind = pa.from_numpy_dtype(dtype)
    return kind, pa.large_list(kind)


@lru_cache(1000)
def _schema_of(*dtypes: np.dtype) -> tuple[pa.Schema, bytes]:
    schema = pa.schema((str(number), _types(each)[1]) for number, each in enumerate(dtypes))
    return schema, schema.serialize().to_pybytes()


@lru_cache(1000)
def _read_schema(message: bytes) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(message))
