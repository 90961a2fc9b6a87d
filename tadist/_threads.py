"""Spare cores, where the whole run is in one process."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

_Result = TypeVar("_Result")
_LEAST_STATES = 30_000  # for each thread


def side_by_side(work: Callable[..., _Result], arguments: Sequence[tuple]) -> list[_Result]:
    """Call `work` with each of `arguments`, all at once. Kernels release the GIL."""
    if len(arguments) <= 1:
        return [work(*each) for each in arguments]
    with ThreadPoolExecutor(len(arguments) - 1) as executor:
        others = [executor.submit(work, *each) for each in arguments[1:]]
        return [work(*arguments[0]), *(other.result() for other in others)]


def in_slices(work: Callable[[slice], _Result], states: int, threads: int) -> list[_Result]:
    count = max(1, min(threads, states // _LEAST_STATES))
    ends = [states * part // count for part in range(count + 1)]
    return side_by_side(work, [(slice(*each),) for each in pairwise(ends)])
