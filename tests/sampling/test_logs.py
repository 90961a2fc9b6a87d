"""Recorded logs and live systems."""

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from oracles import choice_matrix, dense_policy_iteration, make_model, policy_gain, random_ergodic

import tadist

EXAMPLE_2 = tadist.example("manufacturing").held()
BEST = [0, 0, 0, 1, 0, 0, 1, 0, 0, 0]
MENDING = make_model(
    [[(0, {0: 0.9, 1: 0.1})], [(2, {1: 0.9, 0: 0.1}), (5, {2: 1.0})], [(0, {0: 1})]]
)


def recorded(model, length, seed=0, exploration=0.0):
    random, rows = np.random.default_rng(seed), model.storage.rows
    cumulative = choice_matrix(model).toarray().cumsum(axis=1)
    state, log = 0, []
    for explore, pick, draw in random.random((length, 3)):
        first, last = rows.choice_start[state : state + 2]
        action = int(pick * (last - first)) if explore < exploration else 0
        log.append((state, action, rows.cost[first + action]))
        state = int(np.searchsorted(cumulative[first + action], draw))
    return pa.table(list(zip(*log, strict=True)), names=["state", "action", "cost"])


def ratio_rows(model, costs=False):
    """Each transition has a scale of its own, so that no probability can be read off."""
    matrix, rows, listed = choice_matrix(model).toarray(), model.storage.rows, []
    for state in np.flatnonzero(np.diff(rows.choice_start) > 1):
        own = range(*rows.choice_start[state : state + 2])
        for after in np.flatnonzero(matrix[own].any(axis=0)):
            listed += [
                {"state": state, "action": c - own[0], "next_state": after}
                | {"ratio": matrix[c, after] * (3 + after)}
                | ({"cost": rows.cost[c]} if costs else {})
                for c in own
            ]
    return pa.Table.from_pylist(listed)


def ratio_mapping(model):
    return {tuple(row.values())[:3]: row["ratio"] for row in ratio_rows(model).to_pylist()}


@pytest.fixture(scope="module")
def log():
    return recorded(EXAMPLE_2, 40_000)


def test_one_policys_log_gives_the_optimum_and_says_what_it_assumed(log):
    result = tadist.learn(log, ratio_rows(EXAMPLE_2))
    assert (result.status, result.transitions, result.policy.tolist()) == (
        "estimated",
        39_999,
        BEST,
    )
    assert [entry.eta for entry in result.history] == pytest.approx([-0.8898, -0.9325], abs=0.005)
    assert "No cost is given or measured for action 1 in state 3" in result.details["cautions"][0]
    assert not tadist.learn(log, ratio_rows(EXAMPLE_2, costs=True)).details["cautions"]


def test_given_costs_speak_for_untried_actions():
    row = {0: 0.5, 1: 0.5}
    model = make_model([[(1, row), (9, {0: 0.9, 1: 0.1})], [(5, row), (2, row)]])
    result = tadist.learn(recorded(model, 2000), ratio_rows(model, costs=True))
    assert result.policy.tolist() == [0, 1]


def test_costs_are_not_borrowed_where_the_log_shows_that_actions_differ():
    model = make_model([[(1, {1: 1.0}), (2, {1: 1.0})], [(1, {0: 1.0}), (1, {0: 1.0})]])
    steps = [[0, 0, 1.0], [1, 0, 1.0], [0, 1, 2.0], [1, 0, 1.0]] * 50
    log = pa.table(list(zip(*steps, strict=True)), names=["state", "action", "cost"])
    result = tadist.learn(log, ratio_rows(model))
    assert result.details["unsupported"] == [{"state": 1, "action": 1}]


def test_assumption_1_prime():
    blind = tadist.learn(recorded(MENDING, 5000), ratio_rows(MENDING, costs=True))
    assert blind.details["unsupported"] == [{"state": 1, "action": 1}]
    assert blind.policy.tolist() == [0, 0]
    randomised = tadist.learn(recorded(MENDING, 5000, exploration=0.2), ratio_rows(MENDING))
    assert randomised.policy.tolist() == [0, 1, 0]


@pytest.mark.parametrize("seed", range(3))
def test_random_models_from_randomised_logs(seed):
    model = random_ergodic(seed, states=8)
    result = tadist.learn(recorded(model, 30_000, seed, 0.8), ratio_rows(model))
    wrong = np.sum(result.action_index != dense_policy_iteration(model)[1])
    assert wrong <= result.details["undecided_states"] <= 2
    low, high = result.details["eta_interval"]
    assert abs(result.eta - policy_gain(model, result.action_index)[0]) < high - low


def test_intervals_cover_eta_with_noisy_costs():
    model, covered = make_model([[(0, {0: 0.8, 1: 0.2})] * 2, [(3, {0: 0.4, 1: 0.6})]]), 0
    for seed in range(100):
        log = recorded(model, 500, seed)
        noisy = log["cost"].to_numpy() + 5 * np.random.default_rng([seed, 1]).normal(size=500)
        result = tadist.learn(log.set_column(2, "cost", [noisy]), ratio_rows(model), seed=seed)
        low, high = result.details["eta_interval"]
        covered += low <= 1 <= high
    assert 89 <= covered <= 99


