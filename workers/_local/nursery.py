"""The process that imports the libraries once, forks the workers, and ends them all.

It is a fresh interpreter, so the user's script is never imported again and needs no `__main__`
guard. Its workers share the libraries' memory, and a replacement takes milliseconds.
"""

import ctypes
import os
import select
import signal
import socket
import struct
import sys
import traceback

from tadist._exchange.host import Host
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import answer, report
from tadist.workers._local.channel import Channel
from tadist.workers._preload import preload

ORDER = struct.Struct("q")
"""A worker's number. With a socket attached it means start, and without one, kill."""
HELLO = "hello"
_PR_SET_PDEATHSIG = 1


def main(descriptor: int, coordinator: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # printing from the background is allowed
    preload()
    control = socket.socket(fileno=descriptor)
    children: dict[int, int] = {}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        # A fork of the coordinator may keep the socket open, so its end alone is not enough.
        while os.getppid() == coordinator:
            if select.select([control], [], [], 0.5)[0] and not _obey(control, children):
                break
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        _kill(list(children.values()))
        os._exit(0)


def _obey(control: socket.socket, children: dict[int, int]) -> bool:
    order, descriptors, _, _ = socket.recv_fds(control, ORDER.size, 1)
    if not order:
        return False
    (worker,) = ORDER.unpack(order)
    if worker in children:
        _kill([children.pop(worker)])
    for descriptor in descriptors:
        with socket.socket(fileno=descriptor) as end:
            children[worker] = _fork(end, control)
    return True


def _kill(pids: list[int]) -> None:
    for pid in pids:
        os.kill(pid, signal.SIGKILL)
    for pid in pids:
        os.waitpid(pid, 0)


def _fork(end: socket.socket, control: socket.socket) -> int:
    if pid := os.fork():
        return pid
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        control.close()
        end.set_inheritable(False)  # a program that a model runs would hide this worker's death
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        _serve(Channel(end))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _serve(channel: Channel) -> None:
    host = Host()
    channel.send(Snapshot(HELLO, {"pid": os.getpid()}))
    while True:
        try:
            channel.send(answer(host, channel.receive()))
        except EOFError:
            return
        except Exception as error:  # no memory for a message, or a reply that Arrow cannot hold
            channel.send(report(error))
