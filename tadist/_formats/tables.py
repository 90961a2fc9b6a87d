"""The one reader of tables: text, workbooks, Parquet, Arrow, and tables in memory."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._errors import InputError
from tadist._formats.archives import Members, is_zip, read_content
from tadist._formats.delimited import Cells, find_header, how_printed, split_text
from tadist._formats.encodings import as_utf8, check_assumed_encoding, tidied
from tadist._formats.files import reading, require_room
from tadist._formats.flags import SAMPLED_CELLS, holds_flags, kinds_of, parse_flags
from tadist._formats.headers import ENTRY, Wanted
from tadist._formats.merged_cells import fill_amounts, fill_labels
from tadist._formats.numerals import parse_numbers
from tadist._formats.parquet import PARQUET_MAGIC, open_parquet, read_parquet
from tadist._formats.table_writer import unguarded
from tadist._formats.workbook import split_workbook
from tadist._model.labels import Labels, as_labels, column_of, decoded, integers_if_whole, is_text
from tadist._model.transitions import Table

_ARROW_MAGIC = b"ARROW1"
_BY_ACTION = ("cost", "reward", "duration")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"MATLAB 5": "a MATLAB file",
}


def read_table(
    source: Any,
    *,
    labels: Sequence[str],
    numbers: Sequence[str] = (),
    optional: Sequence[str] = (),
    name: str = "the table",
) -> Table:
    """Read these columns from a path, a URI, or a table in memory (which messages call `name`).

    Label columns come back as Arrow arrays of int64 or text, and number columns as float64 NumPy
    arrays; no cell is empty. `"cost|reward"` asks for either column, and `optional` repeats those
    that may be absent. Compare labels with a model's by `tadist._model.labels.positions`.
    """
    return read_wanted(source, Wanted(tuple(labels), tuple(numbers), tuple(optional)), name)


def read_wanted(source: Any, wanted: Wanted, name: str) -> Table:
    if not isinstance(source, str | os.PathLike):
        return table_in_memory(source, name, wanted)
    path = os.fspath(source)
    with reading(path):
        return table_in_content(read_content(path), path, wanted)


def is_binary(content: bytes) -> bool:
    return is_zip(content) or content.startswith((PARQUET_MAGIC, _ARROW_MAGIC, *_OTHER_FORMATS))


def table_in_content(content: bytes | Members, name: str, wanted: Wanted) -> Table:
    if isinstance(content, dict):
        if "content.xml" in content:
            raise InputError(f"{name} is an OpenDocument file; save it as .xlsx or .csv")
        raise InputError(f"{name} is an archive of {len(content)} files, not one table")
    for magic, description in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise InputError(f"{name} is {description}; save it as .csv, .xlsx or .parquet")
    if content.startswith(PARQUET_MAGIC):
        return table_of_columns(read_parquet(content, name, wanted), name, wanted)
    if content.startswith(_ARROW_MAGIC):
        return table_in_memory(_read_arrow(content, name), name, wanted)
    split = split_workbook if is_zip(content) else split_text
    return _table_in_cells(split(content, name, wanted), name, wanted)


def header_in(content: bytes | Members, name: str, wanted: Wanted) -> list[str]:
    """Of any table but a workbook. The first lines of a text will do."""
    if isinstance(content, dict):
        return []
    if content.startswith(PARQUET_MAGIC):
        return open_parquet(pa.BufferReader(content)).schema_arrow.names
    if content.startswith(_ARROW_MAGIC):
        return pa.ipc.open_file(content).schema.names
    return find_header(as_utf8(content, name)[0], wanted)[2]


def _read_arrow(content: bytes, name: str) -> pa.Table:
    from pyarrow.dataset import IpcFileFormat

    require_room(IpcFileFormat().make_fragment(pa.py_buffer(content)).count_rows(), name)
    table = pa.ipc.open_file(content).read_all()
    table.validate(full=True)
    return table


def table_in_memory(source: Any, name: str, wanted: Wanted) -> Table:
    """From an Arrow table, a data frame, a mapping of columns, or a list of rows as mappings."""
    return table_of_columns(columns_of(source, name), name, wanted)


def table_of_columns(available: list[tuple[Any, Any]], name: str, wanted: Wanted) -> Table:
    header = [str(title) for title, _ in available]
    located = wanted.locate(header, name)
    columns = {key: _arrow(available[index][1], key, name) for key, index in located.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns.items())
        raise InputError(f"{name}: the columns differ in length: {lengths}")
    samples = {}
    for key, index in wanted.further(header, located).items():
        with suppress(InputError, pa.ArrowException):
            samples[key] = _arrow(_first_cells(available[index][1]), key, name)
    table = cleaned(columns, name, wanted, lambda row: f"{name}, row {row + 1}")
    given = {key: available[index][1] for key, index in located.items()}
    return replace(
        table, further=kinds_of(samples), printed=how_printed(header, located), given=given
    )


def _first_cells(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray | np.ndarray | str):
        return values[:SAMPLED_CELLS] if getattr(values, "ndim", 1) else None
    if hasattr(values, "iloc"):
        return values.iloc[:SAMPLED_CELLS]
    return list(islice(values, SAMPLED_CELLS)) if np.iterable(values) else None


def cleaned(
    columns: dict[str, Labels], name: str, wanted: Wanted, place: Callable[[int], str]
) -> Table:
    """From Arrow's columns of any type, by their standard names."""
    columns = {key: _arrow(column, key, name) for key, column in columns.items()}
    raw = {key: columns.pop(key) for key in list(columns) if wanted.is_raw(key)}
    text: dict[str, Labels] = {}
    with reading(name):
        flags = _take_flags(columns, wanted, place)
    for key, column in columns.items():
        column = _with_empty_entries(column, key)
        _refuse_empty(column, key, place, wanted.is_label(key))
        if wanted.is_label(key):
            with reading(f"the column {key} of {name}"):
                columns[key] = as_labels(column)
        elif is_text(column):
            text[key] = pc.utf8_trim_whitespace(column.cast(pa.string()))
        else:
            columns[key] = _floats(column, key, name)
    return Table(name, columns | flags | raw | parse_numbers(text, place), place)


