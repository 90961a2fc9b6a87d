"""How many cores there are to share, and how libraries are held to their share."""

import math
import os
from pathlib import Path

import psutil

_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or a quota of `max`
        return cores or 1


def thread_limits(cores: float, workers: int) -> dict[str, str]:
    """The environment of a worker that shares `cores`. A lower limit of the user's own stays."""
    share = max(1, int(cores // workers))
    own = [os.environ.get(name, "") for name in _THREAD_VARIABLES]
    threads = min([share, *(int(each) for each in own if each.isdecimal() and int(each))])
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))
