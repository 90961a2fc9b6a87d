"""Labels of states and actions. A column of labels is all int64 or all text, without nulls.

`distinct` and `positions` take narrower integers too.
"""

from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from tadist._arrays import Ints
from tadist._deferred import arrow_compute as pc
from tadist._model.rows import MAX_STATES

Labels: TypeAlias = pa.Array | pa.ChunkedArray
StateLabels: TypeAlias = pa.Array | range  # a worker cannot afford an array of all states

_WHOLE = r"^((0|-?[1-9]\d*)([.,]0+)?|-?\d([.,]\d+)?[eE]\+[01]\d)$"


def is_text(column: Labels) -> bool:
    kind = column.type
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or kind == pa.string_view()


def flat(column: Labels) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def as_array(labels: StateLabels) -> pa.Array:
    return pa.array(np.arange(labels.start, labels.stop)) if isinstance(labels, range) else labels


def labels_at(labels: StateLabels, numbers: np.ndarray) -> pa.Array:
    if isinstance(labels, range):
        return pa.array(numbers + np.int64(labels.start))
    return labels.take(numbers)


def decoded(column: Labels) -> Labels:
    """Without a dictionary or string views, which polars makes and few of Arrow's kernels take."""
    kind = column.type
    if not pa.types.is_dictionary(kind):
        return column.cast(pa.string()) if kind == pa.string_view() else column
    if isinstance(column, pa.ChunkedArray):
        plain = decoded(pa.nulls(0, kind.value_type)).type
        return pa.chunked_array(map(decoded, column.chunks), plain)
    return decoded(column.dictionary).take(column.indices)


def as_labels(column: Labels) -> Labels:
    """Whole numbers of any type become int64; everything else becomes text."""
    column = decoded(column)
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            pass
    if pa.types.is_nested(kind) or pa.types.is_boolean(kind):
        return labels_of(column.to_pylist())
    return column.cast(pa.string())


def labels_of(values: list) -> pa.Array:
    """Python values as labels: integers if all of them are, or else their text."""
    if all(type(value) is int or isinstance(value, np.integer) for value in values):
        try:
            return pa.array(values, pa.int64())
        except (OverflowError, pa.ArrowInvalid):
            pass
    return pa.array([None if value is None else label_text(value) for value in values], pa.string())


def column_of(values: Any) -> Labels:
    """In Arrow's own type for these values or, if they have no plain one, as labels."""
    if hasattr(values, "to_arrow"):  # polars
        values = decoded(values.to_arrow())
    try:
        column = pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError):
        return labels_of(list(values))
    return labels_of(list(values)) if pa.types.is_nested(column.type) else column


def label_text(value: object) -> str:
    if isinstance(value, dict):
        value = tuple(value.values())
    elif is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    elif isinstance(value, Enum):
        return value.name or str(value)  # an empty flag has none
    if isinstance(value, tuple | list):
        return f"({', '.join(map(label_text, value))})"
    if isinstance(value, frozenset):  # its own order differs between processes
        return f"{{{', '.join(sorted(map(label_text, value)))}}}"
    return str(value)


def integers_if_plain(text: Labels) -> Labels:
    """The integers that the text spells, if that loses nothing: `007` and `+1` stay text."""
    try:
        text[:100].cast(pa.int64())  # a cast that fails still visits every cell
        integers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return text
    padded = pc.and_(pc.starts_with(text, "0"), pc.greater(pc.binary_length(text), 1))
    signed = pc.or_(pc.starts_with(text, "-0"), pc.starts_with(text, "+"))
    return text if pc.any(pc.or_(padded, signed)).as_py() else integers


