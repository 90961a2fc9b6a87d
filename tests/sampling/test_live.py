"""Learning while a system runs."""

import pickle
import random
from bisect import bisect
from enum import Enum
from itertools import accumulate, product

import numpy as np
import pytest

import tadist
from tadist import END, InputError, Learner

# A system is {state: {action: (cost, {next state: probability})}}. It starts in its first state.
MENDING = {
    0: {None: (0, {0: 0.9, 1: 0.1})},
    1: {0: (2, {1: 0.9, 0: 0.1}), 1: (5, {2: 1.0})},
    2: {None: (0, {0: 1.0})},
}
MENDING_RATIOS = {
    (1, action, after): MENDING[1][action][1].get(after, 0) * (3 + after)
    for action, after in product((0, 1), (0, 1, 2))
}


def moves(*pairs):
    return {state: sum(p for each, p in pairs if each == state) for state, _ in pairs}


def river(size):
    """Drifting home earns a little. The real reward lies far upstream."""
    return {
        i: {
            "drift": (-0.005 * (i == 0), {max(i - 1, 0): 1.0}),
            "swim": (
                -1.0 * (i == size - 1),
                moves((max(i - 1, 0), 0.05), (i, 0.6), (min(i + 1, size - 1), 0.35)),
            ),
        }
        for i in range(size)
    }


def queue(buffer):
    return {
        i: {
            rate: (
                i + 60 * rate**3,
                moves((min(i + 1, buffer), 0.2), (max(i - 1, 0), rate), (i, 0.8 - rate)),
            )
            for rate in (0.2, 0.4, 0.6)
        }
        for i in range(buffer + 1)
    }


class Plant:
    def __init__(self, system, seed=0):
        self.system, self.draws, self.state = system, random.Random(seed), next(iter(system))

    def run(self, learner, steps, choose=None):
        """Returns each step's state, action and cost."""
        path = []
        for _ in range(steps):
            state = self.state
            action = choose(state) if choose else learner.act(state)
            cost, row = self.system[state][action]
            after = list(row)[bisect(list(accumulate(row.values()))[:-1], self.draws.random())]
            learner.observe(state, action, cost, after)
            path.append((state, action, cost))
            self.state = next(iter(self.system)) if after is END else after
        return path


def value(system, policy, discount=None):
    """The average cost, or the discounted sum from the first state."""
    taken = [own[policy.get(state, next(iter(own)))] for state, own in system.items()]
    cost = np.array([paid for paid, _ in taken], float)
    chain = np.array([[row.get(after, 0) for after in system] for _, row in taken])
    matrix = np.eye(len(cost)) - (discount or 1) * chain
    if discount is None:
        matrix[:, 0] = 1
    return np.linalg.solve(matrix, cost)[0]


def covers(result, truth):
    low, high = result.details["eta_interval"]
    return low <= truth <= high


@pytest.mark.parametrize("exploration", [None, 0.1])
def test_the_learner_improves_while_it_acts(exploration):
    learner = Learner(MENDING_RATIOS, exploration=exploration)
    path = Plant(MENDING).run(learner, 3000)
    assert learner.policy == {1: 1}
    assert np.mean([cost for *_, cost in path[-2000:]]) < 0.55  # never mending costs 1
    assert covers(learner.result(), 5 / 12)


def test_a_number_is_the_chance_of_a_random_action():
    learner = Learner(actions=range(4), initial_policy={"here": 2}, exploration=0.4)
    shares = np.bincount([learner.act("here") for _ in range(4000)]) / 4000
    assert shares == pytest.approx([0.1, 0.1, 0.7, 0.1], abs=0.025)


def test_the_learner_can_watch_another_controller():
    learner = Learner(MENDING_RATIOS, initial_policy={1: 1}, exploration=0)
    assert {learner.act(1) for _ in range(50)} == {1}
    draws = random.Random(0)
    Plant(MENDING).run(learner, 3000, lambda state: draws.choice(list(MENDING[state])))
    assert covers(learner.result(), 5 / 12)


def test_a_far_reward_is_found_behind_a_tiny_one():
    learner = Learner(actions=["drift", "swim"])
    path = Plant(river(20)).run(learner, 6000)
    assert learner.policy == dict.fromkeys(range(20), "swim")
    assert np.mean([cost for *_, cost in path[-1000:]]) < -0.4


