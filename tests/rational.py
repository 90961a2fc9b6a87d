"""Multichain policy iteration in exact fractions, for models that defeat floating point."""

from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components


def _choices(model):
    """By state, (cost, duration, {other state: weight}). A self-loop is whatever is left."""
    rows = model._rows

    def choice(state, index):
        span = range(rows.row_start[index], rows.row_start[index + 1])
        weights = {int(rows.successor[t]): Fraction(rows.weight[t]) for t in span}
        weights.pop(state, None)
        return Fraction(rows.cost[index]), Fraction(rows.duration[index]), weights

    bounds = zip(rows.choice_start[:-1], rows.choice_start[1:], strict=True)
    return [[choice(s, c) for c in range(*span)] for s, span in enumerate(bounds)]


def _until(chain, ends, right):
    """The expected sum of `right` until a state of `ends`, plus that state's value."""
    size = len(chain)
    matrix = [[Fraction(0)] * size + [Fraction(ends.get(i, right[i]))] for i in range(size)]
    for i, (_, _, weights) in enumerate(chain):
        matrix[i][i] = Fraction(1) if i in ends else sum(weights.values())
        for j, weight in weights.items() if i not in ends else ():
            matrix[i][j] = -weight
    for k in range(size):
        matrix[k] = pivot = [entry / matrix[k][k] for entry in matrix[k]]
        for i in range(size):
            if i != k and (factor := matrix[i][k]):
                matrix[i] = [a - factor * b for a, b in zip(matrix[i], pivot, strict=True)]
    return [row[-1] for row in matrix]


def _change(weights, values, state):
    return sum(weight * (values[j] - values[state]) for j, weight in weights.items())


def _evaluate(chain):
    edges = np.array([[j in weights for j in range(len(chain))] for _, _, weights in chain])
    count, label = connected_components(edges, connection="strong")
    closed = [c for c in range(count) if not edges[np.ix_(label == c, label != c)].any()]
    anchors = {int(np.argmax(label == c)): 0 for c in closed}
    cost, time = (_until(chain, anchors, [row[k] for row in chain]) for k in (0, 1))
    gains = {
        a: (chain[a][0] + _change(chain[a][2], cost, a))
        / (chain[a][1] + _change(chain[a][2], time, a))
        for a in anchors
    }
    gain = _until(chain, gains, [0] * len(chain))
    excess = [f - gain[i] * t for i, (f, t, _) in enumerate(chain)]
    return gain, _until(chain, anchors, excess)


def earned_gain(model, policy):
    chain = [options[a] for options, a in zip(_choices(model), policy, strict=True)]
    return np.array(_evaluate(chain)[0], float)


def optimal_gain(model):
    choices = _choices(model)
    policy = [0] * len(choices)
    while True:
        gain, potential = _evaluate([choices[s][a] for s, a in enumerate(policy)])
        better = []
        for state, options in enumerate(choices):
            worth = [
                (_change(w, gain, state), f - gain[state] * t + _change(w, potential, state))
                for f, t, w in options
            ]
            better.append(policy[state] if min(worth) == (0, 0) else worth.index(min(worth)))
        if better == policy:
            return np.array(gain, float)
        policy = better
