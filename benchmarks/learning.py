"""What the default estimator learns on standard tasks, beside textbook learners.

Usage: python benchmarks/learning.py [TASK...] [--seeds N] [--first-seed S] [--processes P]

It prints Markdown tables. The figures depend on the seeds alone. All tasks take about 20 minutes
of processor time.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from learning_peers import ON_A_PATH, even_restarts
from learning_tasks import FURTHER, STANDARD, task
from runs import table
from threadpoolctl import threadpool_limits

import tadist

BUDGETS = 10**3, 10**4, 10**5, 10**6
WAYS = list(product(("restart", "path"), (False, True)))  # sampling, ratios
CAUSES = "hardly cover", "rare and costly", "not ergodic", "for good", "how noisy"
EXCESS, IS_GIVEN, MISS, IS_WARNED, WIDTH = range(5)


def judged(name, budget, seed, sampling, ratios):
    """Excess, miss and width are in per cent of the optimum."""
    own, options = task(name), {"sampling": sampling, "ratios": ratios, "seed": seed}
    result = tadist.solve(own.model, method="sample-path", transitions=budget, **options)
    gain, interval = own.gain(result.action_index), result.details["eta_interval"]
    low, high = 100 * (np.array(interval or [np.nan] * 2) - gain) / abs(own.optimum)
    is_warned = any(cause in text for cause in CAUSES for text in result.details["cautions"])
    return own.excess(result.action_index), bool(interval), max(low, -high), is_warned, high - low


def one_seed(name, seed):
    """tadist's figures by way and budget; the peers' excess by peer and budget."""
    with threadpool_limits(1):
        ours = [[judged(name, budget, seed, *way) for budget in BUDGETS] for way in WAYS]
        peers = (*ON_A_PATH, even_restarts)
        policies = (peer(task(name), BUDGETS, np.random.default_rng(seed)) for peer in peers)
        return ours, [list(map(task(name).excess, each)) for each in policies]


def print_policies(names, ours, peers):
    for sampling, rivals in ("restart", peers), ("path", peers[:, :-1]):
        plain, helped = (ours[:, WAYS.index((sampling, each))] for each in (False, True))
        best = rivals.min(axis=1)
        rows = [
            (
                name,
                *(
                    " / ".join(f"{x:.3g}" for x in np.round(cell, 2))
                    for cell in zip(*own, strict=True)
                ),
            )
            for name, *own in zip(names, plain, helped, best, strict=True)
        ]
        print(f"\n{sampling}: mean excess in %, without ratios / with ratios / best peer\n")
        table(("task", *(f"{budget:,}" for budget in BUDGETS)), rows)
        for group in STANDARD, FURTHER:
            close = (plain <= best + 0.1)[[name in group for name in names]]
            print(f"{close.sum()} of {close.size} cells trail the best peer by at most 0.1")


def print_intervals(runs):
    rows = []
    for budget, own in zip(BUDGETS, np.moveaxis(runs, 3, 0), strict=True):
        given = own[own[..., IS_GIVEN] > 0]
        far = given[given[:, MISS] > 10]
        covered = f"{np.mean(given[:, MISS] <= 0):.1%}"
        widths = f"{np.median(given[:, WIDTH]):.2g}%"
        counts = f"{len(given)} of {own[..., 0].size}"
        rows.append(
            (f"{budget:,}", counts, covered, widths, len(far), np.sum(far[:, IS_WARNED] == 0))
        )
    header = "budget", "intervals", "cover", "median width", "miss by over 10%", "without a caution"
    print()
    table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(STANDARD | FURTHER))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--first-seed", type=int, default=5000, help="Tuning took those below 1000."
    )
    parser.add_argument("--processes", type=int)
    parser.add_argument("--save", metavar="FILE", help="Keep every run's figures, as NumPy arrays.")
    given = parser.parse_args()
    names = given.tasks or [*STANDARD, *FURTHER]
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with ProcessPoolExecutor(given.processes) as pool:
        found = list(pool.map(one_seed, *zip(*product(names, seeds), strict=True)))
    runs, peers = (
        np.reshape(each, (len(names), len(seeds), *np.shape(each[0])))
        for each in zip(*found, strict=True)
    )
    if given.save:
        np.savez(given.save, names=names, runs=runs, peers=peers)
    print_policies(names, runs[..., EXCESS].mean(axis=1), peers.mean(axis=1))
    print_intervals(runs)
