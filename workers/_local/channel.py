"""Snapshots between two processes: small ones through a socket, large ones in shared memory.

The shared memory has no name. Its descriptor crosses the socket, so the system frees it however
the processes end.
"""

import mmap
import os
import socket
import struct
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO

import pyarrow as pa

from tadist._errors import RunError
from tadist._exchange.snapshot import Snapshot

# A message this small fits the socket's buffer, so sending never waits for a stopped process.
SMALL_BYTES = 1 << 16
_MOST_KEPT_BYTES = 1 << 26
_LENGTH = struct.Struct("q")
_MAP_FLAGS = getattr(mmap, "MAP_SHARED", 0) | getattr(mmap, "MAP_POPULATE", 0)


def socket_pair() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    for end in ends:
        end.settimeout(None)  # whatever `socket.setdefaulttimeout` says
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * SMALL_BYTES)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * SMALL_BYTES)
    return ends


class Channel:
    """One end. The two ends take turns, so a message has been read before the next is written.

    Fresh pages cost more than the copy into them, so the memory of a message is kept for the
    next, if it is of a kind that recurs.
    """

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._memory: BinaryIO | None = None
        self._large_kinds: set[str] = set()

    def send(self, snapshot: Snapshot, also_to: Iterable["Channel"] = ()) -> None:
        """A process that is gone gets nothing, and shows that in `receive`."""
        data, descriptors = self._encode(snapshot)
        for channel in (self, *also_to):
            with suppress(ConnectionError):
                if descriptors:
                    socket.send_fds(channel.socket, [data], descriptors)
                else:
                    channel.socket.sendall(data)
        if descriptors:
            if snapshot.kind not in self._large_kinds or snapshot.nbytes > _MOST_KEPT_BYTES:
                self._drop_memory()
            self._large_kinds.add(snapshot.kind)

    def receive(self) -> Snapshot:
        """The next snapshot. Raises `EOFError` once the other process is gone."""
        try:
            header, descriptors, _, _ = socket.recv_fds(self.socket, _LENGTH.size, 1)
            (length,) = _LENGTH.unpack(header + self._read(_LENGTH.size - len(header)))
            if length <= SMALL_BYTES:
                return Snapshot.from_buffer(self._read(length))
        except ConnectionError as error:
            raise EOFError from error
        if not descriptors:
            raise RunError("cannot receive a message: too many open files (see `ulimit -n`)")
        try:
            memory = mmap.mmap(descriptors[0], length, _MAP_FLAGS, mmap.PROT_READ)
        except OSError as error:
            raise MemoryError(f"cannot map a message of {length:,} bytes") from error
        finally:
            os.close(descriptors[0])
        return Snapshot.from_buffer(pa.py_buffer(memory))

    def close(self) -> None:
        self.socket.close()
        self._drop_memory()

    def _encode(self, snapshot: Snapshot) -> tuple[bytes, list[int]]:
        if snapshot.nbytes <= SMALL_BYTES:
            buffer = snapshot.to_buffer()
            if buffer.size <= SMALL_BYTES:
                return _LENGTH.pack(buffer.size) + buffer, []
        try:
            memory = self._memory = self._memory or _nameless_file()
            memory.seek(0)
            snapshot.write(memory)
            memory.flush()
        except OSError as error:
            raise RunError(f"cannot share {snapshot.nbytes:,} bytes: {error.strerror}") from error
        return _LENGTH.pack(memory.tell()), [memory.fileno()]

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            if not (more := self.socket.recv(length - len(data))):
                raise EOFError
            data += more
        return data

    def _drop_memory(self) -> None:
        if self._memory:
            self._memory.close()
            self._memory = None


def _nameless_file() -> BinaryIO:
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("tadist"), "r+b")
    return tempfile.TemporaryFile()
