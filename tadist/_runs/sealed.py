"""Named arrays and plain values as one Arrow IPC file, with a version and a checksum.

The file has one row. Each array is a list column, and the rest is JSON in the schema's metadata.
"""

import hashlib
import json
import re
from typing import Any

import numpy as np
import pyarrow as pa

# The checksum is that of the file with zeros in the checksum's place. So it covers every byte,
# and is checked before Arrow parses any. Later versions must keep this, and the version's key.
_BLANK = b"tadist-sha256:" + b"0" * 64
_CHECKSUM = re.compile(b"tadist-sha256:[0-9a-f]{64}")
_VERSION_KEY = b"checkpoint_version"


class DamagedError(Exception):
    """A file is not what was written."""


def seal(entries: dict[str, Any], version: int) -> bytes:
    arrays = {name: each for name, each in entries.items() if isinstance(each, np.ndarray)}
    header = {
        "shapes": {name: array.shape for name, array in arrays.items()},
        "values": {name: each for name, each in entries.items() if name not in arrays},
    }
    metadata = {
        b"tadist": json.dumps(header, default=np.generic.item),
        _VERSION_KEY: str(version),
        b"checksum": _BLANK,
    }
    columns = [pa.LargeListArray.from_arrays([0, a.size], a.ravel()) for a in arrays.values()]
    batch = pa.RecordBatch.from_arrays(columns, list(arrays), metadata=metadata)
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_file(sink, batch.schema, options=options) as file:
        file.write_batch(batch)
    content = sink.getvalue().to_pybytes()
    return content.replace(_BLANK, _checksum(content))


def checked_version(content: bytes) -> int:
    stamp = _CHECKSUM.search(content)
    if not stamp or stamp[0] != _checksum(content.replace(stamp[0], _BLANK)):
        raise DamagedError
    return int(pa.ipc.open_file(content).schema.metadata[_VERSION_KEY])


def unseal(content: bytes) -> dict[str, Any]:
    """For a file whose `checked_version` is known."""
    batch = pa.ipc.open_file(content).get_batch(0)
    header = json.loads(batch.schema.metadata[b"tadist"])
    return header["values"] | {
        name: batch[name].values.to_numpy(zero_copy_only=False, writable=True).reshape(shape)
        for name, shape in header["shapes"].items()
    }


def _checksum(content: bytes) -> bytes:
    return b"tadist-sha256:" + hashlib.sha256(content).hexdigest().encode()