def test_exploring_a_queue_does_not_fill_it():
    system, learner = queue(60), Learner(actions=[0.2, 0.4, 0.6])
    path = Plant(system).run(learner, 15_000)
    best = min(
        value(system, {i: 0.2 if i < a else 0.4 if i < b else 0.6 for i in system})
        for a, b in product(range(4), range(12))
    )
    assert max(state for state, *_ in path) < 35
    assert np.mean([cost for *_, cost in path[-5000:]]) < 1.3 * best
    assert value(system, dict.fromkeys(system, 0.6) | learner.policy) < 1.03 * best


def test_every_way_to_name_the_actions_learns_alike():
    system, actions = river(4), ["drift", "swim"]
    told = [actions, set(actions), dict.fromkeys(system, actions), lambda state: iter(actions)]
    paths = [Plant(system).run(Learner(None, actions=each), 300) for each in told]
    learner = Learner()
    offered = Plant(system).run(learner, 300, lambda state: learner.act(state, actions))
    assert paths[0] == paths[1] == paths[3] == offered
    assert [action for _, action, _ in paths[2][-50:]].count("swim") > 25
    assert learner.policy == dict.fromkeys(system, "swim")


def test_actions_are_learned_by_watching():
    learner = Learner()
    assert learner.act("on") is None
    learner.observe("on", "dear", 2, "on")
    assert learner.act("on") == "dear"
    assert "No state is known to have two actions" in str(learner.result().details["cautions"])
    for _ in range(20):
        learner.observe("on", "cheap", 1, "on")
    assert (learner.result().action("on"), learner.policy) == ("cheap", {"on": "cheap"})


def test_ratios_leave_other_states_to_the_user():
    learner = Learner(MENDING_RATIOS)
    learner.observe(0, "work", 0, 1)
    assert (learner.act(0), learner.policy) == (None, {1: 0})
    assert learner.act(0, ["work"]) == "work"


def test_a_state_without_actions_has_nothing_to_decide():
    learner = Learner(actions=lambda state: [0, 1] if state == 1 else [])
    Plant(MENDING).run(learner, 500)
    assert (learner.act(0), learner.policy) == (None, {1: 1})


def test_only_an_offered_action_is_taken():
    learner = Learner(actions=["a", "b", "c"])
    for _ in range(100):
        learner.observe(0, action := learner.act(0), "abc".index(action), 0)
    assert {learner.act(0, ["b", "c"]) for _ in range(50)} <= {"b", "c"}
    assert learner.act(0, []) is None


def test_labels_may_be_any_hashable_values():
    Speed = Enum("Speed", "SLOW FAST")
    learner, states = Learner(actions=Speed, maximize=True), [(0, "a"), 7, "x", frozenset([1])]
    for step in range(400):
        state, after = states[step % 4], states[(step + 1) % 4]
        learner.observe(state, action := learner.act(state), action.value, after)
    assert learner.policy == dict.fromkeys(states, Speed.FAST)
    assert learner.result().eta == pytest.approx(2, rel=1e-3)


def test_a_learner_matches_tuples_with_their_text_in_a_file(tmp_path):
    (tmp_path / "ratios.csv").write_text(
        'state,action,next_state,ratio\n"(0, 1)",0,"(0, 1)",1\n"(0, 1)",1,"(0, 1)",1\n'
    )
    learner = Learner(tmp_path / "ratios.csv", exploration=0.5)
    for _ in range(500):
        action = learner.act((0, 1))
        learner.observe((0, 1), action, 5 - action, (0, 1))
    assert learner.result().policy == [1]


def test_durations_make_it_the_cost_for_a_unit_of_time():
    learner, draws = Learner(actions=["short", "long"]), random.Random(0)
    for _ in range(2000):
        action = learner.act(0)
        cost, mean = {"short": (1, 1), "long": (2, 4)}[action]
        learner.observe(0, action, cost, 0, duration=draws.expovariate(1 / mean))
    assert learner.policy == {0: "long"}
    assert covers(learner.result(), 0.5)


def test_a_discount_runs_with_the_duration():
    learner = Learner(discount=0.5)
    for _ in range(50):
        learner.observe(0, None, 3, 0, duration=2)
    assert learner.result().eta == pytest.approx(3 / (1 - 0.25))


