"""Recorded logs."""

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


def recorded(model, length, seed=0, exploration=0.0, usual=None):
    random, rows = np.random.default_rng(seed), model.storage.rows
    cumulative = choice_matrix(model).toarray().cumsum(axis=1)
    state, log = 0, []
    for explore, pick, draw in random.random((length, 3)):
        first, last = rows.choice_start[state : state + 2]
        habit = usual[state] if usual else 0
        action = int(pick * (last - first)) if explore < exploration else habit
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
    priced = tadist.learn(log, ratio_rows(EXAMPLE_2, costs=True)).details
    assert (priced["cautions"], priced["changed_states"], priced["untested_states"]) == ([], 2, 2)
    low, high = priced["improvement_interval"]
    assert (
        0
        < low
        < policy_gain(EXAMPLE_2, 0 * result.action_index)[0] - tadist.solve(EXAMPLE_2).eta
        < high
    )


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


@pytest.mark.parametrize("price", [0, 9])
def test_costs_are_not_borrowed_where_they_jump_with_the_action_between_states(price):
    def serving(jobs, rate):
        moves = {jobs - 1: rate * (jobs > 0), jobs + 1: 0.3 * (jobs < 5)}
        moves[jobs] = 1 - sum(moves.values())
        return jobs + price * (rate > 0.5), {j: p for j, p in moves.items() if p}

    model = make_model([[serving(jobs, 0.3), serving(jobs, 0.6)] for jobs in range(6)])
    steps = recorded(model, 5000, usual=[0, 0, 0, 0, 1, 1])
    assert tadist.learn(steps, ratio_rows(model)).policy[1:4].tolist() == [int(not price)] * 3


@pytest.mark.parametrize(("far_trips", "is_given"), [(2, False), (40, True)])
def test_a_retreat_from_a_hardly_known_edge_gets_no_improvement_interval(far_trips, is_given):
    stay, out, back = [(0, 0, -1)], [(0, 1, 0), (1, 1, 0)], [(2, 0, 0), (1, 0, 0)]
    steps = (stay * 3 + out + back) * 200 + [*out, (2, 1, 0), (3, 0, 0), *back] * far_trips + stay
    result = tadist.learn(pa.table(list(zip(*steps, strict=True)), ["state", "action", "cost"]))
    assert result.action(0) == 0 and result.details["eta_interval"]
    assert (result.details["improvement_interval"] is not None) == is_given
    assert ("The improvement has no interval" in str(result.details["cautions"])) != is_given


def test_costs_and_durations_in_the_ratios_do_not_pass_unnoticed(log):
    ratios = ratio_rows(EXAMPLE_2, costs=True)
    dearer = ratios.set_column(4, "cost", [ratios["cost"].to_numpy() + 1])
    assert "costs in the ratios differ" in tadist.learn(log, dearer).details["cautions"][0]
    with pytest.warns(UserWarning, match="In the ratios, the column duration is not used"):
        tadist.learn(log, ratios.append_column("duration", ratios["ratio"]))


@pytest.mark.parametrize(("stay", "is_given"), [(500, False), (20, True)])
def test_a_system_that_seldom_changes_gets_no_interval(stay, is_given):
    states = np.arange(4000) // stay % 2
    details = tadist.learn({"state": states, "action": 0 * states, "cost": states}).details
    assert (details["eta_interval"] is not None) == is_given
    assert ("changes too slowly" in str(details["cautions"])) != is_given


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
    assert result.details["eta_interval"] is None
    assert "the data hardly cover" in result.details["cautions"][0]
    assert result.table()["state"].to_pylist() == ["a", "b"]


def test_the_last_state_of_a_log_is_named_if_it_is_new(log):
    last = pa.table({"state": [77], "action": [0], "cost": [0.0]}, schema=log.schema)
    details = tadist.learn(pa.concat_tables([log, last])).details
    assert details["eta_interval"] is None
    assert "can reach state 77" in details["cautions"][0]


def test_without_ratios_a_log_that_mixes_is_improved_on_and_one_that_does_not_is_kept():
    model = random_ergodic(1, states=8)
    mixed = tadist.learn(recorded(model, 20_000, exploration=1))
    assert policy_gain(model, mixed.policy)[0] == pytest.approx(tadist.solve(model).eta, abs=0.1)
    assert 0 < mixed.details["improvement_interval"][0] < mixed.details["improvement"]
    kept = tadist.learn(recorded(model, 2000))
    assert not kept.policy.any()
    assert (kept.details["changed_states"], kept.details["improvement_interval"]) == (0, [0, 0])


def test_the_usual_action_is_left_where_only_the_mixture_did_well():
    model = make_model([[(1, {0: 1.0}), (1, {1: 1.0})], [(0, {0: 0.2, 1: 0.8})]])
    assert tadist.learn(recorded(model, 1000, exploration=0.2)).policy.tolist() == [1, 0]


