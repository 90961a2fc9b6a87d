"""A user's model that, once a worker has loaded it, spoils that worker's next request."""

import gc
import os
import signal
import sys
import threading
import time

import tadist
from tadist._exchange.host import Host
from tadist._exchange.snapshot import Snapshot
from tadist.workers._local.channel import Channel

ERRORS = {
    "input": tadist.InputError,
    "run": tadist.RunError,
    "memory": MemoryError,
    "bug": ZeroDivisionError,
}


def build(trouble, coordinator, marker=None):
    if os.getpid() != coordinator:
        handle = Host.handle

        def spoiled(host, request):
            Host.handle = handle
            if marker is None or is_first(marker):
                misbehave(trouble, coordinator)
            return handle(host, request)

        Host.handle = spoiled
    return tadist.example("tandem", capacity=20)


def misbehave(trouble, coordinator):
    if trouble in ERRORS:
        raise ERRORS[trouble]("state 7 is at fault")
    if trouble == "exit":
        sys.exit("state 7 is at fault")
    if trouble == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if trouble == "interrupt":
        os.kill(coordinator, signal.SIGINT)
        time.sleep(60)
    if trouble in ("deadlock", "half a reply", "death within a reply"):
        if trouble != "deadlock":
            (channel,) = (each for each in gc.get_objects() if type(each) is Channel)
            channel.socket.sendall(channel._encode(Snapshot("reply"))[0][:20])
        if trouble == "death within a reply":
            os.kill(os.getpid(), signal.SIGKILL)
        threading.Event().wait()
    if trouble == "slow":
        compute_holding_the_gil(seconds=3)


def is_first(marker):
    """True for only one of the workers that ask."""
    try:
        os.mkdir(marker)
    except FileExistsError:
        return False
    return True


def compute_holding_the_gil(seconds):
    started = time.process_time()
    sum(range(10**6))
    sum(range(int(10**6 * seconds / (time.process_time() - started))))
