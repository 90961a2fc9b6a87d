"""The settings that keep a Ray which tadist starts on this machine, and authenticated.

By default Ray asks a public DNS server for its own address and listens there, probes the cloud
providers' metadata services, and reports usage. None of this applies to a cluster that is joined.
"""

import os
import secrets
import site
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_SWITCHES = {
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


def reread_switches() -> None:
    """Ray reads two switches when it is imported, which may have been before they changed."""
    from ray._private import ray_constants as constants

    constants.ENABLE_RAY_CLUSTER = constants.env_bool(
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform not in ("darwin", "win32")
    )
    constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = constants.env_bool(
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV", True
    )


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