def test_the_improvements_interval_allows_for_the_logged_shares():
    model, covered = make_model([[(0, {0: 1.0}), (1, {0: 1.0})]]), 0
    for seed in range(40):
        low, high = tadist.learn(recorded(model, 200, seed, 0.5)).details["improvement_interval"]
        covered += low <= 0.25 <= high < low + 0.2
    assert covered >= 35


def test_tied_actions_seldom_show_a_gain():
    random, claims = np.random.default_rng(0), 0
    moves, potential = random.dirichlet(np.ones(5), (5, 3)), random.random(5)
    cost = 1 + potential[:, None] - moves @ potential
    model = tadist.from_arrays(moves, cost=cost, axes="SAS").held()
    for seed in range(20):
        log = recorded(model, 1000, seed, 0.6)
        claims += tadist.learn(log).details["improvement_interval"][0] > 0
    assert claims <= 1


# Repairing a worn machine costs more than using it, and the false ratios deny that it helps.
WEARING = make_model([[(0, {0: 0.8, 1: 0.2})], [(3, {0: 0.9, 1: 0.1}), (2, {0: 0.1, 1: 0.9})]])


@pytest.mark.parametrize("exploration", [0, 0.3])
def test_ratios_that_are_all_1(exploration):
    ratios = ratio_rows(WEARING, costs=True)
    ratios = ratios.set_column(3, "ratio", [np.ones(len(ratios))])
    result = tadist.learn(recorded(WEARING, 2000, exploration=exploration), ratios)
    cautions = result.details["cautions"]
    if exploration:
        assert "ratios do not fit" in cautions[0] and result.policy.tolist() == [0, 0]
    else:
        assert "no action ever changes where the system goes" in " ".join(cautions)
        assert result.policy.tolist() == [0, 0]


def test_a_switch_that_rests_on_equal_ratios_gets_a_caution():
    row = {0: 0.5, 1: 0.5}
    model = make_model([[(1, row), (9, {0: 0.9, 1: 0.1})], [(5, row), (2, row)]])
    details = tadist.learn(recorded(model, 2000), ratio_rows(model, costs=True)).details
    assert "move alike in state 1, and the log cannot test that" in details["cautions"][0]
    assert details["untested_states"] == 1


@pytest.mark.parametrize("first", [[(0, {0: 1.0}), (1, {1: 1.0})], [(0, {0: 1.0})]])
def test_a_state_that_only_the_ratios_know_gets_no_advice(first):
    model = make_model([first, [(3, {1: 1.0}), (4, {0: 1.0})]])
    result = tadist.learn(recorded(model, 100), ratio_rows(model))
    assert (result.table()["state"].to_pylist(), result.details["unvisited_states"]) == ([0], 1)
    assert "list state 1, where the log shows no step" in " ".join(result.details["cautions"])


def tank(empty, source="full"):
    """Refilling keeps a tank full. Its ratios call the two states by these names."""
    random = np.random.default_rng(0)
    states = np.where(random.random(2000) < 0.5, "empty", "full")
    log = {"state": states, "action": ["wait"] * 2000, "cost": (states == "empty") * 1.0}
    rows = [
        (source, "wait", empty, 1),
        (source, "refill", empty, 0.2),
        (source, "wait", "full", 1),
        (source, "refill", "full", 1.8),
        ("empty", "wait", "full", 1),
    ]
    return log, [
        dict(zip(("state", "action", "next_state", "ratio"), r, strict=True)) for r in rows
    ]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["Empty"], "row 1: the log has no state 'Empty', but it has 'empty'"),
        (["empty", "FULL"], "no state 'FULL', but it has 'full'"),
        (["em_pty"], "no state 'em_pty', but it has 'empty'"),
    ],
)
def test_a_misspelt_state_is_refused(names, message):
    with pytest.raises(tadist.InputError, match=message):
        tadist.learn(*tank(*names))


def test_a_slip_of_one_letter_is_refused():
    log, ratios = tank("emtpy")
    with pytest.raises(tadist.InputError, match="no state 'emtpy', but it has 'empty'"):
        tadist.learn(log, ratios[:-1])


def test_ratios_that_may_mean_another_state_are_not_used():
    assert tadist.learn(*tank("empty")).action("full") == "refill"
    result = tadist.learn(*tank("dry"))
    assert result.action("full") == "wait"
    cautions = " ".join(result.details["cautions"])
    assert "name state dry, which the log never does" in cautions
    assert "ratios of state full are not used" in cautions


def test_the_summary_and_the_report_show_the_improvement(log, tmp_path):
    tadist.learn(log, ratio_rows(EXAMPLE_2, costs=True)).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "improvement" in page and "2 of 10 states" in page and "cannot test" in page
    tadist.learn(log, discount=0.9).report(tmp_path / "report.html")
    assert "<aside>" not in page + (tmp_path / "report.html").read_text()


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
