"""From flags to a pool, without starting Ray."""

import os
import socket
from dataclasses import replace

import pytest
from commands import call, call_json

import tadist
from tadist import _cores
from tadist._api.forecast import forecast
from tadist.workers import LocalPool, RayPool, _backends
from tadist.workers._backends import open_pool
from tadist.workers._ray import addresses

pytestmark = pytest.mark.usefixtures("workdir")


@pytest.fixture
def closed_port():
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.mark.parametrize(
    ("cores", "flags", "expected"),
    [
        (4, {}, ("local", 4)),
        (4, {"partitions": 3}, ("local", 3)),
        (4, {"advised": lambda *_: 1}, ("inline", 1)),
        (4, {"advised": lambda *_: 1, "workers": 2}, ("local", 2)),
        (4, {"advised": lambda *_: 2}, ("local", 2)),
        (4, {"workers": 1}, ("inline", 1)),
        (4, {"partitions": 1}, ("inline", 1)),
        (1, {}, ("inline", 1)),
        (1, {"backend": "local", "advised": lambda *_: 1}, ("local", 1)),
        (4, {"backend": "local", "workers": 5, "partitions": 2}, ("local", 2)),
        (4, {"backend": "inline", "workers": 5}, ("inline", 1)),
    ],
)
def test_the_pool_that_flags_give(cores, flags, expected, monkeypatch):
    monkeypatch.setattr(_backends, "usable_cores", lambda: cores)
    notices = []
    with open_pool(**flags, notify=notices.append) as pool:
        assert (pool.backend, pool.size) == expected
    assert bool(notices) == (
        flags.get("workers", 0) > pool.size or (pool.size, len(flags)) == (2, 1)
    )


@pytest.mark.parametrize(
    ("model", "least", "most"),
    [
        ("tandem,capacity=100", 1, 1),
        ("garnet", 1, 1),
        ("tandem,capacity=999", 4, 32),
        ("tandem,capacity=1999", 16, 64),
        ("tandem,capacity=100,stations=3", 4, 64),
    ],
)
def test_the_forecast_gives_workers_only_to_models_that_split(model, least, most):
    assert least <= forecast(tadist.load(f"example:{model}"), "auto").best(64, 1, True) <= most


def test_a_model_too_large_for_this_machine_gets_workers_all_the_same():
    fits = forecast(tadist.load("example:garnet"), "auto")
    huge = replace(fits, states=2 * 10**9, width=2e9, transitions=8e12)
    assert (huge.best(64, 1, True), huge.fewest(is_cluster=False)) == (64, 1)


def test_a_cluster_is_left_alone_where_one_process_is_fastest(closed_port):
    line = f"run example:tandem --address {closed_port}"
    assert "without the cluster" in call(line).stderr
    for flag in ("--partitions 13", "--workers 1", "--backend ray"):
        assert "cannot reach" in call(f"{line} {flag}", status=1).stderr


def test_inspect_shows_the_forecast():
    found = call_json("inspect example:tandem")
    assert [each["workers"] for each in found["forecast"]][:3] == [1, 2, 4]
    assert found["workers"] == found["workers_on_a_cluster"] == 1
    assert "s on 64" in call("inspect example:tandem").stdout


def test_a_cluster_that_has_ended_is_not_joined(workdir):
    (workdir / "ray").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        (workdir / "ray" / "ray_current_cluster").write_text(address)
        assert addresses.default_cluster() == address
    with open_pool(advised=lambda *_: 1) as pool:
        assert pool.backend == "inline"


def test_an_unreachable_cluster_is_an_error(closed_port, monkeypatch):
    message = f"cannot reach a Ray cluster at {closed_port}"
    assert message in call(f"run --address {closed_port}", status=1).stderr
    assert "no Ray cluster is running" in call("run --address auto", status=1).stderr
    monkeypatch.setenv("RAY_ADDRESS", closed_port)
    assert message in call("run", status=1).stderr
    call("run --backend inline")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--address 127.0.0.1", "HOST:PORT"),
        ("--address 127.0.0.1:99999", "HOST:PORT"),
        ("--address ''", "HOST:PORT"),
        ("--address http://127.0.0.1:8265", "ray job submit"),
        ("--backend local --address auto", "--address needs Ray"),
        ("--backend inline --dashboard", "--dashboard needs Ray"),
    ],
)
def test_bad_flags_are_named(flags, message):
    assert message in call(f"run {flags}", status=2).stderr


@pytest.mark.parametrize("kind", [LocalPool, RayPool])
def test_bad_arguments_are_named(kind, monkeypatch):
    for arguments in ({"workers": 0}, {"workers": 1.5}, {"timeout": 0}, {"timeout": "long"}):
        with pytest.raises(tadist.InputError, match=next(iter(arguments))):
            kind(**arguments)
    monkeypatch.setenv("TADIST_WORKER_TIMEOUT", "soon")
    with pytest.raises(tadist.InputError, match="TADIST_WORKER_TIMEOUT"):
        kind(1)


def test_workers_get_more_threads_only_from_spare_cores(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    threads = [_cores.thread_limits(8, each)["OPENBLAS_NUM_THREADS"] for each in (2, 5, 13)]
    assert threads == ["4", "1", "1"]
    os.environ["OMP_NUM_THREADS"] = "2"
    assert set(_cores.thread_limits(8, 1).values()) == {"2"}
