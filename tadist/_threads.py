"""Threads for spare cores. Kernels release the GIL."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import TypeVar

_Result = TypeVar("_Result")
_LEAST_STATES = 30_000


def in_slices(
    work: Callable[[slice], _Result], size: int, threads: int, least: int = _LEAST_STATES
) -> list[_Result]:
    """Call `work` on parts of `range(size)`, all at once. No part is shorter than `least`."""
    count = max(1, min(threads, size // least))
    first, *others = (
        slice(*ends) for ends in pairwise(size * n // count for n in range(count + 1))
    )
    if not others:
        return [work(first)]
    with ThreadPoolExecutor(len(others)) as executor:
        futures = [executor.submit(work, part) for part in others]
        return [work(first), *(future.result() for future in futures)]


def when_ready(
    work: Callable[[int, int], None], waits_for: Mapping[int, Iterable[int]], threads: int
) -> None:
    """Call `work(task, thread)` for each task, after those that it waits for."""
    tasks = TopologicalSorter(waits_for)
    if threads == 1:
        for task in tasks.static_order():
            work(task, 0)
        return
    tasks.prepare()
    idle = list(range(threads))
    ready: list[int] = []
    running: dict[Future[None], tuple[int, int]] = {}
    with ThreadPoolExecutor(threads) as executor:
        while tasks.is_active():
            ready += tasks.get_ready()
            while ready and idle:
                task, thread = ready.pop(0), idle.pop()
                running[executor.submit(work, task, thread)] = task, thread
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                task, thread = running.pop(future)
                tasks.done(task)
                idle.append(thread)
