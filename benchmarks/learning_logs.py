"""Learning from logs: python benchmarks/learning_logs.py [TASK...]

Each line is one logging policy at one length of the log. A state that the log lacks keeps the
logging policy's main action; the figures in brackets are for action 0 there instead. A task's name
may begin with `tied-`. With --speed, it times a long log. Counts depend on the seeds alone.
"""

import argparse
import tempfile
import time
from bisect import bisect
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.csv
from learning_tasks import STANDARD, all_tied, task

import tadist

LOGGERS = ("good", "fair", "poor", "uniform", "fixed")


def logger(name, problem):
    """Its main action in each state, and the probabilities of all actions."""
    random, best = np.random.default_rng(1), np.array(problem.best)
    fair = np.where(random.random(len(best)) < 0.3, random.integers(problem.counts), best)
    main, exploration = {
        "good": (best, 0.1),
        "fair": (fair, 0.2),
        "poor": (0 * best, 0.3),
        "uniform": (best, 1.0),
        "fixed": (fair, 0.0),
    }[name]
    shares = exploration * np.isfinite(problem.cost) / problem.counts[:, None]
    shares[np.arange(len(main)), main] += 1 - exploration
    return main, shares


def recorded(problem, shares, rows, seed):
    actions, moves, state, steps = shares.cumsum(axis=1).tolist(), {}, 0, []
    for pick, draw in (np.random.default_rng(seed).random((rows, 2)) * (1 - 1e-12)).tolist():
        steps.append(choice := (state, bisect(actions[state], pick)))
        if choice not in moves:
            moves[choice] = problem.moves[choice].cumsum().tolist()
        state = bisect(moves[choice], draw)
    state, action = np.array(steps).T
    return pa.table({"state": state, "action": action, "cost": problem.cost[state, action]})


def ratios_of(problem, are_true):
    """The false ones are all 1."""
    is_link = problem.moves.any(axis=1) & (problem.counts > 1)[:, None]
    cells = state, action, after = np.nonzero(
        is_link[:, None] & np.isfinite(problem.cost)[..., None]
    )
    ratio = problem.moves[cells] if are_true else np.ones(len(state))
    columns = {"state": state, "action": action, "next_state": after, "ratio": ratio}
    return pa.table(columns | {"cost": problem.cost[state, action]})


def scored(problem, result, main, logged):
    gains = []
    for policy in main.copy(), 0 * main:
        policy[result.model.states.to_numpy()] = result.policy
        gains.append(problem.gain(policy))
    details, scale = result.details, abs(problem.optimum)
    score = Counter(runs=1, excess=100 * (gains[0] - problem.optimum) / scale)
    score["worse"], score["worse at 0"] = (gain > logged + 1e-6 * scale for gain in gains)
    if details["eta_interval"]:
        low, high = details["eta_interval"]
        miss, miss_at_0 = (max(low - gain, gain - high) / scale for gain in gains)
        score.update({"given": 1, "cover": miss <= 0, "cover at 0": miss_at_0 <= 0})
        score["silent"] = miss > 0.1 and not details["cautions"]
    if details["improvement_interval"]:
        low, high = details["improvement_interval"]
        covers = low - 1e-6 * scale <= logged - gains[0] <= high + 1e-6 * scale
        score.update({"gain given": 1, "gain covers": covers, "claimed": low > 0})
    return Counter({key: float(value) for key, value in score.items()})


def line(score):
    return (
        "worse {worse:3.0f} ({worse at 0:3.0f}) of {runs:.0f}   eta covered {cover:3.0f} "
        "({cover at 0:3.0f}) of {given:3.0f}, far off without a caution {silent:.0f}   "
        "gain covered {gain covers:3.0f} of {gain given:3.0f}, claimed {claimed:3.0f}"
    ).format_map(score)


def table(options):
    totals = {rows: Counter() for rows in options.rows}
    for name in options.tasks or STANDARD:
        problem = task(name.removeprefix("tied-"))
        problem = all_tied(problem) if name.startswith("tied-") else problem
        ratios = options.ratios and ratios_of(problem, options.ratios == "true")
        for kind in options.loggers:
            main, shares = logger(kind, problem)
            logged = problem.gain(shares)
            for rows in options.rows:
                score = Counter()
                for seed in range(options.first_seed, options.first_seed + options.seeds):
                    result = tadist.learn(recorded(problem, shares, rows, seed), ratios)
                    score.update(scored(problem, result, main, logged))
                totals[rows].update(score)
                before = 100 * (logged - problem.optimum) / abs(problem.optimum)
                excess = f"{before:4.0f}% to {score['excess'] / options.seeds:4.0f}%"
                print(f"{name:12} {kind:7} {rows:6} {excess}   {line(score)}", flush=True)
    for rows, score in totals.items():
        print(f"all logs of {rows} rows: {line(score)}")


def speed(rows=1_000_000):
    for name in "access", "admission":
        problem, random = task(name), np.random.default_rng(0)
        log = recorded(problem, logger("fair", problem)[1], rows, 0)
        stamps = np.datetime64("2024-01-01", "s") + random.integers(1, 99, rows).cumsum()
        dated = log.append_column("timestamp", [stamps]).take(np.arange(rows)[::-1])
        for kind, each in ("plain", log), ("dated, newest first", dated):
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                pyarrow.csv.write_csv(each, file.name)
                started = time.process_time()
                tadist.learn(file.name)
                print(f"{name}, {kind}: {time.process_time() - started:.2f} s of processor time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*")
    parser.add_argument("--loggers", nargs="+", choices=LOGGERS, default=LOGGERS)
    parser.add_argument("--rows", nargs="+", type=int, default=[1000, 10_000])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--ratios", choices=("true", "ones"))
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    speed() if options.speed else table(options)
