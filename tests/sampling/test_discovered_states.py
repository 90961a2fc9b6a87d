"""Simulators that do not list their states, against the exact solutions of the same systems."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from commands import CHECKOUT, call, call_json
from oracles import dense_policy_iteration, make_model, policy_gain
from pools import LosingPool
from sampling.plants import ARRIVES, FEE, FORMS, PASSES, Ladder, Queue
from scipy.stats import nbinom

import tadist
from tadist._exchange.pool import InlinePool
from tadist.workers import LocalPool

PLANTS = Path(__file__).with_name("plants.py")
SHOP = f"{CHECKOUT / 'examples' / 'sample_paths' / 'repair_shop.py'}:RepairShop"
SHORT = {"method": "sample-path", "transitions": 2300, "seed": 3}
pytestmark = pytest.mark.usefixtures("workdir")


def queue_model(longest=40):
    def choice(jobs, action):
        leaves, row = PASSES.get(action, 0), {}
        for (out, p), (come, q) in product(
            enumerate([1 - leaves, leaves]), enumerate([1 - ARRIVES, ARRIVES])
        ):
            after = np.clip(jobs - out + come, 0, longest)
            row[after] = row.get(after, 0) + p * q
        return jobs + FEE * (action == "careful"), row

    return make_model([[choice(n, a) for a in Queue().actions(n)] for n in range(longest + 1)])


def shop_model(longest=50):
    """The arrivals within a gamma-distributed time have a negative binomial distribution.

    Steps are made equally long by Schweitzer's transformation, which keeps each policy's gain.
    """

    def choice(jobs, hours, fee):
        chances, row = nbinom.pmf(np.arange(40), 2, 2 / (2 + hours)), {}
        for come, chance in enumerate(chances / chances.sum()):
            after = np.clip(jobs - 1 + come, 1, longest) - 1
            row[after] = row.get(after, 0) + chance
        duration = hours + (jobs == 1) * chances[0]
        row = {after: chance * 0.4 / duration for after, chance in row.items()}
        row[jobs - 1] = row.get(jobs - 1, 0) + 1 - 0.4 / duration
        return (fee + jobs * hours + 1.5 * hours**2 / 2) / duration, row

    return make_model([[choice(n, 0.5, 4), choice(n, 0.9, 0)] for n in range(1, longest + 1)])


def ladder_values():
    values = np.zeros(6)
    for _ in range(500):
        values[:4] = [
            min(
                c + p * values[rung + up] + (1 - p) * values[0]
                for p, c, up in Ladder.CLIMBS.values()
            )
            for rung in range(4)
        ]
    return values[:5]


def assert_near(result, truth, width):
    low, high = result.details["eta_interval"]
    assert abs(result.eta - truth) < high - low < width


def assert_same(result, expected):
    for name in "status", "eta", "transitions", "rounds", "history":
        assert getattr(result, name) == getattr(expected, name)
    assert result.details["eta_interval"] == expected.details["eta_interval"]
    assert repr(result.table().to_pydict()) == repr(expected.table().to_pydict())


@pytest.fixture(scope="module")
def processes():
    with LocalPool(2) as pool:
        yield pool


@pytest.mark.parametrize(("sampling", "discount"), [("restart", None), ("path", 0.9)])
def test_a_queue_without_a_limit(sampling, discount):
    options = SHORT | {"transitions": 30_000, "sampling": sampling, "discount": discount}
    result = tadist.solve(tadist.from_simulator(Queue()), **options)
    best, policy = dense_policy_iteration(queue_model(), discount)
    best = best if discount is None else best[0]
    assert_near(result, best, 0.3 * best)
    assert result.model.states.to_pylist() == list(range(len(result.model)))
    assert result.action_index[1] == policy[1]


def test_the_simpy_example():
    pytest.importorskip("simpy")
    result, model = tadist.solve(SHOP, **SHORT | {"transitions": 15_000, "seed": 0}), shop_model()
    policy = np.pad(result.action_index, (0, len(model)))[: len(model)]
    best, earned = dense_policy_iteration(model)[0], policy_gain(model, policy)[0]
    assert f"costs {best:.3f} an hour" in Path(SHOP.partition(":")[0]).read_text()
    assert earned < 1.03 * best
    assert_near(result, earned, 2)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.action(1) == "normal"
    with pytest.raises(tadist.InputError, match="could not be pickled"):
        tadist.solve(copy.model, **SHORT)


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_state_goes_to_workers_and_into_a_run_folder(form, processes):
    spec = f"{PLANTS}:Queue,form={form}"
    expected = tadist.solve(spec, **SHORT)
    tadist.solve(spec, pool=processes, run_dir="run", max_rounds=1, **SHORT)
    assert_same(result := tadist.resume("run", pool=processes), expected)
    queue = result.model.simulator
    assert result.model.state_objects()[:3] == [*map(queue.state_of, range(3))]
    assert result.action(queue.state_of(0)) == "idle"
    assert pickle.loads(pickle.dumps(result)).table()["action"] == result.table()["action"]


@pytest.mark.parametrize(
    ("name", "sampling"), [("Queue,form=named", "path"), ("Ladder,drawn=true", "restart")]
)
def test_workers_losses_and_resumes_change_nothing(name, sampling, processes):
    spec = f"{PLANTS}:{name}"
    options = SHORT | {"sampling": sampling, "partitions": 3, "total": "Ladder" in name}
    expected = tadist.solve(spec, **options)
    for pool in processes, LosingPool(size=3):
        assert_same(result := tadist.solve(spec, pool=pool, **options), expected)
    assert result.restarts
    tadist.solve(spec, run_dir="run", max_rounds=0, **options)
    for limit in range(1, expected.rounds):
        tadist.resume("run", max_rounds=limit, pool=InlinePool(size=1 + limit % 3))
    assert_same(tadist.resume("run"), expected)


@pytest.mark.parametrize(
    ("ladder", "goal", "sampling"),
    [
        (Ladder("end"), (), "restart"),
        (Ladder("terminal"), (), "restart"),
        (Ladder("terminal", listed=True), (), "path"),
        (Ladder("terminal", drawn=True), (), "path"),
        (Ladder("goal"), [(4, "up")], "path"),
        (Ladder("goal"), "4,up", "restart"),
        (Ladder("goal", listed=True, drawn=True), [(4, "up")], "restart"),
    ],
)
def test_the_ways_to_end_an_episode(ladder, goal, sampling):
    options = SHORT | {"total": True, "goal": goal, "sampling": sampling, "transitions": 6000}
    result, values = tadist.solve(tadist.from_simulator(ladder), **options), ladder_values()
    assert_near(result, values.mean() if callable(ladder.initial_state) else values[0], 1.5)
    assert [result.action((rung, "up")) for rung in (0, 3)] == ["leap", "step"]
    assert result.details["unvisited_states"] == 0
    if ladder.top != "end":
        assert result.potential[4] == 0
    if ladder.top == "terminal":
        assert result.action((4, "up")) is None


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("discount", [None, 0.9])
def test_only_a_total_has_terminal_states(listed, discount):
    with pytest.raises(tadist.InputError, match=r"state \(4, 'up'\) has no action.*--total"):
        tadist.solve(tadist.from_simulator(Ladder(listed=listed)), discount=discount, **SHORT)


def test_a_goal_that_is_never_met():
    with pytest.warns(UserWarning, match="No step has led to the goal top"):
        result = tadist.solve(f"{PLANTS}:Queue", goal="top", run_dir="run", **SHORT)
    assert result.details["eta_interval"] is None
    with pytest.raises(tadist.InputError, match="initial state 0 ends the episode"):
        tadist.solve(f"{PLANTS}:Queue", goal=0, **SHORT)


@pytest.mark.parametrize("name", ["initial_policy", "partitioner"])
@pytest.mark.parametrize("given", [lambda state: 0, {0: "idle"}])
def test_values_by_state_are_refused_by_name(name, given):
    with pytest.raises(tadist.InputError, match=f"{name}.* needs all states in advance"):
        tadist.solve(tadist.from_simulator(Queue()), **SHORT, **{name: given})


def test_a_state_that_cannot_be_written():
    queue = Queue()
    queue.state_of, queue.jobs_of, queue.initial_state = complex, lambda s: int(s.real), 0j
    assert tadist.solve(tadist.from_simulator(queue), **SHORT).action(0j) == "idle"
    with pytest.raises(tadist.InputError, match=r"state \(1\+0j\) cannot be saved"):
        tadist.solve(tadist.from_simulator(queue), run_dir="run", **SHORT)


def test_states_that_never_come_back_draw_a_warning():
    queue = Queue()
    queue.step = lambda state, action, random: (1 + random.random(), 1)
    with pytest.warns(UserWarning, match="Nearly every step of Queue leads to a new state"):
        tadist.solve(tadist.from_simulator(queue), max_rounds=0, **SHORT | {"transitions": 6000})


def test_a_result_serves_as_any_other():
    result = tadist.solve(f"{PLANTS}:Queue,form=named", **SHORT)
    assert result.table().column_names[-2:] == ["jobs", "is_busy"]
    assert result.action(jobs=0, is_busy=False) == "idle"
    with pytest.raises(tadist.InputError, match=r"has not shown the state \(900, True\)"):
        result.action((900, True))
    assert result.plot().axes
    assert_same(tadist.solve(result.model, **SHORT), result)


@pytest.mark.parametrize(
    ("name", "more", "status"),
    [("Queue,form=dataclass", "", 0), ("Ladder,top=goal", "--goal 4,up --max-rounds 1", 3)],
)
def test_the_commands(name, more, status):
    spec = f"{PLANTS}:{name}"
    assert call_json("inspect", spec)["discovers_states"]
    line = f"run --method sample-path --transitions 2300 --run-dir run --output policy.csv {more}"
    printed = call_json(line, spec, status=status)
    assert len(pyarrow.csv.read_csv("policy.csv")) == printed["states"] > 3
    assert call_json("inspect run")["states"] == printed["states"]
    if status:
        Path("run/result.json").unlink()  # as if it had been killed
    assert "not shown" not in call("report run").output
    assert ("leap" if status else "quick") in Path("run/report.html").read_text()


def test_a_sweep_gives_each_point_its_own_states(processes):
    spec = f"{PLANTS}:Queue,form=dataclass"
    expected = tadist.solve(f"{spec},fee=9", **SHORT)
    for where in {}, {"pool": processes, "run_dir": "sweep"}, {"run_dir": "sweep"}:
        assert_same(tadist.sweep(spec, fee=[0, 9], **where, **SHORT)[1], expected)
