"""How much of a Python simulator's own speed a run keeps: python benchmarks/simulators.py

Each figure is a median of runs in turn with what it is compared to. It needs two quiet cores.
"""

import time
from statistics import median

import numpy as np
from runs import table

import tadist
from tadist.workers import LocalPool

REPEATS = 5


class Queue:
    """About as quick as a step can be: one random number, and a few operations."""

    states = range(50)

    def actions(self, jobs):
        return [0.2, 0.4, 0.6, 0.8]

    def step(self, jobs, rate, random):
        draw = random.random()
        after = min(jobs + 1, 49) if draw < 0.2 else max(jobs - 1, 0) if draw < 0.2 + rate else jobs
        return after, jobs + 60 * rate**3


class SlowQueue(Queue):
    def step(self, jobs, rate, random):
        done = time.thread_time() + 100e-6
        while time.thread_time() < done:
            pass
        return super().step(jobs, rate, random)


def bare_loop(simulator, steps):
    random, state = np.random.default_rng(0), simulator.states[0]
    policy = {state: simulator.actions(state)[-1] for state in simulator.states}
    for _ in range(steps):
        state, _ = simulator.step(state, policy[state], random)


def learn(model, steps, workers=0, **options):
    options |= {"method": "sample-path", "transitions": steps}
    if not workers:
        return tadist.solve(model, **options)
    with LocalPool(workers) as pool:
        return tadist.solve(model, pool=pool, **options)


def seconds(work, *arguments, **options):
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def share_of_bare_speed(model, steps, sampling):
    return median(
        seconds(bare_loop, model.simulator, steps) / seconds(learn, model, steps, sampling=sampling)
        for _ in range(REPEATS)
    )


if __name__ == "__main__":
    factory = __file__.replace("benchmarks/simulators.py", "examples/sample_paths/factory.py")
    quick = [tadist.load(spec) for spec in (f"{__file__}:Queue", f"{factory}:Factory")]
    learn(quick[0], 1000)
    rows = [
        (
            model.name.rpartition(":")[2],
            f"{steps:,}",
            *(f"{share_of_bare_speed(model, steps, each):.0%}" for each in ("restart", "path")),
        )
        for model in quick
        for steps in (10**5, 10**6)
    ]
    table(("simulator", "budget", "restart", "path"), rows)
    slow = tadist.load(f"{__file__}:SlowQueue")
    for steps in 30_000, 100_000:
        turns = [[seconds(learn, slow, steps, workers) for workers in (0, 2)] for _ in range(3)]
        alone, together = np.median(turns, axis=0)
        print(f"{steps:,} slow steps: {alone:.2f} s, and {together:.2f} s on 2 new workers")