def _take_flags(
    columns: dict[str, Labels], wanted: Wanted, place: Callable[[int], str]
) -> dict[str, np.ndarray]:
    """Moves the columns of flags out of `columns`. A row that ends needs no next state."""
    flags: dict[str, np.ndarray] = {}
    for key in [key for key in columns if not wanted.is_label(key) and not wanted.is_number(key)]:
        if key == "terminated":
            flags[key] = parse_flags(columns.pop(key), "flag that ends the episode", place)
        elif holds_flags(columns[key]):
            flags[key] = parse_flags(columns.pop(key), key, place).astype(float)
    if "terminated" in flags and (empty := _empty(columns["next_state"], True)) is not None:
        state, successor = as_labels(columns["state"]), columns["next_state"]
        successor = as_labels(pc.if_else(empty, None, successor))
        if successor.type != state.type:
            state, successor = state.cast(pa.string()), successor.cast(pa.string())
        columns["next_state"] = pc.if_else(pc.and_(empty, flags["terminated"]), state, successor)
    return flags


def _with_empty_entries(column: Labels, key: str) -> Labels:
    """A matrix may have empty cells or dashes, which become NaN."""
    if not key.startswith(ENTRY):
        return column
    if is_text(column):
        return pc.replace_substring_regex(column.fill_null(""), "^[-\u2013\u2014]?$", "nan")
    return column.cast(pa.float64(), safe=False).fill_null(np.nan)


def columns_of(source: Any, name: str) -> list[tuple[Any, Any]]:
    if isinstance(source, pa.Table | pa.RecordBatch):
        return list(zip(source.schema.names, source.columns, strict=True))
    if isinstance(source, np.ndarray) and source.dtype.names:
        return [(title, source[title]) for title in source.dtype.names]
    if hasattr(source, "iloc") and hasattr(source, "columns"):  # pandas
        index = source.index
        levels = [
            ("" if title is None else title, index.get_level_values(at))
            for at, title in enumerate(index.names)
            if title is None or title not in source.columns
        ]
        return [*levels, *source.items()]
    if hasattr(source, "items"):
        return list(source.items())
    if hasattr(source, "__arrow_c_stream__"):
        return columns_of(pa.table(source), name)
    if isinstance(source, Sequence) and source and all(isinstance(r, Mapping) for r in source):
        titles = dict.fromkeys(chain.from_iterable(source))
        return [(title, [row.get(title) for row in source]) for title in titles]
    raise InputError(
        f"{name} must be an Arrow table, a data frame, a mapping of columns or a list of "
        f"mappings, not {type(source).__name__}"
    )


