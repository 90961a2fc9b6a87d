"""A real Ray cluster of a head and three nodes, all on loopback. The tests share it, in order."""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from commands import CHECKOUT, COMMAND, WALK_ETA, call
from faults import (
    RUNS,
    assert_reaches_the_dense_optimum,
    assert_undisturbed,
    at_round,
    eventually,
    fetch,
    have_ended,
    solve_troubled,
)

import tadist
from tadist.workers import RayPool
from tadist.workers._ray.privacy import environment, private_environment, reread_switches

NODES, CPUS = 3, 5
QUICK_TO_NOTICE = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 1000,
    "health_check_failure_threshold": 3,
    "metrics_report_interval_ms": 1000,
    "worker_niceness": 0,
    "enable_worker_prestart": False,
    "prestart_worker_first_driver": False,
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def cluster():
    with ExitStack() as stack:
        # A short path, for Ray's sockets; and its own, so that no other program finds the cluster.
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
        )
        stack.callback(reread_switches)
        stack.enter_context(environment(private_environment(Path(folder)) | {"RAY_TMPDIR": folder}))
        from ray.cluster_utils import Cluster

        reread_switches()
        cluster = Cluster()
        stack.callback(cluster.shutdown)
        cluster.add_node(
            num_cpus=0,
            dashboard_port=free_port(),
            dashboard_agent_listen_port=free_port(),
            _system_config=QUICK_TO_NOTICE,
        )
        for _ in range(NODES):
            cluster.add_node(num_cpus=CPUS, wait=False)
        cluster.wait_for_nodes()
        yield cluster


def live_actors():
    from ray.util.state import list_actors

    return list_actors(filters=[("state", "=", "ALIVE")], detail=True)


def process_of(pool, worker):
    return psutil.Process(pool._crew._members[worker].pid)


def exported_metrics(cluster):
    """By name, with the phase where there is one."""
    url = f"http://127.0.0.1:{cluster.head_node.metrics_export_port}/metrics"
    token = os.environ.get("RAY_AUTH_TOKEN") or Path(os.environ["RAY_AUTH_TOKEN_PATH"]).read_text()
    page = fetch(url, token)
    found = re.findall(r'^(ray_tadist_\w+)\{(?:.*phase="(\w+)")?.*\} (\S+)$', page, re.M)
    return {(name, phase): float(value) for name, phase, value in found}


class TestThirteenActors:
    @pytest.fixture(scope="class")
    @classmethod
    def pool(cls, cluster):
        with RayPool(13, cluster.address) as pool:
            yield pool

    @pytest.fixture(scope="class")
    @classmethod
    def result(cls, pool):
        return tadist.solve(**RUNS["exact"], pool=pool)

    def test_they_reach_the_inline_result_spread_over_the_nodes(self, result):
        assert_undisturbed(result, "exact")
        assert (result.workers, result.restarts) == (13, 0)
        load = Counter(actor.node_id for actor in live_actors())
        assert len(load) == NODES and load.total() == 13

    def test_names_and_logs_tell_blocks_round_and_phase(self, result):
        from ray.util.state import get_log, list_tasks

        actors = {actor.repr_name: actor for actor in live_actors()}
        assert set(actors) == {f"block {block}" for block in range(13)}
        assert actors["block 7"].name.startswith("tadist worker 7: block 7")
        eventually(lambda: list_tasks(filters=[("name", "=", "round 0 algorithm_1: block 7")]))
        log = "".join(get_log(actor_id=actors["block 7"].actor_id, suffix="err"))
        assert re.search(r"round 0 load: block 7, [\d.]+ s, [\d,]+ bytes in", log)
        assert "Algorithm 1 on block 7: iteration 0, eta" in log
        assert f"round {result.rounds}  eta {result.eta:.12g}" in log

    def test_metrics_hold_the_run_and_all_that_grafana_shows(self, result, cluster):
        last_round = (("ray_tadist_round", ""), result.rounds)
        eventually(lambda: last_round in exported_metrics(cluster).items())
        metrics = exported_metrics(cluster)
        assert metrics["ray_tadist_eta", ""] == pytest.approx(result.eta)
        assert metrics["ray_tadist_changed", ""] == result.history[-1].changed
        assert metrics["ray_tadist_gap", ""] == pytest.approx(result.history[-1].gap)
        assert metrics["ray_tadist_restarts", ""] == 0
        assert metrics["ray_tadist_phase_seconds", "algorithm_1"] > 0
        board = json.loads((CHECKOUT / "cluster" / "grafana.json").read_text())
        charted = re.findall(r"ray_tadist_\w+", str(board["panels"]))
        assert set(charted) == {name for name, _ in metrics}

    def test_in_sequence_each_actor_runs_algorithm_1_to_its_end(self, pool):
        from ray.util.state import get_log

        result = tadist.solve(**RUNS["exact"], schedule="sequential", pool=pool)
        assert_undisturbed(result, "exact")
        for actor in live_actors():
            last = [each for each in result.history if f"block {each.block}" == actor.repr_name][
                -1:
            ]
            log = "".join(get_log(actor_id=actor.actor_id, suffix="err"))
            assert f"algorithm_1: {actor.repr_name}" in log
            assert all(f"eta {each.eta:.9g}"[:-1] in log for each in last)

    @pytest.mark.parametrize("name", ["exact", "paper"])
    def test_a_killed_actor_is_replaced(self, pool, name):
        kill = at_round(1, lambda: process_of(pool, 0).kill())
        result = tadist.solve(**RUNS[name], pool=pool, listener=kill)
        assert result.restarts == 1
        assert_undisturbed(result, name)


