"""How many cores there are to share, and how libraries are held to their share."""

import math
import os
from contextlib import suppress
from itertools import product

import psutil

from tadist import _cgroups

_THREAD_VARIABLES = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])  # by version


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its control groups' quotas."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()
    allowed = [cores or 1]
    for folder, names in product(_cgroups.folders("cpu"), _QUOTA_FILES):
        with suppress(OSError, ValueError):  # no such file, or a quota of `max`
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0:
                allowed.append(math.ceil(quota / period))
    return min(allowed)


def thread_limits(cores: float, workers: int) -> dict[str, str]:
    """The environment of a worker that shares `cores`. A lower limit of the user's own stays."""
    share = max(1, int(cores // workers))
    own = [os.environ.get(name, "") for name in _THREAD_VARIABLES]
    threads = min([share, *(int(each) for each in own if each.isdecimal() and int(each))])
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))
