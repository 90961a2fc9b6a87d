"""Signals, sent to real processes."""

import signal
from pathlib import Path

import psutil
import pytest
from commands import WALK_ETA, call, call_json, contents, started

import tadist

pytestmark = pytest.mark.usefixtures("workdir")

MODEL = "example:walk,states=4000"
# Hundreds of rounds, so it is still going whenever the signal arrives.
LONG_RUN = f"run {MODEL} --partitions 400 --partitioner contiguous --schedule sequential"


def wait_for(text, process):
    assert any(line.startswith(text) for line in process.stderr), "the run ended too soon"


def assert_resumes_to_the_optimum():
    result = call_json("resume run --backend inline --partitions 2")
    assert result["status"] == "optimal"
    assert result["eta"] == pytest.approx(tadist.solve(MODEL).eta)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_prints_the_resume_command_and_leaves_no_process(number, status, workdir):
    with started(f"{LONG_RUN} --run-dir run --backend local --workers 2") as process:
        wait_for("round 3", process)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        rest = process.stderr.read()
        assert process.wait() == status
    assert len(children) >= 2 and not any(map(is_running, children))
    assert f"tadist resume {workdir / 'run'}" in rest and "Traceback" not in rest
    assert call_json("inspect run")["rounds"] >= 3
    assert_resumes_to_the_optimum()


def test_a_live_run_keeps_its_folder_until_it_is_killed():
    with started(f"{LONG_RUN} --run-dir run --backend inline") as process:
        wait_for("round 3", process)
        process.send_signal(signal.SIGSTOP)
        state = call_json("inspect run")
        assert (state["status"], state["partitions"]) == ("running", 400)
        before = contents("run")
        for line in ("run --run-dir run", "resume run"):
            assert "another run is using" in call(line, status=2).stderr
        assert contents("run") == before
    assert call_json("inspect run")["status"] == "interrupted"
    assert_resumes_to_the_optimum()


def test_a_run_that_ends_before_its_first_round_resumes():
    def interrupt(event):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tadist.solve("example:walk", partitions=13, run_dir="run", listener=interrupt)
    assert call_json("inspect run")["history"] == []
    assert "interrupted" in call("inspect run").stdout
    call("report run")
    assert "interrupted" in Path("run/report.html").read_text()
    result = call_json("resume run")
    assert (result["partitions"], result["eta"]) == (13, pytest.approx(WALK_ETA))
