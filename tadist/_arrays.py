"""Array types. A kernel's annotations are its compiled signature; all are C-contiguous."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Flags = Annotated[NDArray[np.bool_], "bool", 1]
Bytes = Annotated[NDArray[np.uint8], "uint8", 1]
Ints = Annotated[NDArray[np.int32], "int32", 1]
Longs = Annotated[NDArray[np.int64], "int64", 1]
Words = Annotated[NDArray[np.uint64], "uint64", 1]
Floats = Annotated[NDArray[np.float64], "float64", 1]
IntTable = Annotated[NDArray[np.int32], "int32", 2]
LongTable = Annotated[NDArray[np.int64], "int64", 2]
FloatTable = Annotated[NDArray[np.float64], "float64", 2]
_Arrays = TypeVar("_Arrays", bound=tuple)

EPSILON = float(np.finfo(float).eps)  # twice the relative error of one operation


def joined(parts: Sequence[_Arrays]) -> _Arrays:
    """Named tuples of arrays, as one."""
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def clamped(values: Any, least: Any, most: Any) -> Any:
    """As `np.clip`, but what is not a number becomes `least`."""
    return np.fmin(np.fmax(values, least), most)


def offsets(counts: np.ndarray) -> Longs:
    """Where each of the consecutive runs with these lengths starts, and where the last ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(starts: np.ndarray, counts: np.ndarray) -> Longs:
    """The ranges [start, start + count), one after the other."""
    placed = offsets(counts)
    return np.repeat(starts - placed[:-1], counts) + np.arange(placed[-1])


def owners(starts: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """For each item of the consecutive runs with these `offsets`, the number of its run."""
    return np.repeat(np.arange(len(starts) - 1, dtype=dtype), np.diff(starts))


def narrowed(counts: np.ndarray) -> np.ndarray:
    """Numbers from 0 up, in the smallest type that holds them. Sorting those takes linear time."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def inverse(order: np.ndarray, size: int) -> Ints:
    """The place in `order` of each number below `size`; undefined for those that it lacks."""
    place = np.empty(size, np.int32)
    place[order] = np.arange(len(order), dtype=np.int32)
    return place
