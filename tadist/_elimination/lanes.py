"""Subtrees that threads can work on side by side."""

import numpy as np

from tadist._arrays import Flags, Floats, Ints
from tadist._elimination.structure import Structure
from tadist._kernels import kernel

_MOST_LANES = 8
_LEAST_WORK = 3e8  # for each lane


def split_into_lanes(structure: Structure, threads: int) -> tuple[list[Flags], Flags]:
    """The fronts of each lane, and those above all lanes.

    A lane's subtrees end in kept summaries, so it shares no other memory with the rest.
    """
    fronts, work = structure.fronts, structure.work
    count = min(threads, _MOST_LANES, int(work.sum() / _LEAST_WORK))
    lane = np.full(len(work), -1, np.int32)
    if count > 1:
        _assign(fronts.parent, fronts.kept, work.copy(), np.cumsum(work), count, lane)
    return [lane == each for each in range(lane.max() + 1)], lane < 0


@kernel
def _assign(
    parent: Ints, kept: Flags, below: Floats, so_far: Floats, count: int, lane: Ints
) -> None:
    for front in range(len(lane) - 1):
        below[parent[front]] += below[front]
    share = so_far[len(lane) - 1] / count
    for front in range(len(lane) - 2, -1, -1):
        lane[front] = lane[parent[front]]
        if lane[front] < 0 and kept[front] and below[front] < 1.15 * share:
            lane[front] = int((so_far[front] - below[front] / 2) / share)
