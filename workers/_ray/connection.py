"""This process's connection to Ray: a cluster that it joins, or a local one that it starts."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from tadist._cores import thread_limits, usable_cores
from tadist._errors import RunError
from tadist._secrets import without_secrets
from tadist.workers._ray import addresses, privacy
from tadist.workers._ray.privacy import environment, private_environment, reread_switches

_HOME_VARIABLES = ("HOME", "USERPROFILE")
_LONGEST_FOLDER = 35
_USUAL_PRIORITY = {"RAY_worker_niceness": "0"}  # Ray's default lets any other program starve them
_READABLE_ENVIRONMENT = {"SPT_NOENV": "1"}  # or a new title overwrites what the janitor looks for


@dataclass(frozen=True)
class Connection:
    dashboard_url: str | None
    token_source: str | None  # where the user finds the dashboard's token
    actor_environment: dict[str, str] = field(default_factory=lambda: thread_limits(1, 1))
    is_own: bool = False  # whether Ray ends with it

    def describe_dashboard(self) -> str:
        if not self.dashboard_url:
            return "This Ray cluster has no dashboard."
        sign_in = f" Sign in with the token in {self.token_source}" if self.token_source else ""
        return f"The Ray dashboard is at {self.dashboard_url} while Ray runs.{sign_in}"


@contextmanager
def connect(address: str | None, workers: int | None, dashboard: bool) -> Iterator[Connection]:
    """Use the caller's own `ray.init` if there was one, else join a cluster, else start one."""
    if addresses.is_connected():
        _check_is_current(address)
        yield _described()
    elif cluster := addresses.resolved(address):
        with _joined(cluster) as connection:
            yield connection
    else:
        with _started(workers or usable_cores(), dashboard) as connection:
            yield connection


def _check_is_current(address: str | None) -> None:
    import ray

    if address not in (None, "auto") and address != ray.get_runtime_context().gcs_address:
        raise RunError(
            f"this process is already connected to Ray, so it cannot also use {address}; "
            "leave out the address, or close that connection first"
        )


@contextmanager
def _joined(address: str) -> Iterator[Connection]:
    addresses.check_reachable(address)
    import ray

    try:
        # Something listens there, so a few attempts tell whether it is Ray.
        attempts = "RAY_gcs_server_port_wait_time_s"
        with environment({attempts: os.environ.get(attempts, "1")}):
            context = _init(f"cannot join the Ray cluster at {address}", address=address)
        yield _described(context)
    finally:
        ray.shutdown()


@contextmanager
def _started(workers: int, dashboard: bool) -> Iterator[Connection]:
    own_home = {name: os.environ.get(name, os.path.expanduser("~")) for name in _HOME_VARIABLES}
    threads = thread_limits(usable_cores(), workers)
    with ExitStack() as stack:
        home = Path(tempfile.mkdtemp(prefix="tadist-ray-"))
        janitor = stack.enter_context(_janitor(home))
        variables = private_environment(home)
        homes = {name: variables.pop(name) for name in _HOME_VARIABLES}
        stack.callback(reread_switches)
        stack.enter_context(environment(variables))
        import ray

        privacy.check_release()
        reread_switches()
        stack.callback(ray.shutdown)
        with environment(homes | threads | _USUAL_PRIORITY | _READABLE_ENVIRONMENT):
            context = _init(
                "cannot start Ray",
                address="local",
                num_cpus=workers,
                include_dashboard=dashboard,
                _temp_dir=_folder_for_sockets(),
            )
        assert janitor.stdin
        processes = _ray_processes()
        print(*(each.pid for each in processes), sep="\n", file=janitor.stdin, flush=True)
        privacy.check_started(processes)
        found = _described(context)
        yield Connection(found.dashboard_url, found.token_source, own_home | threads, is_own=True)


def _folder_for_sockets() -> str | None:
    """Schedulers often set a `TMPDIR` too long for the path of a socket."""
    too_long = len(os.fsencode(addresses.temporary_folder())) > _LONGEST_FOLDER
    return "/tmp/ray" if too_long and os.name == "posix" else None


def _init(failure: str, **options: Any) -> Any:
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    # Ray stores the command line with the job, and shows it on the dashboard.
    utils, command_line = ray._private.utils, ray._private.utils.get_entrypoint_name
    utils.get_entrypoint_name = lambda: without_secrets(command_line())
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # tips about GPUs
            return ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:
        cause = error.__cause__ or error
        raise RunError(f"{failure}: {' '.join(str(cause).split())}") from error
    finally:
        utils.get_entrypoint_name = command_line
        # Ray puts in its own handler, which would exit without saving the run.
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _described(context: Any = None) -> Connection:
    from ray._private.worker import get_dashboard_url

    url = get_dashboard_url() if context is None else context.dashboard_url
    if not privacy.uses_token():
        token = None
    elif os.environ.get("RAY_AUTH_TOKEN"):
        token = "the variable RAY_AUTH_TOKEN"
    else:
        token = os.environ.get("RAY_AUTH_TOKEN_PATH") or os.path.expanduser("~/.ray/auth_token")
    return Connection((url if "://" in url else f"http://{url}") if url else None, token)


def _janitor(home: Path) -> subprocess.Popen[str]:
    """Leaving it as a context closes its input, and waits until it has cleared up."""
    return subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("janitor.py")), str(home)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def _ray_processes() -> list[psutil.Process]:
    from ray._private.worker import global_worker

    processes = []
    for group in global_worker.node.all_processes.values():
        for each in group:
            with suppress(psutil.Error):
                root = psutil.Process(each.process.pid)
                processes += [root, *root.children(recursive=True)]
    return processes
