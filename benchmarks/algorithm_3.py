"""How honest `--estimator paper` is: its intervals, and its switches where all actions tie.

Usage: python benchmarks/algorithm_3.py [intervals] [ties]
"""

import sys
from bisect import bisect
from itertools import product

import numpy as np
from learning_tasks import STANDARD, all_tied, task

import tadist

FIRST_SEED = 5000


class Simulator:
    """A task that tells only its ratios."""

    def __init__(self, problem):
        self.states, self._task = range(len(problem.cost)), problem
        self._cost = problem.cost.tolist()
        self._rows = [
            [(np.flatnonzero(row).tolist(), np.cumsum(row[row > 0])[:-1].tolist()) for row in rows]
            for rows in problem.moves
        ]

    def actions(self, state):
        return list(range(self._task.counts[state]))

    def step(self, state, action, random):
        successors, ends = self._rows[state][action]
        return successors[bisect(ends, random.random())], self._cost[state][action]

    def ratio(self, state, action, after):
        return float(self._task.moves[state, action, after])


def runs(model, budget, count):
    options = {"method": "sample-path", "estimator": "paper", "transitions": budget}
    return [tadist.solve(model, seed=FIRST_SEED + each, **options) for each in range(count)]


def miss(problem, result):
    """How far the policy's eta lies outside the interval, as a share of the optimum."""
    (low, high), truth = result.details["eta_interval"], problem.gain(result.action_index)
    return max(low - truth, truth - high, 0) / abs(problem.optimum)


def intervals():
    print("task, source, budget: runs, intervals, those that cover, the largest miss")
    for name in STANDARD:
        problem = task(name)
        simulator = tadist.from_simulator(Simulator(problem))
        sources = ("model", problem.model, 40), ("simulator", simulator, 20)
        for (source, model, count), budget in product(sources, (10**4, 10**5)):
            given = [each for each in runs(model, budget, count) if each.details["eta_interval"]]
            misses = np.array([miss(problem, each) for each in given])
            figures = count, len(given), np.sum(misses < 1e-9), f"{misses.max(initial=0):.1%}"
            print(f"{name}, {source}, {budget}:", *figures, flush=True)


def ties():
    print("task, budget: runs, those that ever switch, the most states switched in the end")
    for name in STANDARD:
        model = all_tied(task(name)).model
        for budget in 10**4, 10**5, 10**6:
            results = runs(model, budget, 20)
            switching = sum(any(step.changed for step in each.history) for each in results)
            most = max(np.count_nonzero(each.action_index) for each in results)
            print(f"{name}, {budget}:", len(results), switching, most, flush=True)


if __name__ == "__main__":
    for section in intervals, ties:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
