"""Compressed files and archives. They are opened in memory, and only up to a limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from tadist._errors import InputError
from tadist._formats.files import MAX_FILE_BYTES, read_bytes

# Data may expand by this much, plus this many times the compressed bytes read so far.
FREE_BYTES = 1 << 28
MAX_RATIO = 200
_MAX_MEMBERS = 10_000
_MAX_LAYERS = 3

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
DAMAGE = (
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,  # an encrypted member, or an unknown method
    ValueError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)

Members = dict[str, bytes]


def read_content(path: str) -> bytes | Members:
    """A file without its compression. An archive of one file is that file; a workbook stays."""
    data = read_bytes(path)
    stored = len(data)
    for _ in range(_MAX_LAYERS + 1):
        try:
            inner = _unwrap(data, path, stored / max(1, len(data)))
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"{path} is damaged or cut short: {error}") from None
        if inner is None:
            return data
        if isinstance(inner, dict):
            if len(inner) != 1 or "index.json" in inner:
                return inner
            (inner,) = inner.values()
        data = inner
    raise InputError(f"{path} has more than {_MAX_LAYERS} layers of compression")


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _unwrap(data: bytes, path: str, stored_share: float) -> bytes | Members | None:
    def allow(size: int, consumed: int) -> None:
        if size > min(FREE_BYTES + MAX_RATIO * consumed * stored_share, MAX_FILE_BYTES):
            raise InputError(
                f"{path} expands beyond the limit of {FREE_BYTES >> 20} MiB plus {MAX_RATIO} "
                "times its size; if it is genuine, decompress it first"
            )

    for magic, decompressor in _DECOMPRESSORS.items():
        if re.match(magic, data):
            source, expanded = io.BytesIO(data), io.BytesIO()
            with decompressor(source) as stream:
                while piece := stream.read(1 << 22):
                    expanded.write(piece)
                    allow(expanded.tell(), source.tell())
            return expanded.getvalue()
    if is_zip(data):
        return _unzip(data, lambda size: allow(size, len(data)))
    if data[257:262] == b"ustar" and data[262:263] in b"\0 " and b"\0" in data[:257]:
        return _untar(data, path)
    return None


def _unzip(data: bytes, allow: Callable[[int], None]) -> Members | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        allow(sum(entry.file_size for entry in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            return None
        return {
            entry.filename: archive.open(entry).read(entry.file_size + 1)
            for entry in archive.infolist()
            if not entry.filename.endswith("/") and not _is_litter(entry.filename)
        }


def _untar(data: bytes, path: str) -> Members:
    members = {}
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        for count, entry in enumerate(archive):
            if count >= _MAX_MEMBERS:
                raise InputError(f"{path} holds more than {_MAX_MEMBERS:,} files")
            if entry.issparse() or not 0 <= entry.size <= len(data) - entry.offset_data:
                raise InputError(f"{path} is damaged or cut short at its member {entry.name!r}")
            if entry.isfile() and not _is_litter(entry.name):
                content = data[entry.offset_data : entry.offset_data + entry.size]
                members[entry.name.removeprefix("./")] = content
    return members


def _is_litter(name: str) -> bool:
    """macOS adds such members to the archives it makes."""
    return name.rpartition("/")[2].startswith(("._", ".DS_Store"))
