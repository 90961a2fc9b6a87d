"""Learning while a system runs."""

import numpy as np
import pytest
from oracles import choice_matrix
from test_logs import EXAMPLE_2, MENDING, ratio_mapping, ratio_rows, recorded

import tadist


def test_the_learner_improves_while_it_acts():
    learner, random = tadist.Learner(ratio_mapping(MENDING)), np.random.default_rng(0)
    rows, matrix, state, costs = MENDING.storage.rows, choice_matrix(MENDING).toarray(), 0, []
    for _ in range(5000):
        action = learner.act(state)
        assert (action is None) == (state != 1)
        choice = rows.choice_start[state] + (action or 0)
        after = int(random.choice(3, p=matrix[choice]))
        learner.observe(state, action, rows.cost[choice], after)
        costs.append(rows.cost[choice])
        state = after
    assert learner.policy == {1: 1}
    assert np.mean(costs[-2000:]) < 0.55  # never mending costs 1, and always mending 5/12
    assert learner.result().eta == pytest.approx(5 / 12, abs=0.06)


def test_the_learner_can_watch_another_controller():
    log = recorded(EXAMPLE_2, 40_000)
    learner = tadist.Learner(ratio_rows(EXAMPLE_2), initial_policy={9: 1}, exploration=0)
    assert {learner.act(9) for _ in range(50)} == {1}
    states, actions, costs = log.to_pydict().values()
    for step in zip(states, actions, costs, states[1:], strict=False):
        learner.observe(*step)
    assert learner.result().eta == pytest.approx(tadist.learn(log, ratio_rows(EXAMPLE_2)).eta)
    assert learner.policy == {3: 1, 6: 1, 9: 0}


def test_the_learner_refuses_bad_input_and_goes_on():
    ratios = ratio_mapping(MENDING)
    for arguments in {"exploration": 2}, {"initial_policy": {1: 7}}, {"seed": -1}:
        with pytest.raises(tadist.InputError):
            tadist.Learner(ratios, **arguments)
    with pytest.raises(tadist.InputError, match="key is"):
        tadist.Learner({(1, 0): 1})
    learner = tadist.Learner(ratios)
    with pytest.raises(tadist.InputError, match="no transition"):
        learner.result()
    for step in (1, 7, 0, 1), (1, 1, 0, 1), (1, 0, "2", 1), (1, 0, np.nan, 1):
        with pytest.raises(tadist.InputError):
            learner.observe(*step)
    learner.observe(1, 0, 2, 1)
    assert learner.result().transitions == 1


def test_a_learner_matches_tuples_with_their_text_in_a_file(tmp_path):
    (tmp_path / "ratios.csv").write_text(
        'state,action,next_state,ratio\n"(0, 1)",0,"(0, 1)",1\n"(0, 1)",1,"(0, 1)",1\n'
    )
    learner = tadist.Learner(tmp_path / "ratios.csv", exploration=0.5)
    for _ in range(500):
        action = learner.act((0, 1))
        learner.observe((0, 1), action, 5 - action, (0, 1))
    assert learner.result().policy == [1]
