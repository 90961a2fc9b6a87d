"""Which cluster is meant, and whether it answers. Nothing here imports Ray, which is slow."""

import os
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

from tadist._errors import InputError, RunError

_CONNECT_SECONDS = 5


def is_connected() -> bool:
    """Whether this process has already called `ray.init`."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def default_cluster() -> str | None:
    """The cluster that `RAY_ADDRESS` names, else one that `ray start` left running here."""
    named = os.environ.get("RAY_ADDRESS", "")
    # A dashboard's address is set there for `ray job submit`; no driver can join it.
    if named and named != "auto" and not named.startswith("http"):
        return named
    try:
        address = (temporary_folder() / "ray_current_cluster").read_text().strip()
        check_reachable(address)
    except (OSError, ValueError, RunError):  # none was started, or it has ended since
        return None
    return address


def resolved(address: str | None) -> str | None:
    """The address to join, or None where tadist is to start a Ray of its own."""
    found = default_cluster() if address in (None, "auto") else address
    if found is None and address == "auto":
        raise RunError("no Ray cluster is running on this machine; give its HOST:PORT")
    if found is None or found == "local":
        return None
    _host_and_port(found)
    return found


def check_reachable(address: str) -> None:
    """Fail at once where Ray would retry for minutes."""
    try:
        socket.create_connection(_host_and_port(address), _CONNECT_SECONDS).close()
    except OSError as error:
        raise RunError(
            f"cannot reach a Ray cluster at {address}: {error.strerror or error}. "
            "Use the address that `ray start --head` printed"
        ) from None


def _host_and_port(address: str) -> tuple[str, int]:
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"{address} is the address of a dashboard. Give the head's HOST:PORT (usually port "
            f"6379), or use `ray job submit --address {address} -- tadist run ...`"
        )
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme in ("", "ray") and parts.hostname and parts.port and not parts.path:
            return parts.hostname.encode("idna").decode(), parts.port
    except ValueError:
        pass
    raise InputError(f"a Ray address is HOST:PORT, ray://HOST:PORT, auto or local, not {address!r}")


def temporary_folder() -> Path:
    """Ray's folder, by its own rule, which is not that of `tempfile`."""
    linux_default = os.environ.get("TMPDIR") if sys.platform == "linux" else None
    return Path(os.environ.get("RAY_TMPDIR") or linux_default or "/tmp", "ray")
