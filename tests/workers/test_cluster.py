"""A real Ray cluster of a head and three nodes, all on loopback. The tests share it, in order."""

import json
import os
import re
import shlex
import socket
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
    TANDEM,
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
        head = cluster.add_node(
            num_cpus=0,
            dashboard_port=free_port(),
            dashboard_agent_listen_port=free_port(),
            _system_config=QUICK_TO_NOTICE,
        )
        if not cluster.webui_url:  # older releases stop waiting after 20 s, but it does start
            store = head.get_gcs_client()
            url = eventually(lambda: store.internal_kv_get(b"dashboard", b"dashboard"))
            store.internal_kv_put(b"webui:url", url, True, b"dashboard")
            cluster.webui_url = url.decode()
        for _ in range(NODES):
            cluster.add_node(num_cpus=CPUS, wait=False)
        cluster.wait_for_nodes()
        yield cluster


def live_actors():
    from ray.util.state import list_actors

    return list_actors(filters=[("state", "=", "ALIVE")], detail=True)


def process_of(pool, worker):
    return psutil.Process(pool._crew._members[worker].pid)


def metrics_page():
    """That of this process's node."""
    import ray

    here = ray.get_runtime_context().get_node_id()
    port = next(node["MetricsExportPort"] for node in ray.nodes() if node["NodeID"] == here)
    url = f"http://127.0.0.1:{port}/metrics"
    token = os.environ.get("RAY_AUTH_TOKEN") or Path(os.environ["RAY_AUTH_TOKEN_PATH"]).read_text()
    return fetch(url, token)


def requested_cpus():
    """What the autoscaler reads."""
    from ray.experimental.internal_kv import _internal_kv_get

    request = _internal_kv_get(b"autoscaler_resource_request")
    return sum(each["CPU"] for each in json.loads(request or "[]"))


def exported_metrics():
    """By name, with the phase where there is one."""
    page = metrics_page()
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

    def test_metrics_hold_the_run_and_all_that_grafana_shows(self, result):
        last_round = (("ray_tadist_round", ""), result.rounds)
        eventually(lambda: last_round in exported_metrics().items())
        metrics = exported_metrics()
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

    def test_a_killed_actor_is_replaced(self, pool):
        kill = at_round(1, lambda: process_of(pool, 0).kill())
        result = tadist.solve(**RUNS["exact"], pool=pool, listener=kill)
        assert result.restarts == 1
        assert_undisturbed(result, "exact")
        assert [actor.required_resources for actor in live_actors()] == [{"CPU": 1}] * 13

    def test_two_share_a_sweep_though_one_dies(self, pool, tmp_path):
        mark = tmp_path / "died"

        def walk(states):
            if states == 26 and not mark.exists():
                mark.touch()
                os._exit(1)
            return tadist.example("walk", states=states)

        swept = tadist.sweep(walk, states=[10, 26], pool=pool)
        assert [(each.backend, each.restarts) for each in swept] == [("ray", 0), ("ray", 1)]
        assert swept[1].eta == pytest.approx(WALK_ETA)

    def test_a_sweep_stays_here_if_they_build_another_model(self, pool):
        here, events = os.getpid(), []
        swept = tadist.sweep(
            lambda states: tadist.example("walk", states=states + (os.getpid() != here)),
            states=[26],
            pool=pool,
            listener=events.append,
        )
        assert swept[0].eta == pytest.approx(WALK_ETA) and "another model" in events[0].text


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

    def test_algorithm_3_survives_a_killed_actor(self, pool):
        kill = at_round(1, lambda: process_of(pool, 0).kill())
        result = tadist.solve(**RUNS["paper"], pool=pool, listener=kill)
        assert result.restarts == 1
        assert_undisturbed(result, "paper")

    def test_they_reach_the_dense_optimum(self, pool, monkeypatch):
        monkeypatch.setattr(pool, "dashboard_url", None)  # no new actors for new names
        assert_reaches_the_dense_optimum(pool, "parallel")
        assert_reaches_the_dense_optimum(pool, "sequential")

    @pytest.mark.parametrize(
        "way", [{"goal": ["20,20"]}, {"horizon": 20}, {"constraints": ["service<=1"]}]
    )
    def test_each_criterion_agrees_with_one_process(self, pool, monkeypatch, way):
        monkeypatch.setattr(pool, "dashboard_url", None)
        way = way | {"model": TANDEM, "measures": ["jobs"], "partitions": 2}
        result, expected = tadist.solve(**way, pool=pool), tadist.solve(**way)
        assert (result.status, result.backend, result.workers) == ("optimal", "ray", 2)
        assert result.eta == pytest.approx(expected.eta, rel=1e-8)
        assert result.details["measures"] == pytest.approx(expected.details["measures"])

    @pytest.mark.old_ray
    def test_large_messages_and_new_names(self, pool):
        result = tadist.solve("example:tandem", partitions=6, pool=pool)
        assert result.eta == pytest.approx(92.8838107526, rel=1e-10)
        assert {actor.repr_name for actor in live_actors()} == {"blocks 0-2", "blocks 3-5"}

    @pytest.mark.old_ray
    def test_a_replacement_shares_a_cpu_that_another_job_has_taken(self, pool, monkeypatch):
        import ray

        monkeypatch.setattr("tadist.workers._ray.crew._RESERVE_SECONDS", 1)
        others = ray.util.placement_group([{"CPU": 1}] * (NODES * CPUS - 1))

        def lose_the_cpu():
            process_of(pool, 0).kill()
            assert others.wait(60)

        options = RUNS["exact"] | {"partitions": 6}
        result = tadist.solve(**options, pool=pool, listener=at_round(1, lose_the_cpu))
        ray.util.remove_placement_group(others)
        assert_undisturbed(result, "exact")
        assert sum(actor.required_resources.get("CPU", 0) for actor in live_actors()) == 1

    @pytest.mark.old_ray
    def test_the_label_of_its_metrics_is_not_that_of_another_cluster(self, pool):
        import ray

        tadist.solve("example:walk", partitions=6, pool=pool)
        context = ray.get_runtime_context()
        label = f'run="{context.get_job_id()}-{context.get_node_id()[:8]}"'
        eventually(lambda: re.search(f"ray_tadist_eta.*{label}", metrics_page()))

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


