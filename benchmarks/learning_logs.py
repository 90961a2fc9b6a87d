"""Learning from logs: python benchmarks/learning_logs.py [TASK...]

Each line is one logging policy at one length of the log. In a state that the result lacks, the
logging policy goes on as before. A task's name may begin with `tied-`. With --speed, it times a
long log. Counts depend on the seeds alone.
"""

import argparse
import tempfile
import time
from bisect import bisect
from collections import Counter, defaultdict
from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.csv
from learning_tasks import STANDARD, all_tied, task

import tadist

# A main action, and the percentage of steps on which any action is drawn instead.
LOGGERS = (*map("-".join, product(("poor", "fair", "good"), ("0", "10", "30"))), "poor-100")
RATIOS = ("none", "true", "costless", "ones")


def logger(name, problem):
    """The probabilities of all actions in each state."""
    random, best = np.random.default_rng(1), np.array(problem.best)
    fair = np.where(random.random(len(best)) < 0.3, random.integers(problem.counts), best)
    kind, percentage = name.split("-")
    main, exploration = {"poor": 0 * best, "fair": fair, "good": best}[kind], int(percentage) / 100
    shares = exploration * np.isfinite(problem.cost) / problem.counts[:, None]
    shares[np.arange(len(main)), main] += 1 - exploration
    return shares


def recorded(problem, shares, rows, seed):
    actions, moves, state, steps = shares.cumsum(axis=1).tolist(), {}, 0, []
    for pick, draw in (np.random.default_rng(seed).random((rows, 2)) * (1 - 1e-12)).tolist():
        steps.append(choice := (state, bisect(actions[state], pick)))
        if choice not in moves:
            moves[choice] = problem.moves[choice].cumsum().tolist()
        state = bisect(moves[choice], draw)
    state, action = np.array(steps).T
    return pa.table({"state": state, "action": action, "cost": problem.cost[state, action]})


def ratios_of(problem, kind):
    if kind == "none":
        return None
    is_link = problem.moves.any(axis=1) & (problem.counts > 1)[:, None]
    cells = state, action, after = np.nonzero(
        is_link[:, None] & np.isfinite(problem.cost)[..., None]
    )
    ratio = np.ones(len(state)) if kind == "ones" else problem.moves[cells]
    columns = {"state": state, "action": action, "next_state": after, "ratio": ratio}
    return pa.table(columns | ({} if kind == "costless" else {"cost": problem.cost[state, action]}))


def scored(problem, result, shares, logged):
    policy, details, scale = shares.copy(), result.details, abs(problem.optimum)
    policy[result.model.states.to_numpy()] = np.eye(shares.shape[1])[result.policy]
    gain, rounding = problem.gain(policy), 1e-6 * scale
    score = {
        "runs": 1,
        "before": 100 * (logged - problem.optimum) / scale,
        "after": 100 * (gain - problem.optimum) / scale,
        "worse": gain > logged + rounding,
        "far worse": gain > logged + 0.01 * scale,
    }
    if details["eta_interval"]:
        low, high = details["eta_interval"]
        miss = max(low - gain, gain - high)
        score |= {"given": 1, "cover": miss <= 0}
        score["silent"] = miss > 0.1 * scale and not details["cautions"]
    if details["improvement_interval"] and any(details["improvement_interval"]):
        low, high = details["improvement_interval"]
        covers = low - rounding <= logged - gain <= high + rounding
        score |= {"gain given": 1, "gain covers": covers, "claimed": low > 0}
    return Counter({key: float(value) for key, value in score.items()})


def line(title, score):
    excess = "{:5.1f}% to {:5.1f}%".format(*(score[x] / score["runs"] for x in ("before", "after")))
    counts = (
        "worse {worse:2.0f} (by over 1% {far worse:2.0f}) of {runs:.0f}   eta covered {cover:3.0f} "
        "of {given:3.0f}, far off without a caution {silent:.0f}   "
        "gain covered {gain covers:3.0f} of {gain given:3.0f}, claimed {claimed:3.0f}"
    ).format_map(score)
    print(f"{title:38} {excess}   {counts}", flush=True)


def table(options):
    totals = defaultdict(Counter)
    for name in options.tasks or STANDARD:
        problem = task(name.removeprefix("tied-"))
        problem = all_tied(problem) if name.startswith("tied-") else problem
        ratios = {kind: ratios_of(problem, kind) for kind in options.ratios}
        for who, rows in product(options.loggers, options.rows):
            shares, scores = logger(who, problem), defaultdict(Counter)
            logged = problem.gain(shares)
            for seed in range(options.first_seed, options.first_seed + options.seeds):
                log = recorded(problem, shares, rows, [seed, LOGGERS.index(who)])
                for kind, given in ratios.items():
                    scores[kind].update(scored(problem, tadist.learn(log, given), shares, logged))
            for kind, score in scores.items():
                line(f"{name} {who} {rows} {kind}", score)
                totals[f"all of {name}, {kind}"].update(score)
                totals[f"all with {rows} rows, {kind}"].update(score)
    for title in sorted(totals):
        line(title, totals[title])


def speed(rows=1_000_000):
    for name in "access", "admission":
        problem, random = task(name), np.random.default_rng(0)
        log = recorded(problem, logger("fair-30", problem), rows, 0)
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
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--ratios", nargs="+", choices=RATIOS, default=RATIOS[:3])
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    speed() if options.speed else table(options)
