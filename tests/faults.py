"""What the tests of all pools share: runs to disturb, and ways to disturb them."""

import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import psutil
import pytest
from commands import CASES
from oracles import dense_policy_iteration, random_ergodic

import tadist
from tadist._core.events import RoundFinished

TANDEM = "example:tandem,capacity=20"
RUNS = {
    "exact": {"model": TANDEM, "partitions": 13},
    "iterative": {
        "model": "example:garnet,states=100,actions=2",
        "partitions": 13,
        "evaluator": "iterative",
    },
    "pooled": {
        "model": "example:walk",
        "partitions": 13,
        "method": "sample-path",
        "transitions": 100_000,
    },
    "paper": {
        "model": "example:walk",
        "partitions": 13,
        "method": "sample-path",
        "estimator": "paper",
        "transitions": 500_000,
    },
}


@cache
def undisturbed(name):
    return tadist.solve(**RUNS[name])


def assert_undisturbed(result, name):
    expected = undisturbed(name)
    assert result.status == expected.status
    assert result.eta == pytest.approx(expected.eta, rel=1e-8)
    assert (result.action_index == expected.action_index).all()


def assert_reaches_the_dense_optimum(pool, schedule):
    cases = [
        (random_ergodic(seed), {"partitions": count})
        for seed, count in enumerate((1, 2, 3, 7, 13, 30))
    ]
    cases.append((tadist.load(CASES / "merge_gets_worse.csv"), {"partitioner": [0, 0, 1, 1]}))
    for model, blocks in cases:
        result = tadist.solve(model, schedule=schedule, pool=pool, **blocks)
        eta, policy = dense_policy_iteration(model)
        assert (result.status, result.backend, result.restarts) == ("optimal", pool.backend, 0)
        assert result.eta == pytest.approx(eta, rel=1e-9)
        assert (result.action_index == policy).all()
        assert (np.diff([entry.eta for entry in result.history]) <= 1e-12).all()


def solve_troubled(trouble, pool, marker=None, **options):
    """Given a `marker`, a path that is still free, only the first worker to get there has it."""
    script = Path(__file__).with_name("workers") / "troubled.py"
    model = f"{script}:build,trouble={trouble},coordinator={os.getpid()},marker={marker}"
    options = {"partitions": pool.size, "partitioner": "contiguous"} | options
    return tadist.solve(model, pool=pool, **options)


def at_round(number, action):
    """A listener that does `action` once that round has finished."""

    def listen(event):
        if isinstance(event, RoundFinished) and event.round == number:
            action()

    return listen


def eventually(condition, seconds=60):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return value


def fetch(url, token=None):
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    with build_opener(ProxyHandler({})).open(Request(url, headers=headers)) as page:
        return page.read().decode()


def have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True