def integers_if_whole(text: Labels) -> Labels:
    """Also reads `3.0` and `3.000e+00`, as pandas and NumPy save them, if no two become one."""
    labels = integers_if_plain(text)
    if not is_text(labels) or not pc.all(pc.match_substring_regex(text[:100], _WHOLE)).as_py():
        return labels
    spellings = pc.unique(text)
    if not pc.all(pc.match_substring_regex(spellings, _WHOLE)).as_py():
        return text
    values = pc.replace_substring(spellings, ",", ".").cast(pa.float64()).to_numpy()
    if (values != values.round()).any() or np.abs(values).max() >= 2**53:
        return text
    if len(np.unique(values)) < len(values):
        return text
    return pa.array(values.astype(np.int64)).take(pc.index_in(text, spellings))


def distinct(labels: Labels) -> pa.Array:
    """Each label once: integers in ascending order, text in order of first appearance."""
    if is_text(labels):
        return pc.unique(labels)
    if not len(values := flat(labels).to_numpy()):
        return pa.array([], pa.int64())
    low, high = int(values.min()), int(values.max())
    if high - low > 4 * len(values):
        return pa.array(np.sort(pc.unique(labels).to_numpy()), pa.int64())
    seen = np.zeros(high - low + 1, bool)
    seen[np.subtract(values, low, dtype=np.int64)] = True
    return pa.array(np.flatnonzero(seen) + low)


def positions(given: Labels, known: StateLabels) -> Ints:
    """Where each given label stands among the distinct `known` ones, or -1.

    A label without an exact match is tried again as other programs respell it: `3.0` for `3`.
    """
    if isinstance(known, range) and not is_text(given):
        return _range_positions(given.to_numpy(), known.start, known.stop - 1)
    known = as_array(known)
    if not is_text(given) and not is_text(known):
        return _integer_positions(given, known)
    given, known = given.cast(pa.string()), known.cast(pa.string())
    found = _index_in(given, known)
    missing = np.flatnonzero(found < 0)
    if len(missing):
        plain = plain_spelling(known).dictionary_encode()
        codes = plain.indices.to_numpy()
        meaning = np.full(len(plain.dictionary) + 1, -1, np.int32)
        meaning[codes] = np.where(np.bincount(codes)[codes] == 1, np.arange(len(codes)), -1)
        found[missing] = meaning[_index_in(plain_spelling(given.take(missing)), plain.dictionary)]
    return found


def plain_spelling(text: Labels) -> Labels:
    text = pc.utf8_normalize(pc.utf8_trim_whitespace(text), "NFD")
    return pc.replace_substring_regex(text, r"^\+?(-?\d+)(?:[.,]0+)?$", r"\1")


def _integer_positions(given: Labels, known: pa.Array) -> Ints:
    order = known.to_numpy()
    if not len(order) or not (order[1:] > order[:-1]).all():
        return _index_in(given, known)
    low, high = int(order[0]), int(order[-1])
    values = given.to_numpy()
    if high - low + 1 == len(order):
        return _range_positions(values, low, high)
    if high - low < min(4 * len(values), MAX_STATES):
        place = np.full(high - low + 2, -1, np.int32)  # the last is for labels outside
        place[order - low] = np.arange(len(order))
        return place[_range_positions(values, low, high)]
    if len(values) > len(order):
        return _index_in(given, known)
    nearest = np.searchsorted(order[:-1], values)
    return np.where(order[nearest] == values, nearest, -1).astype(np.int32)


def _range_positions(values: np.ndarray, low: int, high: int) -> Ints:
    found = np.empty(len(values), np.int32)
    np.subtract(values, np.int64(low) if low else 0, out=found, casting="unsafe")
    if len(values) and (int(values.min()) < low or int(values.max()) > high):
        found[(values < low) | (values > high)] = -1
    return found


def _index_in(given: Labels, known: pa.Array) -> Ints:
    return np.array(pc.index_in(given.cast(known.type), known).fill_null(-1).to_numpy(), np.int32)


def shown(label: object, longest: int = 80) -> str:
    """A label or a cell for a message: short, and without control characters."""
    text = str(label.as_py() if isinstance(label, pa.Scalar) else label)
    text = text if len(text) <= longest else text[: longest - 3] + "..."
    return text if text.isprintable() and text == text.strip() else repr(text)
