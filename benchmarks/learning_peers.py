"""Textbook learners, which are told nothing of a task. Each yields a policy for each budget."""

import numba
import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

EPSILON = 0.1
NEARLY_ONE = 1 - 1e-7  # a discount that stands in for the average


@numba.njit(cache=True)
def follow(cumulative, offered, policy, epsilon, state, steps, counts, trials, random):
    """With a positive epsilon, it also takes untried actions first."""
    for _ in range(steps):
        action, rarest = policy[state], np.argmin(trials[state, : offered[state]])
        if epsilon and not trials[state, rarest]:
            action = rarest
        elif random.random() < epsilon:
            action = random.integers(0, offered[state])
        after = np.searchsorted(cumulative[state, action], random.random() * (1 - 1e-12))
        counts[state, action, after] += 1
        trials[state, action] += 1
        state = after
    return state


@numba.njit(cache=True)
def update(cumulative, offered, cost, worth, trials, state, gain, steps, random):
    for _ in range(steps):
        explores = random.random() < EPSILON
        action = random.integers(0, offered[state]) if explores else np.argmin(worth[state])
        after = np.searchsorted(cumulative[state, action], random.random() * (1 - 1e-12))
        trials[state, action] += 1
        surprise = cost[state, action] - gain + worth[after].min() - worth[state, action]
        step = surprise / trials[state, action] ** 0.6
        worth[state, action] += step
        state, gain = after, gain + step / len(worth)
    return state, gain


def optimum(moves, cost):
    states, policy = np.arange(len(cost)), cost.argmin(axis=1)
    for _ in range(60):
        chain, paid = NEARLY_ONE * moves[states, policy], cost[states, policy]
        if np.count_nonzero(chain) < chain.size / 50:
            value = splu(csc_array(eye_array(len(cost)) - csc_array(chain))).solve(paid)
        else:
            value = np.linalg.solve(np.eye(len(cost)) - chain, paid)
        worth = cost + NEARLY_ONE * moves @ (value - value[0])
        gains = worth[states, policy] - worth.min(axis=1) > 1e-7 * (1 + abs(paid))
        if not gains.any():
            break
        policy[gains] = worth.argmin(axis=1)[gains]
    return policy


def empirical_optimum(task, counts):
    """Among the tried actions. A state that was never left is dear, and leads to the busiest."""
    trials = counts.sum(axis=2)
    moves, cost = counts / np.maximum(trials, 1)[..., None], np.where(trials, task.cost, np.inf)
    unknown = ~trials.any(axis=1)
    moves[unknown, 0, trials.sum(axis=1).argmax()] = 1
    cost[unknown, 0] = task.cost[trials > 0].max()
    return optimum(moves, cost)


def in_episodes(task, budgets, random, epsilon, plan):
    cumulative, counts = task.moves.cumsum(axis=2), np.zeros(task.moves.shape)
    trials, state, used = np.zeros(task.cost.shape), 0, 0
    for budget in budgets:
        while used < budget:
            steps = min(max(used // (20 if len(counts) <= 200 else 2), 20), budget - used)
            policy = plan(counts) if used else np.zeros(len(counts), np.int64)
            state = follow(
                cumulative, task.counts, policy, epsilon, state, steps, counts, trials, random
            )
            used += steps
        yield empirical_optimum(task, counts)


def counting(task, budgets, random):
    """Epsilon-greedy on the empirical model."""
    return in_episodes(
        task, budgets, random, EPSILON, lambda counts: empirical_optimum(task, counts)
    )


def posterior_sampling(task, budgets, random):
    """Osband et al. (2013). It knows the range of the costs."""
    offered = np.isfinite(task.cost)

    def plan(counts):
        moves = np.zeros(counts.shape)
        weights = random.standard_gamma(counts[offered] + 1 / len(counts)) + 1e-30
        moves[offered] = weights / weights.sum(axis=1, keepdims=True)
        guessed = random.uniform(task.cost.min(), task.cost[offered].max(), offered.shape)
        return optimum(moves, np.where(offered & ~counts.any(axis=2), guessed, task.cost))

    return in_episodes(task, budgets, random, 0.0, plan)


def q_learning(task, budgets, random):
    """Differential Q-learning, of Wan, Naik and Sutton (2021)."""
    worth, trials = np.where(np.isfinite(task.cost), 0, np.inf), np.zeros(task.cost.shape)
    cumulative, place = task.moves.cumsum(axis=2), (0, 0.0)
    for steps in np.diff(budgets, prepend=0):
        place = update(cumulative, task.counts, task.cost, worth, trials, *place, steps, random)
        yield np.where(trials, worth, np.inf).argmin(axis=1)


def even_restarts(task, budgets, random):
    """Equally many steps from every state and action."""
    offered = np.isfinite(task.cost)
    rows = task.moves[offered] / task.moves[offered].sum(axis=1, keepdims=True)
    for budget in budgets:
        counts, trials = (
            np.zeros(task.moves.shape),
            (budget + random.permutation(len(rows))) // len(rows),
        )
        counts[offered] = random.multinomial(trials, rows)
        yield empirical_optimum(task, counts)


ON_A_PATH = counting, posterior_sampling, q_learning