def test_episodes_are_not_joined_even_when_interleaved():
    episodes = [recorded(EXAMPLE_2, 40, seed) for seed in range(3)]
    log = pa.concat_tables(
        each.append_column("episode", [[f"day {n}"] * 40]) for n, each in enumerate(episodes)
    )
    result = tadist.learn(log, ratio_rows(EXAMPLE_2))
    mixed = tadist.learn(log.take(np.arange(120).reshape(3, 40).T.ravel()), ratio_rows(EXAMPLE_2))
    assert result.transitions == mixed.transitions == 117
    assert result.eta == pytest.approx(mixed.eta, rel=1e-12)


def test_rewards_and_text_labels(log):
    rewards = log.set_column(2, "reward", [-log["cost"].to_numpy()])
    text = rewards.set_column(0, "state", [log["state"].cast(pa.string())])
    result = tadist.learn(text, ratio_rows(EXAMPLE_2))
    assert (result.maximize, result.policy.tolist()) == (True, BEST)
    assert result.eta == pytest.approx(0.9325, abs=0.005)


def test_ratios_that_contradict_the_log_are_not_acted_on(log):
    ratios = ratio_rows(EXAMPLE_2)
    doubled = ratios["ratio"].to_numpy() * (1 + ratios["action"].to_numpy())
    result = tadist.learn(log, ratios.set_column(3, "ratio", [doubled]))
    assert not result.action_index.any()
    assert any("ratios do not fit" in caution for caution in result.details["cautions"])


LOG = "state,action,cost\na,x,1\nb,x,2\na,x,1\nb,x,2\n"
RATIOS = "state,action,next_state,ratio\na,x,b,1\na,y,b,2\n"


@pytest.mark.parametrize(
    ("log", "ratios", "message"),
    [
        (LOG + "a,z,1\nb,x,1\n", RATIOS, "log.csv, line 6: state a takes action z but .* x, y"),
        (LOG + "b,y,1\nb,x,1\n", RATIOS, "line 6: state b takes action y as well as x"),
        (LOG + "a,x,inf\n", RATIOS, "line 6: inf is not a finite"),
        (LOG + "a,x,1e200\nb,x,1\n", RATIOS, "too large"),
        ("state,action,cost\na,x,1\n", RATIOS, "has no transition"),
        ("state,cost\na,1\n", RATIOS, "no column action"),
        (LOG, RATIOS.replace("b,1", "b,0"), "line 2: .* the ratios give that 0"),
        (LOG, RATIOS.replace("b,1", "b,-1"), "ratios.csv, line 2: .* at least 0"),
        (LOG, RATIOS + "a,y,b,3\n", "line 4: there are two ratios"),
        (LOG, RATIOS + "a,y,a,3\n", "no ratio from state a to a under action x"),
        (LOG, RATIOS.replace("\na,", "\nq,"), "none of the states"),
        (LOG, "state,action,next_state,ratio\n", "ratios.csv"),
        (LOG, "state,action,next_state,ratio,reward\na,x,b,1,1\n", "has a cost, but"),
        (
            LOG,
            "state,action,next_state,ratio,cost\na,x,b,1,1\na,x,a,1,2\n",
            "line 3: .* one finite",
        ),
    ],
)
def test_bad_files_get_a_clear_error(log, ratios, message, tmp_path):
    (tmp_path / "log.csv").write_text(log)
    (tmp_path / "ratios.csv").write_text(ratios)
    with pytest.raises(tadist.InputError, match=message):
        tadist.learn(tmp_path / "log.csv", tmp_path / "ratios.csv")


def test_a_path_that_never_returns_gives_no_interval():
    log = {"state": ["a", "b", "c"], "action": ["x"] * 3, "cost": [1, 3, 9]}
    ratios = {"state": ["a"] * 2, "action": ["x", "y"], "next_state": ["b"] * 2, "ratio": [1, 2]}
    result = tadist.learn(log, ratios)
    assert (result.eta, result.details["eta_interval"]) == (2, None)
    assert result.table()["state"].to_pylist() == ["a", "b"]


def test_the_command(log, workdir):
    pyarrow.parquet.write_table(log, "log.parquet")
    pyarrow.csv.write_csv(ratio_rows(EXAMPLE_2), "ratios.csv")
    command = [sys.executable, "-m", "tadist.cli", "learn", "log.parquet", "--ratios", "ratios.csv"]
    printed = json.loads(subprocess.check_output([*command, "--json", "--output", "policy.csv"]))
    assert (printed["status"], printed["lower_bound"], printed["states"]) == ("estimated", None, 10)
    assert pyarrow.csv.read_csv("policy.csv")["action"].to_pylist() == BEST
    refused = subprocess.run([*command, "--output", "ratios.csv"], capture_output=True, text=True)
    assert (refused.returncode, "overwrite an input" in refused.stderr) == (2, True)


def test_a_seed_cannot_be_none():
    with pytest.raises(tadist.InputError, match="seed must be a whole number"):
        tadist.solve(MENDING, method="sample-path", seed=None)
