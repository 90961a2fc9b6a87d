"""Workers and resumed runs must have the run's simulator, as far as that can be told."""

import os
import socket
from pathlib import Path

import pytest

import tadist
from tadist.workers import LocalPool

pytestmark = pytest.mark.usefixtures("workdir")

SHOP = """
import os, random as standard, threading
import numpy as np

standard.seed(1)
np.random.seed(1)
GENERATORS = {"python": standard, "numpy": np.random, "system": standard.SystemRandom()}
OF_FILE = np.random.default_rng(1)

class Shop:
    def __init__(self, coordinator=0, differs="", own=""):
        changed = os.getpid() != coordinator or os.path.exists("changed")
        self.differs, self.own, self.clock = differs if changed else "", own, os.getpid()
        self.generator = np.random.default_rng(1 if own == "seeded" else None)
        self.lock = threading.Lock() if own == "lock" else None
        self.states = list(range(6 + (self.differs == "states")))
        if self.differs == "state order":
            self.states[1:3] = 2, 1

    def actions(self, jobs):
        return ["careful", "quick"] if self.differs == "actions" else ["quick", "careful"]

    def step(self, jobs, action, random):
        cost = jobs + (1.5 + 0.001 * (self.differs == "cost")) * (action == "careful")
        if self.own in ("seeded", "unseeded"):
            cost += self.generator.random()
        elif self.own in GENERATORS:
            cost += GENERATORS[self.own].random()
        elif self.own == "file":
            cost += OF_FILE.random()
        elif self.own == "clock":  # too slow for any short path to show
            self.clock += 1e-9
            cost += int(self.clock) % 1000
        if jobs == 0 or (jobs < 5 and random.random() < 0.4 + 0.1 * (self.differs == "next state")):
            return jobs + 1, cost
        return jobs - (random.random() < self.passes(action)), cost

    def passes(self, action):
        return 0.6 if action == "quick" else 0.9

    def ratio(self, jobs, action, after):
        passes = self.passes(action) + 0.01 * (self.differs == "ratio")
        return 1 if after > jobs else passes if after < jobs else 1 - passes
"""


@pytest.fixture(scope="module")
def pool():
    with LocalPool(2) as pool:
        yield pool


def learned(parameter, **options):
    Path("shop.py").write_text(SHOP)
    spec = f"shop.py:Shop,coordinator={os.getpid()},{parameter}"
    options = {"method": "sample-path", "partitions": 2, "transitions": 50_000} | options
    return tadist.solve(spec, **options)


@pytest.mark.parametrize(
    ("differs", "cause"),
    [
        *((each, "states or actions differ") for each in ("states", "state order", "actions")),
        *((each, f"gives another {each}") for each in ("next state", "cost", "ratio")),
    ],
)
def test_a_worker_with_another_simulator_is_named(pool, differs, cause):
    with pytest.raises(tadist.InputError, match=cause) as refusal:
        learned(f"differs={differs}", pool=pool)
    assert str(refusal.value).startswith(f"worker 0 on node {socket.gethostname()}")


@pytest.mark.parametrize("estimator", ["pooled", "paper"])
def test_a_resumed_run_refuses_another_step(estimator):
    learned("differs=cost", estimator=estimator, run_dir="run", max_rounds=0)
    Path("changed").touch()
    with pytest.raises(tadist.InputError, match=r"has changed since .* another cost"):
        tadist.resume("run")
    Path("changed").unlink()
    assert tadist.resume("run").eta == learned("differs=cost", estimator=estimator).eta


@pytest.mark.parametrize("own", ["unseeded", "system", "python", "clock", "lock"])
def test_randomness_or_state_of_its_own_is_no_reason_to_refuse(pool, own):
    learned(f"own={own}", pool=pool, run_dir="run", max_rounds=0)
    assert tadist.resume("run", pool=pool).status == "estimated"


@pytest.mark.parametrize("own", ["nothing", "seeded", "python", "numpy", "file"])
def test_the_check_changes_no_result(own):
    unchecked, checked = learned(f"own={own}"), learned(f"own={own}", run_dir="run")
    assert checked.eta == unchecked.eta
