"""A user's model that, once a worker has loaded it, spoils that worker's next request."""

import os
import signal
import sys
import time

import tadist
from tadist._exchange.host import Host

ERRORS = {
    "input": tadist.InputError,
    "run": tadist.RunError,
    "memory": MemoryError,
    "bug": ZeroDivisionError,
}


def build(trouble, coordinator):
    if os.getpid() != coordinator:
        handle = Host.handle

        def spoiled(host, request):
            Host.handle = handle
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
    if trouble == "slow":
        compute_holding_the_gil(seconds=3)


def compute_holding_the_gil(seconds):
    started = time.process_time()
    sum(range(10**6))
    sum(range(int(10**6 * seconds / (time.process_time() - started))))
