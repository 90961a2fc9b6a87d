"""The pool of local processes."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
import weakref
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tadist._cores import thread_limits, usable_cores
from tadist._errors import InputError, RunError
from tadist._exchange.snapshot import Snapshot
from tadist.workers._local.channel import Channel, socket_pair
from tadist.workers._local.nursery import HELLO, ORDER
from tadist.workers._remote import Arrival, RemotePool, distinct
from tadist.workers._watchdog import processor_seconds

CAN_FORK = hasattr(os, "fork")
_THREADED_BYTES = 1 << 21  # below this, copying costs less than waking a thread
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop());"
    "from tadist.workers._local.nursery import main; main(*map(int, sys.argv[1:]))"
)


class LocalPool(RemotePool):
    """Workers as processes of this machine, one for each core unless `workers` is given.

    They start in the background, serve any number of runs, and end with the `with` block or
    with this process. One that uses no processor time for `timeout` seconds of a phase is
    replaced, like one that dies; the default is `TADIST_WORKER_TIMEOUT`, else 60.
    """

    backend = "local"

    def __init__(self, workers: int | None = None, *, timeout: float | None = None) -> None:
        super().__init__(workers, timeout)
        if not CAN_FORK:
            raise InputError("local workers need Linux, macOS or WSL; use Ray or one process")
        self.size = int(workers or usable_cores())
        self._channels: dict[int, Channel] = {}
        self._pids: dict[int, int] = {}
        self._nursery = _Nursery(self.size)
        try:
            for worker in range(self.size):
                self._start(worker)
        except BaseException:
            self.close()
            raise

    def _start(self, worker: int) -> None:
        try:
            if not self._nursery.is_alive():
                self._nursery.close()
                self._nursery = _Nursery(self.size)
            ours, theirs = socket_pair()
        except OSError as error:
            raise RunError(f"cannot start {self.size} workers: {error.strerror}") from error
        ours.setblocking(False)  # all waiting is done in `_receive`, under the watchdog
        self._channels[worker] = Channel(ours)
        with theirs:
            self._nursery.order(worker, theirs)

    def _stop(self, worker: int) -> None:
        self._channels.pop(worker).close()
        if self._pids.pop(worker, None):
            self._nursery.order(worker)
        else:  # never born, so the fault is the nursery's
            self._nursery.close()

    def _send(self, requests: Mapping[int, Snapshot], label: str) -> None:
        groups = distinct(requests)
        if sum(request.nbytes > _THREADED_BYTES for request, _ in groups) > 1:
            with ThreadPoolExecutor(usable_cores()) as copiers:
                list(copiers.map(self._deliver, groups))
        else:
            for group in groups:
                self._deliver(group)

    def _deliver(self, group: tuple[Snapshot, list[int]]) -> None:
        request, workers = group
        first, *others = (self._channels[worker] for worker in workers)
        first.send(request, also_to=others)

    def _receive(self, workers: Collection[int], seconds: float) -> Iterator[Arrival]:
        owners = {self._channels[worker].socket.fileno(): worker for worker in workers}
        poll = select.poll()
        for descriptor in owners:
            poll.register(descriptor, select.POLLIN)
        deadline = time.monotonic() + seconds
        while owners and (ready := poll.poll(1000 * max(deadline - time.monotonic(), 0))):
            for descriptor, _ in ready:
                if arrival := self._arrival(owners[descriptor]):
                    poll.unregister(descriptor)
                    yield owners.pop(descriptor), arrival

    def _arrival(self, worker: int) -> Snapshot | str | None:
        try:
            reply = self._channels[worker].receive()
        except BlockingIOError:  # only part of it has come
            return None
        except EOFError:
            return "its process died (killed, or out of memory)"
        if reply.kind != HELLO:
            return reply
        self._pids[worker] = reply.fields["pid"]
        return None

    def _processor_seconds(self, workers: Collection[int]) -> dict[int, float | None]:
        unborn = self._nursery.process.pid
        return processor_seconds({worker: self._pids.get(worker, unborn) for worker in workers})

    def _release(self) -> None:
        self._nursery.close()
        for channel in self._channels.values():
            channel.close()


class _Nursery:
    """The coordinator's handle on the process in `nursery.py`."""

    def __init__(self, workers: int) -> None:
        self._control, theirs = socket_pair()
        arguments = [str(theirs.fileno()), str(os.getpid()), json.dumps(sys.path, default=str)]
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *arguments],
                pass_fds=[theirs.fileno()],
                env=os.environ | thread_limits(usable_cores(), workers) | {"PYTHONUNBUFFERED": "1"},
                stdin=subprocess.DEVNULL,
                stdout=2,  # what a user's model prints must not spoil `--json`
                process_group=0,  # out of reach of the terminal's Ctrl-C
            )
        self.close = weakref.finalize(self, _end_nursery, self.process, self._control, os.getpid())

    def is_alive(self) -> bool:
        return self.process.poll() is None

    def order(self, worker: int, end: socket.socket | None = None) -> None:
        """Have a worker killed and, given its end of a channel, started anew."""
        with suppress(OSError):  # a dead nursery shows as the loss of its workers
            if end:
                socket.send_fds(self._control, [ORDER.pack(worker)], [end.fileno()])
            else:
                self._control.sendall(ORDER.pack(worker))


def _end_nursery(process: subprocess.Popen[bytes], control: socket.socket, owner: int) -> None:
    control.close()
    if os.getpid() != owner:  # a fork of the coordinator is exiting
        return
    process.terminate()
    process.send_signal(signal.SIGCONT)  # a stopped process would not act on that
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
