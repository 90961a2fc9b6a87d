"""The control groups that limit this process: its own, and those above it.

A container sees its group as the root. A job of Slurm or systemd is in a group further down.
"""

from contextlib import suppress
from functools import cache
from pathlib import Path

_PROCESS = Path("/proc/self")


@cache
def folders(controller: str) -> list[Path]:
    """Of version 1 and 2, which a machine can have side by side. None outside Linux."""
    found: list[Path] = []
    with suppress(OSError, ValueError):
        groups = {}
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups["cgroup" if controllers else "cgroup2"] = Path(group)
        for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
            _, _, _, root, mount, *_, kind, _, options = line.split(" ")
            if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
                own = groups[kind]
                below = own.relative_to(root) if own.is_relative_to(root) else Path()
                found += [Path(mount, each) for each in (below, *below.parents)]
    return found
