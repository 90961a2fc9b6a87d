"""The one message format: an Arrow record batch with a versioned schema."""

import json
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from tadist._errors import RunError

SCHEMA_VERSION = 1
_ENCODER = json.JSONEncoder(default=np.generic.item)


@dataclass(frozen=True)
class Snapshot:
    """Named arrays and plain values.

    In Arrow it is a batch of one row: each NumPy array is a list column, and everything else is
    JSON in the schema's metadata. `version` ties a reply to its request, so that a late reply
    from a replaced worker can be dropped.
    """

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    version: int = 0

    def to_batch(self) -> pa.RecordBatch:
        arrays = {k: v for k, v in self.fields.items() if isinstance(v, np.ndarray)}
        header = {
            "schema_version": SCHEMA_VERSION,
            "kind": self.kind,
            "version": self.version,
            "shapes": {name: array.shape for name, array in arrays.items()},
            "values": {k: v for k, v in self.fields.items() if k not in arrays},
        }
        columns = [_column(array) for array in arrays.values()]
        metadata = {"tadist": _ENCODER.encode(header)}
        return pa.RecordBatch.from_arrays(columns, list(arrays), metadata=metadata)

    @classmethod
    def from_batch(cls, batch: pa.RecordBatch) -> "Snapshot":
        header = json.loads(batch.schema.metadata[b"tadist"])
        if header["schema_version"] != SCHEMA_VERSION:
            raise RunError(
                f"a snapshot has schema version {header['schema_version']}, but this tadist reads "
                f"version {SCHEMA_VERSION}; install the same release everywhere"
            )
        fields = header["values"]
        for name, shape in header["shapes"].items():
            # A copy, because Arrow's memory is read-only and kernels take writable arrays.
            values = batch[name].values.to_numpy(zero_copy_only=False, writable=True)
            fields[name] = values.reshape(shape)
        return cls(header["kind"], fields, header["version"])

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
        return sum(v.nbytes for v in self.fields.values() if isinstance(v, np.ndarray))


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
