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

SMALL_BYTES = 1 << 16
_MOST_KEPT_BYTES = 1 << 26
# The sender alone decides where a message goes, and says so: its length, and whether it is shared.
_HEADER = struct.Struct("q?")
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

    On a socket that does not block, nothing here waits for the other process, whatever its state.
    """

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self._memory: BinaryIO | None = None
        self._large_kinds: set[str] = set()
        # What goes through the socket must fit its buffer, which the system may have kept small.
        self._room = min(SMALL_BYTES, end.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) // 4)
        self._arrived = b""
        self._descriptors: list[int] = []

    def send(self, snapshot: Snapshot, also_to: Iterable["Channel"] = ()) -> None:
        """A process that is gone gets nothing, and shows that in `receive`."""
        try:
            data, descriptors = self._encode(snapshot)
            for channel in (self, *also_to):
                channel._write(data, descriptors)
        except OSError as error:
            raise RunError(f"cannot send {snapshot.nbytes:,} bytes: {error.strerror}") from error
        if descriptors:
            if snapshot.kind not in self._large_kinds or snapshot.nbytes > _MOST_KEPT_BYTES:
                self._drop_memory()
            self._large_kinds.add(snapshot.kind)

    def receive(self) -> Snapshot:
        """The next snapshot. Raises `EOFError` once the other process is gone.

        After a `BlockingIOError`, the next call goes on with what has arrived so far.
        """
        self._read_up_to(_HEADER.size)
        length, is_shared = _HEADER.unpack_from(self._arrived)
        if not is_shared:
            self._read_up_to(_HEADER.size + length)
        data, self._arrived = self._arrived[_HEADER.size :], b""
        return Snapshot.from_buffer(self._mapped(length) if is_shared else data)

    def close(self) -> None:
        self.socket.close()
        self._drop_memory()
        while self._descriptors:
            os.close(self._descriptors.pop())

    def _encode(self, snapshot: Snapshot) -> tuple[bytes, list[int]]:
        if snapshot.nbytes <= self._room:
            buffer = snapshot.to_buffer()
            if len(buffer) <= self._room:
                return _HEADER.pack(len(buffer), False) + buffer, []
        memory = self._memory = self._memory or _nameless_file()
        memory.seek(0)
        snapshot.write(memory)
        memory.flush()
        return _HEADER.pack(memory.tell(), True), [memory.fileno()]

    def _write(self, data: bytes, descriptors: list[int]) -> None:
        with suppress(ConnectionError):
            if descriptors:
                socket.send_fds(self.socket, [data], descriptors)
            else:
                self.socket.sendall(data)

    def _read_up_to(self, length: int) -> None:
        while missing := max(0, length - len(self._arrived)):
            try:
                more, descriptors, _, _ = socket.recv_fds(self.socket, missing, 1)
            except ConnectionError as error:
                raise EOFError from error
            if not more:
                raise EOFError
            self._arrived += more
            self._descriptors += descriptors

    def _mapped(self, length: int) -> pa.Buffer:
        if not self._descriptors:
            raise RunError("cannot receive a message: too many open files (see `ulimit -n`)")
        descriptor = self._descriptors.pop()
        try:
            return pa.py_buffer(mmap.mmap(descriptor, length, _MAP_FLAGS, mmap.PROT_READ))
        except OSError as error:
            raise MemoryError(f"cannot map a message of {length:,} bytes") from error
        finally:
            os.close(descriptor)

    def _drop_memory(self) -> None:
        if self._memory:
            self._memory.close()
            self._memory = None


def _nameless_file() -> BinaryIO:
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("tadist"), "r+b")
    return tempfile.TemporaryFile()
