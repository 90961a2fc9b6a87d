"""Sample paths on the paper's examples: python benchmarks/sample_paths.py [SECTION...]

Counts depend on the seeds alone. Speeds are in processor time, on one core.
"""

import argparse
import time

import numpy as np

import tadist
from tadist._kernels import load_kernels
from tadist._paper.algorithm_3 import Algorithm3
from tadist._paper.batches import even_lengths
from tadist._paper.evidence import Evidence
from tadist._paper.method import PaperMethod
from tadist._paper.observations import Behaviour
from tadist._paper.sections import SECTIONS
from tadist._paper.worker import Sampler, Walk

ESTIMATORS = ("pooled", "paper")
FIRST_SEED = 5000  # lower ones were used for tuning


def trial(name, budget, seeds=20, **options):
    """Print a line on these runs, and return how many ended optimal and how many within 1%."""
    model = tadist.example(name)
    best = tadist.solve(model)
    results = [
        tadist.solve(model, method="sample-path", transitions=budget, seed=seed, **options)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds)
    ]
    earned = np.array([result.details["exact_eta"] for result in results])
    low, high = np.array([each.details["eta_interval"] or [np.nan] * 2 for each in results]).T
    optimal = sum(np.array_equal(result.action_index, best.action_index) for result in results)
    excess = (earned - best.eta) / abs(best.eta)
    print(
        f"{name} {options}, budget {budget:,}, {seeds} seeds: "
        f"{optimal} optimal, {np.sum(excess <= 0.01)} within 1% (median {np.median(excess):.2%}), "
        f"{np.sum((low <= earned) & (earned <= high))} covered, "
        f"median used {np.median([result.transitions for result in results]):,.0f}",
        flush=True,
    )
    return optimal, np.sum(excess <= 0.01)


def example_3():
    for budget in 100, 1000, 6500:
        trial("walk", budget, estimator="pooled")
    trial("walk", 6500, sampling="path")
    for budget in 6500, 10**5, 10**6, 10**7:
        trial("walk", budget, ratios=False)
    for schedule in "parallel", "sequential":
        trial("walk", 6_500_000, estimator="paper", schedule=schedule, partitions=13)


def example_2():
    for estimator in ESTIMATORS:
        trial("manufacturing", 15_000, estimator=estimator)
        for budget in 2000, 5000, 10_000, 20_000, 50_000, 100_000, 200_000:
            if trial("manufacturing", budget, estimator=estimator)[0] >= 18:
                break
    reached = sum(as_printed(seed) == [1, 1, 0] for seed in range(100))
    print(f"manufacturing, plain argmin, three paths of 5,000: {reached} optimal of 100")


def as_printed(seed):
    """The paper's own experiment: three iterations, with no test against noise."""
    worker, states = loaded_worker("manufacturing"), np.array([3, 6, 9])
    policy, choices = np.zeros(10, np.int32), worker.source.choices.of(states)
    for iteration in range(3):
        sums = estimate(worker, policy, states, [0, 0, 0], 5000, [seed, iteration]).sums
        policy[states] = sums.worth(choices, choices.cost).reshape(3, 2).argmin(axis=1)
    return policy[states].tolist()


def admission():
    for budget in 10**8, 10**9:
        trial("admission", budget, seeds=3, estimator="paper")


def speed():
    for estimator in ESTIMATORS:
        options = {"method": "sample-path", "estimator": estimator, "partitions": 13}
        options |= {"ratios": estimator == "paper"}  # or the other would end at once
        tadist.solve("example:walk", transitions=1000, **options)
        result, seconds = timed(tadist.solve, "example:walk", transitions=10**8, **options)
        print(
            f"walk {estimator}, a whole run of {result.transitions:,}: "
            f"{result.transitions / seconds / 1e6:.1f} million a second"
        )


def timed(work, *arguments, **options):
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


def loaded_worker(name):
    load_kernels(*PaperMethod.kernels)
    worker = Sampler()
    worker.load_rows(1.0, tadist.example(name).storage.rows)
    return worker


def estimate(worker, policy, states, block, length, seed):
    choices, block = worker.source.choices.of(states), np.array(block, np.int32)
    evidence = Evidence.blank(choices, block, block.max() + 1, len(policy), 0)
    rows, walk = block >= 0, Walk(Behaviour(policy, np.zeros(len(policy))), 0, seed)
    sums = evidence.reference, evidence.part(choices, rows), choices.rivals
    reply = Algorithm3(worker).observe(walk, even_lengths(length, SECTIONS), states, block, *sums)
    evidence.update(choices, rows, reply)
    return evidence


if __name__ == "__main__":
    sections = (speed, example_3, example_2, admission)
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(by_name))
    for name in parser.parse_args().sections or by_name:
        by_name.get(name, lambda name=name: parser.error(f"there is no section {name}"))()
