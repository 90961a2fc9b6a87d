"""Files in an object store, with few rights: none to delete, and none above a prefix."""

import os
import signal
import threading
from pathlib import Path

import pytest
from commands import WALK_ETA, call, call_json

import tadist
from tadist._formats import atomic
from tadist._formats.atomic import writing


@pytest.mark.parametrize("has_all_rights", [False, True])
def test_every_command_works(s3, has_all_rights):
    if has_all_rights:
        s3.grant_all_rights()
    model, run, policy = map(s3.uri, ["model.parquet", "deep/run", "out/policy.csv"])
    call(f"export example:walk {model}")
    call(f"run {model} --run-dir {run} --output {policy} --max-rounds 0", status=3)
    assert call_json(f"inspect {run}")["status"] == "stopped"
    assert "Waiting" not in call(f"resume {run}").stderr
    assert call_json(f"verify {model} {policy}")["eta"] == pytest.approx(WALK_ETA)
    assert (
        call(f"report {run} --no-stationary").stdout
        == s3.uri("deep/run/report.html", key="") + "\n"
    )
    assert b"optimal" in s3.objects()["deep/run/report.html"]
    assert "already holds a run" in call(f"run --run-dir {run}", status=2).stderr
    if has_all_rights:
        assert len(s3.objects("deep/run/checkpoint")) == 3 and not s3.objects("out/.")


def test_bad_input_leaves_the_folder_free_for_the_corrected_command(s3):
    call(f"run --run-dir {s3.uri('run')} --backend inline --dashboard", status=2)
    assert call_json(f"run --run-dir {s3.uri('run')}")["status"] == "optimal"


@pytest.mark.parametrize("flag", ["--output", "--run-dir"])
def test_a_place_that_cannot_be_written_is_refused_before_the_work(s3, flag):
    s3.refuse("PUT|POST")
    said = call(f"run {flag} {s3.uri('p.csv')}", status=2).stderr
    assert "cannot write" in said and "round 0" not in said


def test_a_failed_writer_uploads_nothing(s3):
    s3.put("m.csv", b"old")
    with pytest.raises(KeyboardInterrupt), writing(s3.uri("m.csv")) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert s3.objects() == {"m.csv": b"old"} and s3.take_changes() == []


def test_a_large_upload_is_whole_or_absent(s3, monkeypatch):
    def upload(content):
        with writing(s3.uri("m.csv")) as file:
            file.write(content)

    def interrupt():
        s3.await_held()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        s3.let_go()

    monkeypatch.setattr(atomic, "_IN_MEMORY_BYTES", 1000)
    content = os.urandom(11 << 20)
    s3.hold("POST .*uploads")
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        upload(content)
    assert s3.objects() == {"m.csv": content}
    s3.refuse("PUT .*partNumber=1")
    with pytest.raises(tadist.RunError, match="cannot write"):
        upload(content[::-1])
    assert s3.objects() == {"m.csv": content}


def test_local_writers_share_no_draft_and_those_of_killed_runs_are_removed(workdir):
    with writing("p.csv") as first, writing("p.csv") as second:
        first.write(b"first")
        second.write(b"second")
    assert Path("p.csv").read_text() == "first"
    call("run --run-dir run --max-rounds 0", status=3)
    for name in (".checkpoint.arrow.draft", ".history.json.0f.draft", ".mine.draft"):
        Path("run", name).touch()
    call("resume run")
    assert [each.name for each in Path("run").glob(".*")] == [".mine.draft"]
