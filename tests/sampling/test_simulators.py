"""The user's own simulator."""

import subprocess
import sys
import time

import numpy as np
import pytest
from commands import CHECKOUT, call_json

import tadist
from tadist._api.forecast import advised_workers
from tadist._api.launch import new_job
from tadist._core.options import Options
from tadist._formats.export import write_model
from tadist.workers import LocalPool

EXAMPLES = CHECKOUT / "examples" / "sample_paths"
UNLISTED = {"states": None, "initial_state": "good"}


class Machine:
    """Only "fix" mends it, and costs are noisy. The optimum costs 5 / 11 a step."""

    states = ("good", "broken")

    def actions(self, state):
        return ["wait", "fix"] if state == "broken" else ["run"]

    def step(self, state, action, random):
        after = {"run": "broken" if random.random() < 0.1 else "good", "wait": state, "fix": "good"}
        return after[action], {"run": 0, "wait": 2, "fix": 5}[action] + random.normal()

    def ratio(self, state, action, next_state):
        return (action == "fix") == (next_state == "good")


def machine(**changes):
    return type("Machine", (Machine,), changes)()


def learned(simulator, **options):
    model = tadist.from_simulator(simulator)
    return tadist.solve(model, method="sample-path", transitions=50_000, **options)


@pytest.mark.parametrize("estimator", ["pooled", "paper"])
def test_hidden_successors_and_noisy_costs(estimator):
    result = learned(Machine(), estimator=estimator)
    assert result.policy.tolist() == ["run", "fix"]
    low, high = result.details["eta_interval"]
    assert abs(result.eta - 5 / 11) < high - low < 0.4
    assert result.details["exact_eta"] is None


def test_rewards():
    result = learned(machine(maximize=True), initial_policy={"good": "run", "broken": "fix"})
    assert result.policy.tolist() == ["run", "wait"]
    assert result.eta == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("estimator", ["pooled", "paper"])
def test_example_2_with_its_rates_hidden(estimator):
    spec = f"{EXAMPLES / 'factory.py'}:Factory,parts=3"
    result = tadist.solve(spec, method="sample-path", estimator=estimator, transitions=300_000)
    assert [a for a in result.policy if a != "work"] == ["back", "back", "forward", "forward"]
    assert result.eta == pytest.approx(-0.9325038880, abs=0.004)


@pytest.mark.parametrize("script", ["any_model.py", "recorded_log.py", "live_system.py"])
def test_the_examples_find_the_optimum(script):
    printed = subprocess.check_output([sys.executable, "-B", EXAMPLES / script], text=True)
    if script == "any_model.py":
        assert printed.count("33.77125994") == 2
    else:
        assert "(1, 3) back\n(2, 3) back\n(3, 3) forward" in printed


def test_wrong_ratios_are_noticed():
    result = learned(machine(ratio=lambda self, state, action, after: 1 + 9 * (action == "fix")))
    assert result.policy.tolist() == ["run", "fix"]
    assert any("ratios do not fit" in caution for caution in result.details["cautions"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": 3}, "states of Machine must be a list"),
        ({"states": {"good", "broken"}}, "in a fixed order"),
        ({"states": []}, "must number from 1"),
        ({"states": [[0], [1]]}, "hashable"),
        ({"states": ["good", "good"]}, "list good twice"),
        ({"states": ["good"]}, "broken is not in `states`"),
        ({"actions": lambda *_: []}, "state good has no action"),
        ({"actions": ["run"]}, "`actions` must be a method"),
        ({"states": None}, "lacks either states or initial_state"),
        ({"restartable": False}, r"needs a method initial_state\(random\)"),
        (UNLISTED | {"initial_state": lambda self: "good"}, "must take one argument"),
        (UNLISTED | {"initial_state": ["good"]}, "a state must be hashable"),
        (UNLISTED | {"initial_state": lambda *_: None}, r"initial_state\(random\) gave None"),
        (UNLISTED | {"step": lambda *_: (["good"], 1)}, "a state must be hashable"),
        (UNLISTED | {"step": lambda *_: (None, 1)}, "give tadist.END"),
        (UNLISTED | {"step": lambda *_: (float("nan"), 1)}, "which is no state"),
        (
            UNLISTED | {"actions": lambda _, s: {"good": ["run"]}[s]},
            r"line \d+: KeyError: 'broken'",
        ),
        ({"step": lambda *_: (tadist.END, 1)}, "no long-run average; use --total"),
        ({"step": lambda *_: None}, r"gave None, not \(next_state"),
        ({"step": lambda *_: ("good", "1")}, r"not \(next_state, cost\)"),
        ({"step": lambda *_: ("good", 1, 1, 1)}, r"not \(next_state, cost\)"),
        ({"step": lambda *_: ("good", 1, -1)}, "a duration must be finite and at least 0"),
        ({"step": lambda *_: "good"}, r"step\('good', 'run', random\) gave good, not \(next_state"),
        ({"step": lambda *_: ("good", float("nan"))}, "must be finite"),
        ({"step": lambda *_: 1 / 0}, r"test_simulators.py, line \d+: ZeroDivisionError"),
        ({"step": lambda self: None}, "Machine: TypeError"),
        ({"ratio": lambda *_: -1}, r"ratio\('broken', 'wait', '\w+'\) gave -1"),
        ({"ratio": lambda *_: None}, "gave None"),
        ({"ratio": lambda *_: 0}, "whose ratio is 0"),
    ],
)
@pytest.mark.parametrize("sampling", ["restart", "path"])
def test_a_faulty_simulator_gets_a_clear_error(changes, message, sampling):
    with pytest.raises(tadist.InputError, match=message):
        learned(machine(**changes), sampling=sampling)


