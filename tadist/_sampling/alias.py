"""Walker's alias method: draw a transition uniformly, then keep it or take its alias."""

import numpy as np

from tadist._arrays import Floats, Longs
from tadist._kernels import inlined_helper, kernel, load_kernels


def aliases(row_start: Longs, probability: Floats) -> tuple[Floats, Longs]:
    """By transition: the chance of keeping it, and its alias."""
    load_kernels(__name__)
    widths = np.diff(row_start)
    keep, alias = probability * np.repeat(widths, widths), np.arange(len(probability))
    _pair_up(row_start, keep, alias, np.empty(widths.max(), np.int64))
    return keep, alias


@kernel
def _pair_up(row_start: Longs, keep: Floats, alias: Longs, stack: Longs) -> None:
    """Fill each transition below its row's mean from one above it."""
    for row in range(len(row_start) - 1):
        # The light ones are stacked from the bottom of `stack`, the heavy ones from its top.
        light, heavy = 0, len(stack)
        for transition in range(row_start[row], row_start[row + 1]):
            if keep[transition] < 1:
                stack[light] = transition
                light += 1
            else:
                heavy -= 1
                stack[heavy] = transition
        while light and heavy < len(stack):
            filled, donor = stack[light - 1], stack[heavy]
            alias[filled] = donor
            keep[donor] -= 1 - keep[filled]
            if keep[donor] < 1:
                stack[light - 1] = donor
                heavy += 1
            else:
                light -= 1


@inlined_helper
def split(uniform: float, count: int) -> tuple[int, float]:
    """A uniform index below `count`, and the digits left over as a new uniform number."""
    scaled = uniform * count
    index = min(int(scaled), count - 1)
    return index, scaled - index
