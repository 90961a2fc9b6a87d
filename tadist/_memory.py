"""How much more memory this process can take."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pyarrow as pa

_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)


def available_bytes() -> int:
    """The least of what the machine, the container and the address-space limit leave."""
    left = [psutil.virtual_memory().available]
    for limit, statistics, used in _CGROUP_FILES:
        with suppress(OSError, ValueError, KeyError):
            figures = dict(line.split() for line in (_CGROUP / statistics).read_text().splitlines())
            left.append(int((_CGROUP / limit).read_text()) - int(figures[used]))
    if os.name == "posix":
        import resource

        cap, _ = resource.getrlimit(resource.RLIMIT_AS)
        if cap != resource.RLIM_INFINITY:
            left.append(cap - psutil.Process().memory_info().vms)
    return min(left)


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def return_freed_memory() -> None:
    """Allocators keep what setting up has freed, though it is never needed again."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