@pytest.mark.parametrize("estimator", ["pooled", "paper"])
@pytest.mark.parametrize("own", ["new", np.zeros(2), lambda self: "good", lambda self, n: n + 1])
def test_an_initial_state_that_means_something_else(own, estimator):
    options = {"method": "sample-path", "estimator": estimator, "transitions": 500}
    with pytest.warns(UserWarning, match="initial_state of Machine is not used"):
        model = tadist.from_simulator(machine(initial_state=own))
    expected = tadist.solve(tadist.from_simulator(Machine()), **options)
    assert tadist.solve(model, **options).eta == expected.eta


def test_an_initial_state_must_be_listed():
    class Shop:
        states, initial_state, actions, step = [0], 1, Machine.actions, Machine.step

    with pytest.raises(tadist.InputError, match="initial_state is 1, but 1 is not in `states`"):
        tadist.from_simulator(Shop())
    with pytest.raises(tadist.InputError, match=r"is a class; .* as in Shop\(\)"):
        tadist.from_simulator(Shop)


def sleepy(self, state, action, random):
    time.sleep(1e-4)
    return Machine.step(self, state, action, random)


@pytest.mark.parametrize(
    ("changes", "transitions", "workers"),
    [
        ({"step": sleepy}, None, 8),
        (UNLISTED | {"step": sleepy}, None, 8),
        ({"step": sleepy}, 10, 1),
        ({}, 10_000, 1),
        ({"step": sleepy, "restartable": False, "initial_state": lambda *_: "good"}, None, 1),
        ({"step": lambda *given: sleepy(*given[:3], np.random.default_rng())}, None, 1),
    ],
)
def test_only_a_slow_simulator_gets_all_cores(changes, transitions, workers):
    options = Options(method="sample-path", transitions=transitions)
    job = new_job(tadist.from_simulator(machine(**changes)), options, "auto")
    assert advised_workers(job, 8, 8, is_cluster=False) == workers


def test_a_simulator_needs_the_whole_protocol():
    with pytest.raises(tadist.InputError, match="lacks actions and step and either states or"):
        tadist.from_simulator(object())


def test_a_simulator_gives_no_rows(tmp_path):
    model = tadist.from_simulator(Machine())
    for use in tadist.solve, lambda model: write_model(model, tmp_path / "model.csv"):
        with pytest.raises(tadist.InputError, match="--method sample-path"):
            use(model)


def test_other_processes_need_the_simulators_file():
    with LocalPool(1) as pool, pytest.raises(tadist.InputError, match=r"tadist\.load"):
        learned(Machine(), pool=pool)


def test_a_step_can_print_and_import_a_file_beside_it(workdir):
    (workdir / "plant").mkdir()
    (workdir / "plant" / "plant_prices.py").write_text("WAGE = 3")
    (workdir / "plant" / "shop.py").write_text(
        "class Shop:\n"
        "    states = [0]\n"
        "    actions = lambda self, state: ['open']\n"
        "    ratio = lambda self, state, action, next_state: 1\n"
        "    def step(self, state, action, random):\n"
        "        import plant_prices\n"
        "        print('working')\n"
        "        return 0, plant_prices.WAGE\n"
    )
    result = call_json("run plant/shop.py:Shop --method sample-path --transitions 2000")
    assert result["eta"] == pytest.approx(3)
