"""Every path that a model's size switches on, on every pool, through the public interface alone.

The sizes lie on both sides of the solver's thresholds. A threshold that counts one worker's states
is met by the whole model inline, and by each half of it on the two workers of the other pools.
"""

import os
import signal
from contextlib import nullcontext

import numpy as np
import planted
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from commands import call
from planted import Planted

import tadist
from tadist.workers import LocalPool, RayPool

HIGH = 2**32  # potentials that need more than ordinary arithmetic


@pytest.fixture(scope="module", params=["inline", "local", "ray"])
def pool(request):
    """A message that hangs costs a restart after this timeout, which the tests notice."""
    pools = {
        "inline": nullcontext,
        "local": lambda: LocalPool(2, timeout=20),
        "ray": lambda: RayPool(2, "local", timeout=20),
    }
    with pools[request.param]() as pool:
        yield pool


def workers_of(pool):
    return pool.size if pool else 1


def assert_solved(model, pool, *, source=None, restarts=0, **options):
    result = tadist.solve(source or model.spec, pool=pool, **{"partitions": 4} | options)
    states = np.arange(model.size)
    assert (result.status, result.restarts) == ("optimal", restarts)
    assert result.workers == workers_of(pool)
    assert result.lower_bound <= 3 <= result.upper_bound <= result.lower_bound + 3e-8
    assert np.array_equal(result.action_index, model.best(states))
    np.testing.assert_allclose(result.gain, model.gain(states), rtol=1e-8)
    # Each class's potentials are fixed only up to a constant.
    offset = (result.potential - model.potential(states)).reshape(-1, model.classes)
    assert np.ptp(offset, axis=0).max() < 0.01
    return result


def killing_a_worker(pool, folder):
    """A listener that kills one once the first policy has been evaluated."""
    folder.mkdir()
    roll_call = f"{planted.__file__}:roll_call,folder={folder}"
    tadist.solve(roll_call, partitioner="contiguous", pool=pool)
    victims = list({int(each.name) for each in folder.iterdir()} - {os.getpid()})[:1]

    def listen(event):
        if victims and hasattr(event, "round"):
            os.kill(victims.pop(), signal.SIGKILL)

    return listen


@pytest.mark.parametrize("size", [500, 501])
def test_blocks_by_number_and_by_dissection(pool, size):
    assert_solved(Planted("grid", size), pool)


@pytest.mark.parametrize("size", [1000, 1001])
def test_a_model_without_separators_that_is_small_or_not(pool, size):
    assert_solved(Planted("random", size), pool)


@pytest.mark.parametrize("size", [4999, 5000])
def test_blocks_in_turn_with_whole_and_partial_evaluations(pool, size):
    assert_solved(Planted("grid", size), pool, schedule="sequential", partitions=2)


@pytest.mark.parametrize("capacity", [98, 100])
def test_a_swinging_policy_with_full_and_damped_steps(pool, capacity, tmp_path):
    """Odoni's bounds, from the exported table and the returned potentials."""
    call(f"export example:tandem,capacity={capacity}", tmp_path / "tandem.parquet")
    result = tadist.solve(tmp_path / "tandem.parquet", partitions=4, pool=pool)
    table = pq.read_table(tmp_path / "tandem.parquet")
    state, action, successor, probability, cost = (
        table[name].to_numpy() for name in ("state", "action", "next_state", "probability", "cost")
    )
    change = probability * (cost + result.potential[successor] - result.potential[state])
    worth = sp.coo_array((change, (state, action))).toarray()
    taken = worth[np.arange(len(worth)), result.policy]
    assert (result.status, result.restarts) == ("optimal", 0)
    assert [worth.min(), taken.max()] == pytest.approx([result.eta] * 2, rel=1e-8)


@pytest.mark.parametrize("each", [19_999, 20_000])
def test_scattered_states_in_their_own_order_and_renumbered(pool, each):
    model = Planted("shuffled grid", each * workers_of(pool))
    assert_solved(model, pool, partitioner=model.place * 4 // model.size)


@pytest.mark.parametrize("each", [59_999, 60_000])
def test_one_thread_and_several(pool, each):
    assert_solved(Planted("strip", each * workers_of(pool)), pool, partitioner="contiguous")


@pytest.mark.parametrize("size", [65_536, 65_537])
def test_rows_in_one_chunk_and_in_two_with_a_run_folder(pool, size, tmp_path):
    model = Planted("strip", size)
    options = {"partitions": 4, "partitioner": "contiguous", "run_dir": tmp_path / "run"}
    assert tadist.solve(model.spec, max_rounds=0, pool=pool, **options).status == "stopped"
    result = tadist.resume(tmp_path / "run", pool=pool)
    assert (result.status, result.eta) == ("optimal", pytest.approx(3, rel=1e-8))
    assert np.array_equal(result.policy, model.best(np.arange(size)))


@pytest.mark.parametrize("each", [65_000, 66_000, 100_001])
def test_the_precise_phase_with_a_flag_for_each_state(pool, each):
    """Flags take a byte each in NumPy, and a bit in a message."""
    model = Planted("strip", each * workers_of(pool), HIGH)
    assert_solved(model, pool, partitioner="contiguous")


@pytest.mark.parametrize(
    ("model", "evaluator"),
    [
        (Planted("grid", 140_000, HIGH), "elimination"),
        (Planted("random", 140_000, classes=2), "iterative"),
        (Planted("random", 140_000, HIGH), "auto"),  # backups, as elimination would fill in
    ],
    ids=["elimination", "iteration in two classes", "backups"],
)
def test_each_evaluator_to_the_precise_phase(pool, model, evaluator):
    assert_solved(model, pool, evaluator=evaluator)


def test_an_elimination_that_fills_in(pool):
    """Its order is worth a second search, and its summaries are the largest messages of all."""
    assert_solved(Planted("random", 6000 if pool is None else 4000), pool, evaluator="elimination")


def test_sharded_rows_survive_a_killed_worker(pool, tmp_path):
    model = Planted("random", 140_000)
    (tmp_path / "parts").mkdir()
    for part, start in enumerate(range(0, model.size, 20_000)):
        rows = pa.table(model.rows(start, start + 20_000))
        pq.write_table(rows, tmp_path / "parts" / f"{part}.parquet")
    listener = pool and killing_a_worker(pool, tmp_path / "workers")
    options = {"partitioner": "contiguous", "listener": listener, "restarts": 1 if pool else 0}
    assert_solved(model, pool, source=tmp_path / "parts", **options)


def test_the_largest_model_whose_rows_the_coordinator_keeps(pool):
    assert_solved(Planted("strip", 499_999), pool)


@pytest.fixture(scope="module")
def large_file(tmp_path_factory):
    """From 2**22 rows a single file is read in parts."""
    model, path = Planted("strip", 2**19), tmp_path_factory.mktemp("large") / "model.parquet"
    pq.write_table(pa.table(model.rows(0, model.size)), path, use_dictionary=False)
    return model, path


def test_released_rows_are_read_again_for_a_new_worker(pool, large_file, tmp_path):
    model, path = large_file
    listener = pool and killing_a_worker(pool, tmp_path / "workers")
    result = assert_solved(model, pool, source=path, listener=listener, restarts=1 if pool else 0)
    assert np.array_equal(result.policy, result.action_index)