class TestTwoActors:
    @pytest.fixture(scope="class")
    @classmethod
    def pool(cls, cluster):
        with RayPool(2, cluster.address, timeout=3) as pool:
            yield pool

    def test_a_summary_goes_from_actor_to_actor(self, pool, monkeypatch):
        parcels, exchange = [], pool.exchange

        def watched(requests, label):
            replies = exchange(requests, label)
            parcels.extend(each.parcel for each in replies.values() if each.parcel)
            return replies

        monkeypatch.setattr(pool, "exchange", watched)
        result = tadist.solve(**RUNS["exact"], pool=pool)
        assert_undisturbed(result, "exact")
        assert {type(each.content).__name__ for each in parcels} == {"ObjectRef"}
        assert result.details["bytes_sent"] > sum(each.nbytes for each in parcels) > 0

    def test_they_reach_the_dense_optimum(self, pool, monkeypatch):
        monkeypatch.setattr(pool, "dashboard_url", None)  # no new actors for new names
        assert_reaches_the_dense_optimum(pool, "parallel")
        assert_reaches_the_dense_optimum(pool, "sequential")

    def test_large_messages_and_new_names(self, pool):
        result = tadist.solve("example:tandem", partitions=6, pool=pool)
        assert result.eta == pytest.approx(92.8838107526, rel=1e-10)
        assert {actor.repr_name for actor in live_actors()} == {"blocks 0-2", "blocks 3-5"}

    def test_errors_keep_their_type(self, pool):
        with pytest.raises(tadist.InputError, match=r"^state 7 is at fault$"):
            solve_troubled("input", pool, partitions=6)
        with pytest.raises(tadist.RunError, match="ZeroDivisionError: state 7"):
            solve_troubled("bug", pool, partitions=6)

    def test_a_stopped_actor_is_replaced_but_a_slow_one_is_not(self, pool):
        assert solve_troubled("slow", pool, partitions=6).restarts == 0
        actor = process_of(pool, 1)
        options = RUNS["exact"] | {"partitions": 6}
        result = tadist.solve(**options, pool=pool, listener=at_round(1, actor.suspend))
        assert result.restarts == 1
        assert_undisturbed(result, "exact")
        eventually(lambda: have_ended([actor]))

    @pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows each thread's time")
    def test_a_deadlocked_actor_is_replaced(self, pool, tmp_path):
        result = solve_troubled("deadlock", pool, marker=tmp_path / "once", partitions=6)
        assert result.restarts == 1
        assert_undisturbed(result, "exact")


def test_a_submitted_job_finds_its_cluster(cluster):
    ray = Path(sys.executable).with_name("ray")
    command = [*COMMAND, "run", "--partitions", "13", "--workers", "3", "--json", "--quiet"]
    submit = [ray, "job", "submit", "--address", f"http://{cluster.webui_url}", "--", *command]
    ended = subprocess.run(submit, capture_output=True, text=True)
    log = ended.stdout
    assert ended.returncode == 0, log + ended.stderr
    result, _ = json.JSONDecoder().raw_decode(log[log.index('{"') :])
    assert (result["backend"], result["workers"]) == ("ray", 3)
    assert result["eta"] == pytest.approx(WALK_ETA)


def test_a_cluster_that_is_too_small_is_an_error(cluster):
    error = call("run example:tandem --workers 16", status=1).stderr
    assert f"Joining the Ray cluster at {cluster.address}" in error
    assert "too small" in error and f"of its {NODES * CPUS}" in error


def test_another_tadist_is_an_error(cluster, monkeypatch):
    monkeypatch.setattr(tadist, "__version__", "99.0")
    assert "but this is 99.0" in call("run --workers 1", status=1).stderr


def test_a_node_without_tadist_is_an_error_under_own_init(cluster, tmp_path, monkeypatch):
    import ray

    monkeypatch.chdir(tmp_path)  # Ray puts the driver's folder on its workers' path
    (tmp_path / "tadist.py").write_text("raise ModuleNotFoundError('No module named tadist')")
    with ray.init(cluster.address, runtime_env={"env_vars": {"PYTHONPATH": str(tmp_path)}}):
        with RayPool(1) as pool, pytest.raises(tadist.RunError, match="cannot import tadist"):
            tadist.solve("example:walk", pool=pool)
        assert ray.is_initialized()


def test_another_ray_is_an_error(cluster, monkeypatch):
    monkeypatch.setattr("ray.__version__", "2.0.0")
    error = call("run --workers 1", status=1).stderr
    assert "Version mismatch" in error and "2.0.0" in error


@pytest.mark.parametrize("name", ["exact", "paper"])
def test_a_killed_node_has_its_blocks_rebuilt_elsewhere(cluster, name):
    def kill_node():
        held = pool._crew._members[0].node
        node = next(each for each in cluster.worker_nodes if each.node_id == held)
        raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
        for process in (raylet, *raylet.children(recursive=True)):
            process.kill()
        cluster.remove_node(node, allow_graceful=False)

    with RayPool(3, cluster.address) as pool:
        result = tadist.solve(**RUNS[name], pool=pool, listener=at_round(1, kill_node))
    assert result.restarts >= 1
    assert_undisturbed(result, name)
