"""Local processes, and everything that can happen to them."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from statistics import median_low

import psutil
import pytest
from commands import WALK_ETA, call_json, started
from faults import (
    RUNS,
    assert_reaches_the_dense_optimum,
    assert_undisturbed,
    at_round,
    eventually,
    have_ended,
    solve_troubled,
    undisturbed,
)
from oracles import linear_program_gain, random_multichain

import tadist
from tadist._exchange.pool import WorkersLostError
from tadist._exchange.snapshot import Snapshot
from tadist.workers import LocalPool


@pytest.fixture(scope="module")
def pool():
    with LocalPool(3) as pool:
        yield pool


@contextmanager
def killing(pool, exchanges):
    """Kill an addressed worker just before each of these exchanges. Gives the list of labels."""
    labels, exchange = [], pool.exchange

    def disturbed(requests, label):
        labels.append(label)
        alive = [worker for worker in requests if worker in pool._pids]
        if len(labels) in exchanges and alive:
            os.kill(pool._pids[alive[len(labels) % len(alive)]], signal.SIGKILL)
        return exchange(requests, label)

    pool.exchange = disturbed
    try:
        yield labels
    finally:
        del pool.exchange


@pytest.mark.parametrize("schedule", ["parallel", "sequential"])
def test_it_reaches_the_dense_optimum(pool, schedule):
    assert_reaches_the_dense_optimum(pool, schedule)


@pytest.mark.parametrize("name", RUNS)
def test_a_worker_can_die_in_any_phase(pool, name):
    with killing(pool, ()) as labels:
        assert_undisturbed(tadist.solve(**RUNS[name], pool=pool), name)
    phases = [label.split()[-1] for label in labels]
    for phase in dict.fromkeys(phases):
        exchange = median_low(number for number, each in enumerate(phases, 1) if each == phase)
        with killing(pool, [exchange]):
            result = tadist.solve(**RUNS[name], pool=pool)
        assert result.restarts == 1, labels[exchange - 1]
        assert_undisturbed(result, name)


def test_a_worker_can_die_during_the_recovery_of_a_multichain_run(pool):
    for seed in range(6):
        model, first = random_multichain(seed, states=60), 8 + 3 * seed
        with killing(pool, [first, first + 2 + seed % 3]):
            result = tadist.solve(model, partitions=5, pool=pool)
        assert result.status == "optimal" and result.restarts >= 1
        assert result.gain == pytest.approx(linear_program_gain(model), abs=1e-7)


def test_all_workers_can_die_with_their_parent(pool):
    nursery = pool._nursery.process
    kill = at_round(1, lambda: (nursery.kill(), nursery.wait()))
    result = tadist.solve(**RUNS["exact"], pool=pool, listener=kill)
    assert_undisturbed(result, "exact")
    assert result.restarts == 3 or sys.platform != "linux"


def test_workers_start_even_if_their_parent_hangs():
    with LocalPool(2, timeout=1) as pool:
        pool._nursery.process.send_signal(signal.SIGSTOP)
        assert_undisturbed(tadist.solve(**RUNS["exact"], pool=pool), "exact")


def test_a_stopped_worker_is_replaced_but_a_slow_one_is_not():
    with LocalPool(1, timeout=1.5) as pool:
        assert solve_troubled("slow", pool).restarts == 0
        worker = psutil.Process(pool._pids[0])
        result = tadist.solve(**RUNS["exact"], pool=pool, listener=at_round(1, worker.suspend))
        assert result.restarts == 1 and have_ended([worker])
        assert_undisturbed(result, "exact")


def test_a_worker_that_hangs_or_dies_within_a_reply_is_replaced(tmp_path):
    with LocalPool(1, timeout=1) as pool:
        for trouble in "half a reply", "death within a reply":
            result = solve_troubled(trouble, pool, marker=tmp_path / trouble)
            assert result.restarts == 1
            assert_undisturbed(result, "exact")


def test_repeated_deaths_end_with_a_message_and_a_usable_checkpoint(pool, tmp_path):
    with pytest.raises(tadist.RunError, match=r"lost \d times.*its process died"):
        solve_troubled("die", pool, run_dir=tmp_path / "run")
    result = tadist.resume(tmp_path / "run")
    assert result.eta == pytest.approx(undisturbed("exact").eta)


@pytest.mark.parametrize(
    ("trouble", "kind"),
    [("input", tadist.InputError), ("run", tadist.RunError), ("memory", MemoryError)],
)
def test_an_error_meant_for_the_caller_keeps_its_type(pool, trouble, kind):
    with pytest.raises(kind, match=r"^state 7 is at fault$") as caught:
        solve_troubled(trouble, pool)
    assert caught.type is kind
    assert tadist.solve(**RUNS["exact"], pool=pool).restarts == 0


@pytest.mark.parametrize(
    ("trouble", "name"), [("bug", "ZeroDivisionError"), ("exit", "SystemExit")]
)
def test_any_other_error_is_a_run_error_with_its_traceback(pool, trouble, name):
    message = f"worker 0 failed in round 0 .*: {name}: state 7"
    with pytest.raises(tadist.RunError, match=message) as caught:
        solve_troubled(trouble, pool)
    assert "in misbehave" in str(caught.value.__cause__)


def test_a_pool_serves_another_run_after_an_interrupt(pool):
    with pytest.raises(KeyboardInterrupt):
        solve_troubled("interrupt", pool, partitions=1)
    with pytest.raises(WorkersLostError):
        pool.exchange({0: Snapshot("any call")}, "the interrupted run")
    result = tadist.solve(**RUNS["exact"], pool=pool)
    assert result.restarts == 0
    assert_undisturbed(result, "exact")


def test_workers_ignore_ctrl_c(pool):
    def interrupt():
        os.killpg(pool._nursery.process.pid, signal.SIGINT)

    assert tadist.solve(**RUNS["exact"], pool=pool, listener=at_round(1, interrupt)).restarts == 0


def test_a_pool_outlives_the_thread_that_opened_it_and_ends_on_closing():
    pools = []
    opener = threading.Thread(target=lambda: pools.append(LocalPool(2)))
    opener.start()
    opener.join()
    with pools[0] as pool:
        assert tadist.solve(**RUNS["exact"], pool=pool).restarts == 0
        nursery = psutil.Process(pool._nursery.process.pid)
        processes = [nursery, *nursery.children()]
    assert len(processes) == 3 and have_ended(processes)
    with pytest.raises(tadist.RunError, match="closed"):
        tadist.solve(**RUNS["exact"], pool=pool)


def test_a_script_needs_no_main_guard_and_no_close(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, tadist, tadist.workers\n"
        "pool = tadist.workers.LocalPool(2)\n"
        "print(tadist.solve('example:walk', partitions=4, pool=pool).eta, 'ray' in sys.modules)\n"
    )
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    eta, imported_ray = ended.stdout.split()
    assert (float(eta), imported_ray, ended.stderr) == (pytest.approx(WALK_ETA), "False", "")


@pytest.mark.parametrize(
    "flags",
    [
        "example:walk,states=2000 --partitions 200 --schedule sequential",
        "example:walk --partitions 13 --schedule sequential --method sample-path "
        "--estimator paper --transitions 30000000",
    ],
    ids=["exact", "sample-path"],
)
def test_a_killed_coordinator_leaves_no_worker_and_its_run_resumes(flags, workdir):
    with started(f"run {flags} --run-dir run --backend local --workers 2") as process:
        assert any(line.startswith("round 2") for line in process.stderr)
        coordinator = psutil.Process(process.pid)
        coordinator.suspend()
        children = coordinator.children(recursive=True)
        children[-1].suspend()  # even a worker that cannot notice anything
    assert len(children) == 3
    eventually(lambda: have_ended(children))
    assert call_json("inspect run")["status"] == "interrupted"
    resumed, whole = call_json("resume run --backend inline"), call_json(f"run {flags}")
    assert (resumed["status"], resumed["eta"]) == (whole["status"], pytest.approx(whole["eta"]))
