"""Snapshots between two processes: small ones through a socket, large ones in shared memory.

The shared memory has no name. Its descriptor crosses the socket, so the system frees it however
the processes end.
"""

import mmap
import os
import socket
import struct
import tempfile
from typing import BinaryIO

import pyarrow as pa

from tadist._errors import RunError
from tadist._exchange.snapshot import Snapshot

# A message this small fits the socket's buffer, so sending never waits for a stopped process.
SMALL_BYTES = 1 << 16
_LENGTH = struct.Struct("q")


class Parcel:
    """A snapshot that is ready to be sent, to one process or to many."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.file: BinaryIO | None = None
        if snapshot.nbytes <= SMALL_BYTES:
            buffer = snapshot.to_buffer()
            if buffer.size <= SMALL_BYTES:
                self.data = _LENGTH.pack(buffer.size) + buffer
                return
        try:
            self.file = _nameless_file()
            snapshot.write(self.file)
            self.file.flush()
        except OSError as error:
            raise RunError(f"cannot share {snapshot.nbytes:,} bytes: {error.strerror}") from error
        self.data = _LENGTH.pack(self.file.tell())

    def close(self) -> None:
        if self.file:
            self.file.close()


def socket_pair() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    for end in ends:
        end.settimeout(None)  # whatever `socket.setdefaulttimeout` says
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * SMALL_BYTES)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * SMALL_BYTES)
    return ends


def send(channel: socket.socket, parcel: Parcel) -> None:
    if parcel.file:
        socket.send_fds(channel, [parcel.data], [parcel.file.fileno()])
    else:
        channel.sendall(parcel.data)


def receive(channel: socket.socket) -> Snapshot:
    """The next snapshot. Raises `ConnectionError` once the other process is gone."""
    header, descriptors, _, _ = socket.recv_fds(channel, _LENGTH.size, 1)
    (length,) = _LENGTH.unpack(header + _read(channel, _LENGTH.size - len(header)))
    if not descriptors:
        return Snapshot.from_buffer(_read(channel, length))
    try:
        memory = mmap.mmap(descriptors[0], length, access=mmap.ACCESS_READ)
    finally:
        os.close(descriptors[0])
    return Snapshot.from_buffer(pa.py_buffer(memory))


def _read(channel: socket.socket, length: int) -> bytes:
    data = b""
    while len(data) < length:
        if not (more := channel.recv(length - len(data))):
            raise ConnectionResetError
        data += more
    return data


def _nameless_file() -> BinaryIO:
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("tadist"), "r+b")
    return tempfile.TemporaryFile()
