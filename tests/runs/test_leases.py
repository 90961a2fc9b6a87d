"""One run at a time in a folder of an object store."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

import pytest
from commands import WALK_ETA, call, call_json

import tadist
from tadist._runs import lease
from tadist._runs.lease import Lease, TakenOverError, is_leased
from tadist._runs.store import Store

IN_TURN = "--partitions 13 --schedule sequential --backend inline"


@contextmanager
def process(code, *arguments, launcher=()):
    """A process with the same short leases, which does not outlive the block."""
    setup = f"from tadist._runs import lease; lease.LEASE_SECONDS = {lease.LEASE_SECONDS}\n"
    line = [*launcher, sys.executable, "-c", setup + code, *arguments]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def command(line, **options):
    """It never renews, so that a test knows which request comes next."""
    code = "lease._RENEWAL_STEPS = 10_000; from tadist.cli import main; main()"
    return process(code, *line.split(), **options)


def overtaken_run(s3, last_request):
    """Pause a run in a request. Returns the bucket as its successor left it, and as it ends."""
    s3.hold("PUT .*history.json")
    with command(f"run {IN_TURN} --run-dir {s3.uri('run')} --output {s3.uri('p.csv')}") as sleeper:
        s3.await_held()
        s3.hold(last_request)
        s3.let_go()
        s3.await_held()
        sleeper.send_signal(signal.SIGSTOP)
        assert call_json(f"resume {s3.uri('run')} --partitions 1")["status"] == "optimal"
        before = s3.objects()
        s3.take_changes()
        s3.let_go()
        sleeper.send_signal(signal.SIGCONT)
        said = sleeper.stderr.read()
        assert sleeper.wait() == 1
    assert "taken over" in said and "Traceback" not in said and "To continue" not in said
    return before, s3.objects()


def test_a_paused_run_that_wakes_after_its_successor_writes_nothing(s3):
    s3.grant_all_rights()
    before, after = overtaken_run(s3, "GET .*run.lease")
    assert after == before and s3.take_changes() == []


def test_a_checkpoint_that_was_on_its_way_replaces_nothing(s3):
    before, after = overtaken_run(s3, "PUT .*checkpoint")
    assert before.items() <= after.items()
    assert call_json(f"inspect {s3.uri('run')}")["eta"] == pytest.approx(WALK_ETA)


def test_a_renewal_that_was_on_its_way_does_not_win_the_folder_back(s3):
    store = Store(s3.uri("run"))
    first = Lease(store, pytest.fail)
    s3.hold("PUT .*run.lease")
    s3.await_held()
    second = Lease(store, print)
    s3.let_go()
    first.release()
    with pytest.raises(TakenOverError):
        first.confirm()
    second.confirm()
    second.release()


@pytest.mark.parametrize("content", [None, b"{", b'{"token": "another"}'])
def test_a_lease_that_is_gone_or_replaced_is_not_held(s3, content, monkeypatch):
    monkeypatch.setattr(lease, "_RENEWAL_STEPS", 10_000)

    def interfere(event):
        s3.put("run/run.lease", content) if content else s3.remove("run/run.lease")
        s3.take_changes()

    with pytest.raises(tadist.RunError, match="taken over"):
        tadist.solve("example:walk", run_dir=s3.uri("run"), listener=interfere)
    assert s3.take_changes() == []


def test_a_lease_that_cannot_be_read_is_neither_free_nor_held(s3):
    store = Store(s3.uri("run"))
    held = Lease(store, pytest.fail)
    s3.refuse("GET .*run.lease")
    assert "cannot tell which run" in call(f"run --run-dir {s3.uri('run')}", status=1).stderr
    with pytest.raises(tadist.RunError, match="cannot tell which run"):
        held.confirm()
    s3.refuse()
    held.confirm()
    held.release()
    assert not is_leased(store)


OLD = {"token": "old", "host": socket.gethostname(), "pid": 1 << 30, "renewed": 1e12}


@pytest.mark.parametrize("left", [b"[1", json.dumps(OLD).encode()], ids=["damaged", "of 0.1.0"])
def test_a_lease_that_proves_nothing_is_waited_out(s3, left):
    s3.put("run/run.lease", left)
    store, notices = Store(s3.uri("run")), []
    assert is_leased(store)
    Lease(store, notices.append).release()
    assert "Waiting" in notices[0] and not is_leased(store)


def test_a_live_run_of_the_first_release_keeps_its_folder(s3):
    s3.put("run/run.lease", json.dumps(OLD))
    with pytest.raises(tadist.InputError, match="another run is using"):
        Lease(Store(s3.uri("run")), lambda _: s3.put("run/run.lease", json.dumps(OLD | {"pid": 2})))


TAKE = "import sys; lease.Lease(lease.Store(sys.argv[1]), print)"


def test_the_lease_of_a_dead_process_here_is_taken_at_once(s3):
    with process(TAKE, s3.uri("run")) as holder:
        assert holder.wait() == 0
    assert "run/run.lease" in s3.objects() and not is_leased(Store(s3.uri("run")))
    Lease(Store(s3.uri("run")), pytest.fail).release()


def test_another_pid_namespace_with_the_same_host_name_takes_no_live_lease(s3, monkeypatch):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 6)
    launcher = ["unshare", "--pid", "--kill-child", *["--map-root-user"] * bool(os.geteuid())]
    if subprocess.run([*launcher, "true"]).returncode:
        pytest.skip("no PID namespaces here")
    held = Lease(Store(s3.uri("run")), pytest.fail)
    with command(f"run --run-dir {s3.uri('run')}", launcher=launcher) as rival:
        assert "another run is using" in rival.stderr.read()
        assert rival.wait() == 2
    held.confirm()
    held.release()


@pytest.mark.parametrize("is_late", [False, True])
def test_of_simultaneous_starts_exactly_one_goes_on(s3, is_late, monkeypatch):
    """All find the folder free. The writes of all but one may arrive after that one has won."""
    monkeypatch.setattr(lease, "LEASE_SECONDS", 3 if is_late else 30)
    store = Store(s3.uri("run"))
    s3.hold("PUT .*run.lease", 3)
    with ThreadPoolExecutor(3) as threads:
        starts = [threads.submit(Lease, store, pytest.fail) for _ in range(3)]
        s3.await_held()
        if is_late:
            s3.let_go()
            next(as_completed(starts))
        s3.let_go(3)
    (winner,) = (each.result() for each in starts if not each.exception())
    assert sum("another run is using" in str(each.exception()) for each in starts) == 2
    winner.confirm()
    winner.release()
