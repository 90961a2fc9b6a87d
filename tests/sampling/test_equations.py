"""The paper's estimators, against a worked path, a literal transcription and the exact values."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from oracles import choice_matrix, limiting_matrix, make_model, policy_chain, random_ergodic

import tadist
from tadist._paper.model_source import ModelSource, model_ratios
from tadist._paper.observations import Behaviour, Path
from tadist._paper.segments import Embedding, SegmentEstimator, Sums


def estimated(model, blocks, behaviour, paths):
    """The sums and c(i, a) of the blocks' states. Each block regenerates at its first state."""
    everything, states = (
        ModelSource(model.storage.rows, 1.0).choices,
        np.sort(np.concatenate(blocks)),
    )
    block = np.array([[s in each for each in blocks].index(True) for s in states], np.int32)
    embedding = Embedding.of(everything, states, block, np.array([each[0] for each in blocks]))
    choices = everything.of(states)
    estimator = SegmentEstimator(embedding, behaviour.shares(everything), Sums.empty(choices))
    for path in paths:
        estimator.observe(path)
    return estimator.sums, estimator.sums.worth(choices, choices.cost)


def following(policy, exploration=0.0):
    return Behaviour(np.array(policy, np.int32), np.full(len(policy), exploration))


def walked(model, behaviour, length, seed=0):
    return ModelSource(model.storage.rows, 1.0).walk(
        0, behaviour, length, np.random.default_rng(seed)
    )


def test_a_short_path_gives_equations_20_and_21():
    model = make_model(
        [
            [(1, {1: 0.5, 2: 0.5}), (2, {1: 0.25, 2: 0.75})],
            [(3, {0: 0.5, 2: 0.5}), (0, {0: 0.75, 2: 0.25})],
            [(5, {0: 0.5, 1: 0.5})],
        ]
    )
    states = [0, 1, 2, 0, 2, 1, 0, 1, 0, 1]
    ratios, rows = model_ratios(model.storage.rows)[0], model.storage.rows
    cells = {(c, j): cell for cell, (c, j) in enumerate(np.c_[ratios.choice, ratios.successor])}
    cell = np.array([cells[rows.choice_start[i], j] for i, j in pairwise(states)])
    path = Path(ratios, cell, rows.cost[ratios.choice[cell]])
    sums, worth = estimated(model, [[0, 1]], following([0, 0, 0]), [path])

    # S_1 = {0, 1} and j = 0. The estimates in each row come from the rows above it.
    # l  segment  h_f  h_1  eta_l  r_l(Y_l)           g_l(Y_l+1)  ratio  h_l under action 0
    # 0  0        1    1    1      0                  0           1/2    1 - 1         = 0
    # 1  1 2      8    2    1      0                  0           1/2    8 - 2         = 6
    # 2  0 2      6    2    3      1 - 3              0           3/2    6 - 6         = 0
    # 3  1        3    1    3      8 - 3 * 2 = 2      0           3/2    3 - 3         = 0
    # 4  0        1    1    3      3.5 - 3 * 1.5      (0 + 2)/2   1/2    1 - 3 + 1     = -1
    # 5  1        3    1    19/7   5.5 - 19/7 * 1.5   0           3/2    3 - 19/7      = 2/7
    assert sums.segment_cost == pytest.approx([8 / 3, 14 / 3], rel=1e-14)
    assert sums.segment_length == pytest.approx([4 / 3, 4 / 3], rel=1e-14)
    assert sums.potential == pytest.approx([0, (0 + 2 + 10 / 7) / 3], rel=1e-14)
    # Action 1 costs 1 more in state 0, and 3 less in state 1.
    assert worth == pytest.approx(
        [
            (0 + 0 - 1) / 3,
            (1 / 2 * 1 + 3 / 2 * 1 + 1 / 2 * 0) / 3,
            (6 + 0 + 2 / 7) / 3,
            (1 / 2 * 3 + 3 / 2 * -3 + 3 / 2 * (2 / 7 - 3)) / 3,
        ],
        rel=1e-14,
    )


def transcribed(model, block, share, state, choice):
    """Equations (15), (16), (20) and (21) from the whole stored path: g and c by state."""
    rows, matrix = model.storage.rows, choice_matrix(model).toarray()
    times = [t for t in range(state.index(block[0]), len(choice)) if state[t] in block]
    y = np.array([state[t] for t in times])
    h_f = np.array([rows.cost[choice[a:b]].sum() for a, b in pairwise(times)])
    h_1 = np.diff(times)
    eta = [h_f[: max(m, 1)].sum() / h_1[: max(m, 1)].sum() for m in range(len(h_1))]
    r = [
        np.mean((h_f[:m] - eta[m] * h_1[:m])[y[:m] == y[m]]) if y[m] in y[:m] else 0
        for m in range(len(h_1))
    ]

    def g(i, m):
        cycles = pairwise(np.flatnonzero(y[: m + 1] == block[0]))
        met = [(u + 1 + list(y[u + 1 : v]).index(i), v) for u, v in cycles if i in y[u + 1 : v]]
        return np.mean([sum(r[first:end]) for first, end in met]) if met else 0

    def c(i, alpha):
        own, terms = slice(*rows.choice_start[i : i + 2]), []
        for m in np.flatnonzero(y[:-1] == i):
            t = times[m]
            cost = h_f[m] - rows.cost[choice[t]] + rows.cost[alpha]
            ratio = matrix[alpha, state[t + 1]] / (share[own] @ matrix[own, state[t + 1]])
            terms.append((cost - eta[m] * h_1[m] + g(y[m + 1], m)) * ratio)
        return np.mean(terms) if terms else 0

    return {
        i: (g(i, len(h_1)), [c(i, alpha) for alpha in range(*rows.choice_start[i : i + 2])])
        for i in block
    }


