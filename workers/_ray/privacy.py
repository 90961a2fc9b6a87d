"""The settings that keep a Ray which tadist starts on this machine, and authenticated.

By default Ray asks a public DNS server for its own address and listens there, probes the cloud
providers' metadata services, and reports usage. None of this applies to a cluster that is joined.
"""

import ipaddress
import os
import secrets
import site
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import psutil

from tadist._errors import RunError

_FIRST_WITH_TOKEN = (2, 52)
_INSTEAD = "Install a newer Ray, join a cluster with --address, or use --backend local"
_SWITCHES = {
    "RAY_AUTH_MODE": "token",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
}


def private_environment(home: Path) -> dict[str, str]:
    """The environment for Ray's processes, with the empty folder `home` prepared as theirs."""
    # Ray probes the metadata services unless it finds this file in the home folder.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    variables = _SWITCHES | {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_GRAFANA_HOST": os.environ.get("RAY_GRAFANA_HOST", "DISABLED"),
    }
    if not (os.environ.get("RAY_AUTH_TOKEN") or os.environ.get("RAY_AUTH_TOKEN_PATH")):
        variables["RAY_AUTH_TOKEN_PATH"] = str(_token_file(home))
    return variables


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def check_release() -> None:
    """Without a token, any user of this machine or any web page could run code through Ray."""
    import ray

    if not _has_tokens():
        first = ".".join(map(str, _FIRST_WITH_TOKEN))
        raise RunError(
            f"tadist does not start Ray {ray.__version__}, which anyone on this machine could "
            f"use: Ray has a token only from {first}. {_INSTEAD}"
        )


def check_started(processes: Iterable[psutil.Process]) -> None:
    """The switches are internal to Ray, so see that this release has obeyed them."""
    import ray

    faults = [] if uses_token() else ["asks for no token"]
    for process in processes:
        with suppress(psutil.Error):
            listening = [e.laddr for e in process.net_connections() if e.status == "LISTEN"]
            faults += [f"listens on {ip}" for ip, _ in listening if not _is_loopback(ip)]
    if faults:
        raise RunError(f"Ray {ray.__version__} {faults[0]}, so tadist has stopped it. {_INSTEAD}")


def uses_token() -> bool:
    if not _has_tokens():
        return False
    from ray._private.authentication.authentication_utils import is_token_auth_enabled

    return is_token_auth_enabled()


def reread_switches() -> None:
    """Ray reads some switches when it is imported, which may have been before they changed."""
    from ray._private import ray_constants as constants

    constants.ENABLE_RAY_CLUSTER = constants.env_bool(
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform not in ("darwin", "win32")
    )
    constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = constants.env_bool(
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV", True
    )
    if _has_tokens() and uses_token() != (os.environ.get("RAY_AUTH_MODE") == "token"):
        import_module("ray._raylet").Config.initialize("")


def _has_tokens() -> bool:
    import ray

    return tuple(map(int, ray.__version__.split(".")[:2])) >= _FIRST_WITH_TOKEN


def _is_loopback(text: str) -> bool:
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _token_file(spare_home: Path) -> Path:
    """Where Ray itself keeps the user's token, unless that home cannot be written."""
    with suppress(OSError, RuntimeError):
        return _with_token(Path.home())
    return _with_token(spare_home)


def _with_token(home: Path) -> Path:
    path = home / ".ray" / "auth_token"
    if not (path.exists() and path.read_text().strip()):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        path.touch(mode=0o600)
        path.write_text(secrets.token_hex(32))
    return path
