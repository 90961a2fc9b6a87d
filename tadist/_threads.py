"""Spare cores for passes over rows, where the whole run is in one process."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")
_LEAST_STATES = 30_000  # for each thread


def in_slices(work: Callable[[slice], _Result], states: int, threads: int) -> list[_Result]:
    """Call `work` on slices that cover `states`, all at once. Kernels release the GIL."""
    threads = min(threads, states // _LEAST_STATES)
    if threads <= 1:
        return [work(slice(states))]
    ends = np.linspace(0, states, threads + 1).astype(int)
    with ThreadPoolExecutor(threads) as executor:
        return list(executor.map(work, (slice(*each) for each in pairwise(ends))))