@pytest.mark.parametrize(
    ("criterion", "discount", "action"),
    [({"total": True}, 1, "wait"), ({"discount": 0.5}, 0.5, "sell")],
)
def test_episodes_end(criterion, discount, action):
    system = {
        "green": {"sell": (2, {END: 1.0}), "wait": (0, {"ripe": 0.5, "green": 0.4, END: 0.1})},
        "ripe": {"sell": (4, {END: 1.0}), "wait": (0, {"ripe": 1.0})},
    }
    learner = Learner(actions=["sell", "wait"], maximize=True, **criterion)
    plant = Plant(system)
    plant.run(learner, 2000)
    assert covers(learner.result(), truth := value(system, learner.policy, discount))
    assert learner.policy == {"green": action, "ripe": "sell"}
    learner.freeze()
    plant.run(learner, 1000)
    assert covers(learner.result(), truth)


def test_a_jump_starts_an_episode():
    learner = Learner(discount=0.5)
    for state in ["dear", "free", "free", "free"] * 50:
        learner.observe(state, None, 4 * (state == "dear"), "free")
        learner.observe("free", None, 0, "free")
    assert learner.result().eta == pytest.approx(4, rel=0.01)  # only "dear" was jumped to


def test_a_frozen_policy_is_measured_despite_rare_states():
    system, learner = queue(60), Learner(actions=[0.2, 0.4, 0.6])
    plant = Plant(system)
    plant.run(learner, 300)
    assert learner.result().details["eta_interval"] is None
    learner.freeze()
    policy = learner.policy
    assert "no interval yet" in learner.result().details["cautions"][0]
    path = plant.run(learner, 10_000)
    assert policy.items() <= learner.policy.items()
    assert {step[:2] for step in path} <= learner.policy.items()
    assert covers(learner.result(), value(system, dict.fromkeys(system, 0.6) | learner.policy))
    learner.unfreeze()
    assert not {step[:2] for step in plant.run(learner, 1000)} <= policy.items()


@pytest.mark.parametrize("exploration", [None, 0.3])
def test_a_pickled_learner_goes_on_as_it_would_have(exploration):
    learner = Learner(actions=lambda state: ["drift", "swim"], exploration=exploration, seed=3)
    plant = Plant(river(6))
    plant.run(learner, 150)
    copy, its_plant = pickle.loads(pickle.dumps((learner, plant)))
    assert plant.run(learner, 400) == its_plant.run(copy, 400)
    assert learner.result().details == copy.result().details


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"exploration": 2}, "exploration"),
        ({"seed": -1}, "seed"),
        ({"discount": 0.5, "total": True}, "exclude"),
        ({"ratios": {(1, 0): 1}}, "key is"),
        ({"ratios": MENDING_RATIOS, "initial_policy": {1: 7}}, "no action 7"),
        ({"ratios": MENDING_RATIOS, "initial_policy": {0: 0}}, "list no action"),
        ({"ratios": MENDING_RATIOS, "actions": {1: [0, 2]}}, "but the ratios list"),
        ({"initial_policy": [0, 1]}, "must map"),
        ({"actions": 3}, "a list, a mapping or a function"),
        ({"actions": []}, "empty"),
        ({"actions": {0: "left"}}, "state 0: its actions must be a list"),
        ({"actions": [[1], [2]]}, "hashable"),
    ],
)
def test_bad_arguments_are_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        Learner(**arguments)


def test_the_learner_refuses_bad_steps_and_goes_on():
    learner = Learner(MENDING_RATIOS)
    with pytest.raises(InputError, match="no transition"):
        learner.result()
    for step, complaint in [
        ((1, 7, 0, 1), "no action 7"),
        ((1, None, 0, 1), "no action None"),
        ((1, 1, 0, 1), "ratios give that 0"),
        ((1, 0, "2", 1), "not a finite number"),
        ((1, 0, np.nan, 1), "not a finite number"),
        ((1, 0, 0, END), "total=True"),
        ((END, 0, 0, 1), "no state"),
        (([1], 0, 0, 1), "hashable"),
        ((1, 0, 0, np.zeros(2)), "hashable"),
    ]:
        with pytest.raises(InputError, match=complaint):
            learner.observe(*step)
    with pytest.raises(InputError, match="duration"):
        learner.observe(1, 0, 2, 1, duration=-1)
    learner.observe(1, 0, 2, 1)
    assert isinstance(result := learner.result(), tadist.Result)
    assert result.transitions == 1


@pytest.mark.filterwarnings("error")
def test_steps_that_take_no_time_give_no_interval():
    learner = Learner(actions=[0, 1])
    for _ in range(50):
        learner.observe(0, learner.act(0), 1, 0, duration=0)
    assert learner.result().details["eta_interval"] is None
