"""A Ray that tadist starts: private, and gone with the coordinator."""

import ipaddress
import json
import os
import re
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError

import psutil
import pytest
from commands import call_json, started
from faults import eventually, fetch, have_ended

import tadist
from tadist.workers._ray import janitor

MODEL = "example:walk,states=4000"
LONG_RUN = f"run {MODEL} --partitions 400 --partitioner contiguous --schedule sequential"
HAS_TOKEN = tuple(map(int, version("ray").split(".")[:2])) >= (2, 52)


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def addresses_used(processes):
    connections = [each for process in processes for each in process.net_connections()]
    return {end.ip for each in connections for end in (each.laddr, each.raddr) if end}


@pytest.mark.old_ray
@pytest.mark.skipif(HAS_TOKEN, reason="this Ray has a token")
def test_a_ray_without_a_token_is_not_started(workdir):
    with started("run --backend ray") as process:
        assert process.wait() == 1
        assert "Ray has a token only from 2.52" in process.stderr.read()
    assert not list(workdir.iterdir())  # Ray would have made its folder here


@pytest.mark.old_ray
@pytest.mark.skipif(not HAS_TOKEN, reason="tadist does not start this Ray")
def test_it_stays_on_this_machine_and_ends_with_a_killed_coordinator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = tmp_path / "home"
    home.mkdir()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment = inherited | {
        "HOME": str(home),
        "RAY_AUTH_MODE": "disabled",
    }  # for another cluster
    line = f"{LONG_RUN} --run-dir run --address local --dashboard --workers 2"
    with started(line, env=environment) as process:
        notice = next(line for line in process.stderr if "dashboard" in line)
        assert any(line.startswith("round 2") for line in process.stderr)
        coordinator = psutil.Process(process.pid)
        coordinator.suspend()
        children = coordinator.children(recursive=True)

        used = addresses_used([coordinator, *children])
        assert used and all(map(is_loopback, used))
        settings = next(each for each in children if each.name() == "raylet").environ()
        private_home = Path(settings["HOME"])
        assert (private_home / "ray_bootstrap_config.yaml").read_text() == "{}"
        assert not (home / "ray_bootstrap_config.yaml").exists()
        assert settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
        assert settings["RAY_USAGE_STATS_ENABLED"] == "0"
        assert settings["RAY_USAGE_STATS_REPORT_URL"] == ""

        url, token_file = re.search(r"(http://\S+).* token in (.+)", notice).groups()
        assert Path(token_file) == home / ".ray" / "auth_token"
        assert Path(token_file).stat().st_mode & 0o077 == 0
        with pytest.raises(HTTPError, match="401"):
            fetch(f"{url}/api/jobs/")
        assert "RUNNING" in fetch(f"{url}/api/jobs/", Path(token_file).read_text())
    eventually(lambda: have_ended(children), seconds=30)  # left alone, Ray's agents stay for 60
    assert not private_home.exists()

    line = "resume run --address local --partitions 4 --workers 1 --keep-dashboard --json"
    with started(line, env=environment) as process:
        result = json.loads(process.stdout.readline())
        url = re.search(r"http://\S+", next(each for each in process.stderr if "Ctrl-C" in each))[0]
        assert not call_json("inspect run")["live"]
        tasks = f"{url}/api/v0/tasks/summarize?summary_by=lineage"  # as the job's page asks
        news = f"tadist: round {result['rounds']}  "
        eventually(lambda: news in fetch(tasks, Path(token_file).read_text()))
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0, process.stderr.read()
    eventually(lambda: have_ended(children), seconds=30)
    assert (result["status"], result["backend"]) == ("optimal", "ray")
    assert result["eta"] == pytest.approx(tadist.solve(MODEL).eta)


def test_the_janitor_finds_a_ray_whose_coordinator_died_while_starting_it(tmp_path):
    ours, other = (
        subprocess.Popen(
            [sys.executable, "-c", "input()"],
            stdin=subprocess.PIPE,
            env=os.environ | {"HOME": home},
        )
        for home in (str(tmp_path), f"{tmp_path}2")
    )
    with ours, other:
        subprocess.run([sys.executable, "-P", janitor.__file__, tmp_path], input="", text=True)
        assert (ours.wait(60), other.poll()) == (-signal.SIGKILL, None)
        other.communicate(b"\n")
