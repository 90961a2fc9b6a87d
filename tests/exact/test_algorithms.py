"""Algorithms 1 and 2: the paper's steps, taken by the workers themselves."""

import logging

import numpy as np
import pytest
from oracles import choice_matrix, make_model, never_rises, policy_chain, random_ergodic
from pools import CountingPool

import tadist
from tadist._evaluators.elimination.passages import until_leaving
from tadist._exchange.pool import InlinePool


def dense_algorithm_2(model, block, discount):
    """The block, eta and number of changes of each improvement."""
    rows, matrix, size = model.storage.rows, choice_matrix(model), len(model)
    policy, steps, turn, unchanged = np.zeros(size, int), [], 0, 0

    def evaluate():
        chain, cost = policy_chain(model, policy)
        values = np.linalg.solve(
            np.eye(size) - (discount * chain if discount else chain - 1 / size), cost
        )
        return values[0] if discount else values.mean(), rows.cost + (
            discount or 1
        ) * matrix @ values

    _, worth = evaluate()
    while unchanged <= block.max():
        best = np.array([each.argmin() for each in np.split(worth, rows.choice_start[1:-1])])
        changes = (best != policy) & (block == turn)
        if changes.any():
            policy[changes] = best[changes]
            eta, worth = evaluate()
            steps, unchanged = [*steps, (turn, eta, changes.sum())], 0
        else:
            turn, unchanged = (turn + 1) % (block.max() + 1), unchanged + 1
    return steps


@pytest.mark.parametrize("discount", [None, 0.95])
@pytest.mark.parametrize("way", ["embedded", "one step a visit", "too wide", "iterative"])
@pytest.mark.parametrize("blocks", [1, 2, 7, 90])
def test_the_sequence_is_that_of_the_paper(blocks, way, discount, tune):
    tune(most_states_with_gaps=0, longest_visit=1 if way == "one step a visit" else 100)
    tune(embedding_work=0 if way == "too wide" else 1e10, work_per_entry=0, work_per_front=0)
    model, pool = random_ergodic(blocks, states=90), CountingPool(3)
    block = np.random.default_rng(blocks).permutation(90) % blocks
    result = tadist.solve(
        model,
        partitioner=block,
        schedule="sequential",
        discount=discount,
        pool=pool,
        evaluator="iterative" if way == "iterative" else "auto",
    )
    steps = [(each.block, each.eta, each.changed) for each in result.history[1:]]
    assert result.status == "optimal"
    assert np.array(steps) == pytest.approx(np.array(dense_algorithm_2(model, block, discount)))
    if way == "embedded":
        assert pool.phases["assess"] == 2  # for the first policy, and for the proof
    elif way == "iterative":
        assert pool.phases["assess"] == 1 + result.rounds


@pytest.mark.parametrize("workers", [1, 13])
def test_a_visit_takes_few_exchanges_however_much_it_improves(workers):
    pool = CountingPool(workers)
    result = tadist.solve(
        "example:tandem,capacity=120", partitions=13, schedule="sequential", pool=pool
    )
    visits = pool.phases["algorithm_1"]
    assert result.status == "optimal" and never_rises(result)
    assert visits < result.rounds and pool.phases.total() < 10 * visits


@pytest.mark.parametrize("limit", [{"max_rounds": 2}, {"target": 10.92}])
def test_a_limit_holds_in_the_middle_of_a_visit(limit, tmp_path):
    options = {"partitions": 1, "schedule": "sequential", "run_dir": tmp_path / "run"}
    result = tadist.solve("example:admission", **options, **limit)
    assert (result.rounds, result.eta) == (2, pytest.approx(10.9091137245))
    resumed = tadist.resume(tmp_path / "run", target=0)
    assert (resumed.status, resumed.rounds) == ("optimal", 5)


def test_a_new_closed_class_hands_the_block_back_to_the_coordinator():
    model = make_model([[(5, {1: 1})], [(5, {2: 1}), (1, {1: 1})], [(5, {0: 1}), (3, {2: 1})]])
    result = tadist.solve(model, partitioner=[0, 1, 1], schedule="sequential")
    assert (result.status, result.gain.tolist()) == ("optimal", [1, 1, 1])
    assert np.isfinite([each.eta for each in result.history]).all() and never_rises(result)


def test_in_parallel_a_worker_loops_within_its_budget(tune, caplog):
    """Each state can step towards the goal, but sees that only once its neighbour does."""
    size = 60
    model = make_model(
        [[(0, {0: 1})], *([(1, {s: 1}), (1, {s - 1: 1})] for s in range(1, size))],
    )
    with caplog.at_level(logging.INFO, "tadist.algorithms"):
        looping = tadist.solve(model, partitions=2, pool=InlinePool(2))
    assert "Algorithm 1 on block 1: iteration 1" in caplog.text
    tune(routing_sweeps=0)
    plain = tadist.solve(model, partitions=2, pool=InlinePool(2))
    assert looping.status == plain.status == "optimal"
    assert looping.rounds < 5 and plain.rounds == size - 1


def test_holding_back_swings_saves_rounds_and_changes_no_answer(tune):
    model = tadist.example("tandem", capacity=300).held()
    steady = tadist.solve(model)
    tune(least_second_advantage=0)
    plain = tadist.solve(model)
    assert steady.rounds < plain.rounds
    assert never_rises(steady) and (steady.action_index == plain.action_index).all()


@pytest.mark.parametrize("size", [0, 1, 32, 33, 150])
def test_until_leaving_is_the_fundamental_matrix(size):
    random = np.random.default_rng(size)
    within, onward = random.random((size, size)), random.random((size, 5))
    np.fill_diagonal(within, 0)
    outflow = np.diag(within.sum(axis=1) + onward[:, :3].sum(axis=1))
    assert until_leaving(within, onward) == pytest.approx(np.linalg.solve(outflow - within, onward))