@pytest.mark.parametrize("seed", range(4))
def test_streaming_equals_the_equations_on_a_randomised_path(seed):
    model, blocks = random_ergodic(seed, states=9), [[4, 0, 7], [2], [8, 3]]
    behaviour = following([0] * 9, exploration=0.4)
    ((ratios, cell, cost),) = walked(model, behaviour, 400, seed)
    pieces = [Path(ratios, cell[t : t + 7], cost[t : t + 7]) for t in range(0, 400, 7)]
    sums, worth = estimated(model, blocks, behaviour, pieces)

    share = behaviour.shares(ModelSource(model.storage.rows, 1.0).choices)
    state, expected = [0, *ratios.successor[cell]], {}
    for block in blocks:
        expected |= transcribed(model, block, share, state, ratios.choice[cell])
    potentials, worths = zip(*(expected[i] for i in sorted(expected)), strict=True)
    assert sums.potential == pytest.approx(potentials, abs=1e-9)
    assert worth == pytest.approx(np.concatenate(worths), abs=1e-9)


def exact_values(model, block):
    """H_f, H_1, g and c under the first actions, by the paper's equations (2) to (8) and (14)."""
    chain, cost = policy_chain(model, np.zeros(len(model), int))
    rest, rows = np.setdiff1d(np.arange(len(model)), block), model.storage.rows
    eta, choices = limiting_matrix(chain)[0] @ cost, rows.choices_of(np.array(block))
    step = choice_matrix(model).toarray()[choices]
    stay = step[:, rest] @ np.linalg.inv(np.eye(len(rest)) - chain[np.ix_(rest, rest)])
    embedded = step[:, block] + stay @ chain[np.ix_(rest, block)]
    h_f, h_1 = rows.cost[choices] + stay @ cost[rest], 1 + stay.sum(axis=1)
    own, r = np.isin(choices, rows.choice_start), h_f - eta * h_1
    g = np.linalg.solve(np.eye(len(block)) - embedded[own] + 1, r[own])
    return h_f[own], h_1[own], g - g[0], embedded @ (g - g[0]) + r


@pytest.mark.parametrize(("name", "block"), [("manufacturing", [3, 6, 9]), ("walk", [10, 11, 14])])
def test_proposition_6(name, block):
    model = tadist.example(name).held()
    behaviour, exact = following([0] * len(model)), exact_values(model, block)

    def errors(length, seed):
        sums, worth = estimated(model, [block], behaviour, walked(model, behaviour, length, seed))
        found = sums.segment_cost, sums.segment_length, sums.potential, worth
        return [abs(a - b).max() / abs(b).max() for a, b in zip(found, exact, strict=True)]

    short, long = (np.mean([errors(n, s) for s in range(3)], axis=0) for n in (10**4, 4 * 10**6))
    assert (long < 0.02).all()
    assert (long < short / 5).all()


def test_the_simulator_draws_from_the_rows_and_the_behaviour():
    model, behaviour = random_ergodic(1, states=12, branches=8), following([0] * 12, 0.5)
    source = ModelSource(model.storage.rows, 1.0)
    counts = np.zeros(choice_matrix(model).shape)
    for ratios, cell, _ in walked(model, behaviour, 10**6):
        np.add.at(counts, (ratios.choice[cell], ratios.successor[cell]), 1)
    visits = np.bincount(source.choices.owner, counts.sum(axis=1))[source.choices.owner]
    expected = (visits * behaviour.shares(source.choices))[:, None] * choice_matrix(model).toarray()
    assert (abs(counts - expected) <= 4.5 * np.sqrt(expected)).all()


def test_ratios_do_not_hold_the_probabilities():
    def ratios(busy):
        rows = [(0, {0: 1 - busy, 1: busy * share, 2: busy * (1 - share)}) for share in (0.8, 0.2)]
        model = make_model([rows, [(0, {0: busy, 2: 1 - busy})], [(0, {0: 1})]])
        return model_ratios(model.storage.rows)[0]

    for one, other in zip(ratios(0.125), ratios(0.5), strict=True):
        assert np.array_equal(one, other)


def test_the_estimators_import_no_source_of_paths():
    code = (
        "import sys, tadist._paper.evidence, tadist._learning.runs.routes;"
        "print(*sorted(name for name in sys.modules if name.startswith('tadist.')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tadist._paper.segments" in loaded
    sources = ("_source", "paper.simulator", ".worker", ".jumps")
    assert not [name for name in loaded if name.endswith(sources)]
