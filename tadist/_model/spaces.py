"""Gymnasium's discrete spaces, whose values become hashable points. It is never imported."""

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from operator import index
from typing import Any, Protocol

import numpy as np

from tadist._errors import InputError
from tadist._model.coordinates import point_type
from tadist._model.labels import shown


class Space(Protocol):
    size: int

    def points(self) -> Iterable[Hashable]: ...

    def point(self, value: Any) -> Hashable:
        """It raises a TypeError, ValueError or LookupError for a value of another form."""

    def value(self, point: Any) -> Any:
        """As the environment takes it."""


def space_of(given: Any, what: str) -> Space:
    kinds = {each.__name__ for each in type(given).__mro__}
    if "Discrete" in kinds:
        return _Numbers(int(getattr(given, "start", 0)), int(given.n))
    if "MultiDiscrete" in kinds:
        low = getattr(given, "start", 0) + np.zeros(given.shape, np.int64)
        return _Arrays(low, low + given.nvec - 1, given.dtype)
    if "MultiBinary" in kinds:
        return _Arrays(np.zeros(given.shape, int), np.ones(given.shape, int), given.dtype)
    if "Box" in kinds and given.dtype.kind in "iub":
        return _Arrays(given.low, given.high, given.dtype)
    if "Tuple" in kinds:
        return _Tuples([space_of(each, what) for each in given.spaces], None)
    if "Dict" in kinds:
        return _Tuples([space_of(each, what) for each in given.spaces.values()], [*given.spaces])
    raise InputError(
        f"{what} come from {shown(given)}, which is "
        f"{'continuous' if 'Box' in kinds else 'no discrete space that tadist knows'}. Use a "
        "wrapper that maps them to Discrete, MultiDiscrete, MultiBinary or a Box of integers, or "
        "to a Tuple or Dict of those"
    )


class _Numbers:
    def __init__(self, start: int, size: int) -> None:
        self._start, self.size = start, size

    def points(self) -> Iterable[Hashable]:
        return range(self._start, self._start + self.size)

    def point(self, value: Any) -> Hashable:
        try:
            return index(value)
        except TypeError:
            (number,) = _whole(value)
            return number

    def value(self, point: Any) -> Any:
        return point


class _Arrays:
    """A point is the flat tuple of an array's entries."""

    def __init__(self, low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> None:
        ends = list(zip(low.ravel().tolist(), high.ravel().tolist(), strict=True))
        self._axes, self._shape, self._dtype = [range(a, b + 1) for a, b in ends], low.shape, dtype
        self.size = math.prod(b - a + 1 for a, b in ends)

    def points(self) -> Iterable[Hashable]:
        return product(*self._axes)

    def point(self, value: Any) -> Hashable:
        return _whole(value)

    def value(self, point: Any) -> Any:
        return np.array(point, self._dtype).reshape(self._shape)


class _Tuples:
    """With `keys`, a value is a dict and its point is a named tuple."""

    def __init__(self, parts: list[Space], keys: list[str] | None) -> None:
        self._parts, self._keys = parts, keys and tuple(keys)
        self.size = math.prod(part.size for part in parts)

    def points(self) -> Iterable[Hashable]:
        return map(self._joined, product(*(part.points() for part in self._parts)))

    def point(self, value: Any) -> Hashable:
        if self._keys and isinstance(value, Mapping):
            value = [value[key] for key in self._keys]
        return self._joined([p.point(each) for p, each in zip(self._parts, value, strict=True)])

    def value(self, point: Any) -> Any:
        values = [part.value(each) for part, each in zip(self._parts, point, strict=True)]
        return dict(zip(self._keys, values, strict=True)) if self._keys else tuple(values)

    def _joined(self, points: Iterable[Hashable]) -> Hashable:
        return point_type(self._keys)._make(points) if self._keys else tuple(points)


def _whole(value: Any) -> tuple[int, ...]:
    entries = np.asarray(value).ravel()
    if entries.dtype.kind not in "iu":
        if entries.dtype.kind not in "bf" or not (entries == entries.round()).all():
            raise ValueError("it is not made of whole numbers")
        entries = entries.astype(np.int64)
    return tuple(entries.tolist())