@pytest.mark.old_ray
def test_a_submitted_job_shows_its_progress_and_resumes_from_another_copy(cluster, tmp_path):
    from ray.job_submission import JobSubmissionClient

    client = JobSubmissionClient(f"http://{cluster.webui_url}")
    sent, kept, leave = tmp_path / "sent", tmp_path / "run", tmp_path / "leave"
    sent.mkdir()
    (sent / "mine.py").write_text("import tadist\nmodel = tadist.example('walk')")
    command = shlex.join(COMMAND)
    # Nodes on one machine unpack the copy over each other's, so a relative path would dangle.
    run = f"{command} run $PWD/mine.py:model --partitions 13 --partitioner contiguous --or-resume"

    def submit(entrypoint):
        return client.submit_job(entrypoint=entrypoint, runtime_env={"working_dir": str(sent)})

    def log_at_end(job):
        eventually(lambda: client.get_job_status(job).is_terminal(), seconds=120)
        return client.get_job_logs(job)

    first = f"{run} --run-dir {kept} --workers 1 --max-rounds 0 --output $PWD/lost.csv"
    job = submit(f"{run} --run-dir lost; {first} && until [ -e {leave} ]; do sleep 0.1; done")
    eventually(lambda: re.search("tadist: round 0|failed", client.get_job_info(job).message or ""))
    assert client.get_job_info(job).message.startswith("tadist: round 0  eta "), (
        client.get_job_logs(job)
    )
    leave.touch()
    log = log_at_end(job)
    assert client.get_job_status(job) == "SUCCEEDED", log
    assert "could never be resumed" in log and "lost.csv is in Ray's copy" in log

    first_copy = Path(re.search(r"(\S+)/lost.csv is in", log)[1])
    (first_copy / "mine.py").unlink(missing_ok=True)  # as on a new cluster
    (sent / "notes.txt").write_text("Another content gives the copy another name.")
    log = log_at_end(submit(f"{command} resume {kept} --workers 2 --json"))
    result, _ = json.JSONDecoder().raw_decode(log[log.index('{"') :])
    assert (result["backend"], result["workers"]) == ("ray", 2)
    assert result["eta"] == pytest.approx(WALK_ETA)


def test_a_cluster_that_stays_too_small_is_an_error(cluster, monkeypatch):
    import ray

    monkeypatch.setenv("TADIST_CLUSTER_WAIT", "1")
    error = call("run example:tandem --workers 16", status=1).stderr
    assert f"Joining the Ray cluster at {cluster.address}" in error
    assert "Waiting up to 1 s for 16 CPUs" in error
    assert "too small" in error and f"of its {NODES * CPUS}" in error
    with ray.init(cluster.address):
        assert requested_cpus() == 0
    monkeypatch.setenv("TADIST_CLUSTER_WAIT", "soon")
    assert "TADIST_CLUSTER_WAIT must be" in call("run --workers 1", status=2).stderr


@pytest.mark.old_ray
def test_a_full_cluster_is_asked_for_a_node_and_the_request_is_withdrawn(cluster, monkeypatch):
    import ray

    monkeypatch.setattr("tadist.workers._ray.capacity._ANSWER_SECONDS", 0.1)
    asked, added = [], []

    def autoscale(notice):
        """As the newer autoscaler does, with room for one more CPU."""
        asked.append(requested_cpus() - NODES * CPUS)
        assert notice.startswith("Waiting up to")
        if asked[-1] == 1 and not added:
            added.append(cluster.add_node(num_cpus=1, wait=False))

    with ray.init(cluster.address):
        assert ray.util.placement_group([{"CPU": 1}] * (NODES * CPUS)).wait(60)
        eventually(lambda: not ray.available_resources().get("CPU"))
        with RayPool(_at_most=4, _notify=autoscale) as pool:
            assert (pool.size, asked[:3], requested_cpus()) == (1, [4, 2, 1], NODES * CPUS + 1)
            assert tadist.solve("example:walk", pool=pool).eta == pytest.approx(WALK_ETA)
            assert requested_cpus() == 0
        cluster.remove_node(*added)
        eventually(lambda: ray.cluster_resources()["CPU"] == NODES * CPUS)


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


@pytest.mark.old_ray
def test_a_killed_node_has_its_blocks_rebuilt_elsewhere(cluster):
    def kill_node():
        import ray

        # Older releases attach the coordinator to any node that has its address.
        held = {member.node for member in pool._crew._members.values()}
        held -= {ray.get_runtime_context().get_node_id()}
        node = next(each for each in cluster.worker_nodes if each.node_id in held)
        raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
        for process in (raylet, *raylet.children(recursive=True)):
            process.kill()
        cluster.remove_node(node, allow_graceful=False)

    with RayPool(3, cluster.address) as pool:
        result = tadist.solve(**RUNS["exact"], pool=pool, listener=at_round(1, kill_node))
    assert result.restarts >= 1
    assert_undisturbed(result, "exact")