def _arrow(values: Any, key: str, name: str) -> Labels:
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if isinstance(values, str) or not hasattr(values, "__len__"):
            raise InputError(f"{name}: the column {key} must be a sequence of values")
        values = column_of(values)
    return decoded(values)


def _floats(column: Labels, key: str, name: str) -> np.ndarray:
    try:
        return column.cast(pa.float64(), safe=False).to_numpy()
    except pa.ArrowException:
        raise InputError(f"{name}: the column {key} holds {column.type}, not numbers") from None


def _empty(column: Labels, label: bool) -> Labels | None:
    """Which cells are empty, if any are."""
    if is_text(column):
        empty = pc.equal(pc.binary_length(column.cast(pa.string())), 0).fill_null(True)
    elif column.null_count or (label and pa.types.is_floating(column.type)):
        empty = pc.is_null(column, nan_is_null=label)
    else:
        return None
    return empty if pc.any(empty).as_py() else None


def _refuse_empty(column: Labels, key: str, place: Callable[[int], str], label: bool) -> None:
    if (empty := _empty(column, label)) is not None:
        row = pc.index(empty, True).as_py()
        raise InputError(f"{place(row)}: the {key} is empty; fill it in, or delete the row")


def _table_in_cells(cells: Cells, name: str, wanted: Wanted) -> Table:
    text = {key: tidied(column) for key, column in cells.columns.items() if is_text(column)}
    numbers = {key: column.to_numpy() for key, column in cells.columns.items() if key not in text}
    lines, prefix = cells.lines, cells.line_prefix
    if not numbers and (kept := _data_rows(text, cells.titles)) is not None:
        text = {key: column.filter(kept) for key, column in text.items()}
        lines = np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines
        lines = lines[kept.to_numpy()]

    def place(row: int) -> str:
        return f"{prefix} {lines[row]}"

    if cells.marked_lines and 0 < (marked := np.isin(lines, cells.marked_lines)).sum() < len(lines):
        first = int(marked.argmax())
        raise InputError(f"{place(first)} could be a comment or a row; delete it or its #")
    raw = {key: text.pop(key) for key in list(text) if wanted.is_raw(key)}
    is_grouped = wanted.is_label("next_state")
    had_no_action = fill_labels(text, name) if is_grouped else None
    numbers |= _take_flags(text, wanted, place)
    amounts = [key for key in text if key in _BY_ACTION or key.startswith("measure ")]
    fill_amounts(text, amounts, had_no_action, name)
    text = {key: _with_empty_entries(column, key) for key, column in text.items()}
    for key, column in text.items():
        _refuse_empty(column, key, place, label=False)
    labels = {key: text.pop(key) for key in list(text) if wanted.is_label(key)}
    if cells.assumed_encoding:
        check_assumed_encoding(labels, name, place)
    for key, column in labels.items():
        column = integers_if_whole(column)
        labels[key] = unguarded(column) if cells.guarded and is_text(column) else column
    numbers |= parse_numbers(text, place, cells.semicolons)
    columns, further = labels | numbers | raw, kinds_of(cells.samples)
    return Table(name, columns, place, further, cells.printed, semicolons=cells.semicolons)


def _data_rows(columns: dict[str, Labels], titles: dict[str, str]) -> pa.ChunkedArray | None:
    """Which rows are not empty, a comment or the header again; None if that is all of them."""
    (first_key, first), *others = columns.items()
    blank = pc.or_(pc.equal(first, ""), pc.starts_with(first, "#"))
    header = pc.equal(first, titles[first_key].strip())
    if not pc.any(pc.or_(blank, header)).as_py():
        return None
    for key, column in others:
        blank = pc.and_(blank, pc.equal(column, ""))
        header = pc.and_(header, pc.equal(column, titles[key].strip()))
    return pc.invert(pc.or_(blank, header))
