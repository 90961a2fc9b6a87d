"""The elimination's speed beside this machine's dense matrix product, on one core.

Usage: python benchmarks/kernel.py
"""

import time

import numpy as np
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits

import tadist
from tadist._evaluators.elimination.elimination import Elimination
from tadist._evaluators.elimination.planning import plan
from tadist._exact.method import load_exact_kernels
from tadist._graph.graph import symmetric_graph

MODELS = [
    "example:tandem,capacity=300",
    "example:tandem,capacity=999",
    "example:tandem,capacity=40,stations=3",
]


def least_seconds(action):
    seconds = []
    for attempt in range(3):
        started = time.perf_counter()
        action(attempt)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def measure(name):
    rows = tadist.load(name).storage.rows
    graph, no_border = symmetric_graph(rows), np.empty(0, np.int32)
    structure = plan(graph, rows, no_border, np.zeros(rows.states, np.int32))
    elimination = Elimination(structure)

    def eliminate_everything(attempt):
        actions = attempt % np.diff(rows.choice_start)
        elimination.set_rows(rows, rows.choice_start[:-1] + actions, leak=1e-9)
        elimination.update()

    seconds = least_seconds(eliminate_everything)
    p = np.diff(structure.fronts.pivot_start).astype(float)
    b = np.diff(structure.fronts.boundary_start).astype(float)
    flops = (2 * p * (p * p / 3 + p * b + b * b)).sum()
    return f"| {name} | {flops / 1e9:.3g} | {seconds:.3g} | {flops / seconds / 1e9:.1f} |"


def main():
    load_exact_kernels(lambda: None)
    print("| work | GFLOP | seconds | GFLOP/s |\n| --- | --- | --- | --- |")
    with threadpool_limits(1):
        for name in MODELS:
            print(measure(name), flush=True)
        matrix = np.asfortranarray(np.random.default_rng(0).random((2000, 2000)))
        seconds = least_seconds(lambda _: dgemm(1.0, matrix, matrix))
    print(f"| dense product, 2000 x 2000 | 16 | {seconds:.3g} | {16 / seconds:.1f} |")


if __name__ == "__main__":
    main()
