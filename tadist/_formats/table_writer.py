"""Writing tables so that they read back unchanged, and no spreadsheet runs a label."""

from collections.abc import Iterable, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from tadist._errors import InputError
from tadist._formats.encodings import tidied
from tadist._formats.files import base_name
from tadist._model.labels import Labels, flat, is_text

# An apostrophe in front keeps these from being formulas. Signed numbers are harmless.
_FORMULA = r"'*[=+\-@]"
_SIGNED_NUMBER = r"^[+-]\d+(\.\d+)?$"
_VARIED = ("state", "next_state", "potential", "value")
_ROW_GROUP = 1 << 18
_CSV_ROWS = 1 << 18


def suffix_of(path: str, known: Sequence[str]) -> str:
    for suffix in known:
        if base_name(path).lower().endswith(suffix):
            return suffix
    raise InputError(f"cannot write {path}: the name must end in {' or '.join(known)}")


def guarded(text: Labels) -> Labels:
    risky = pc.and_not(
        pc.match_substring_regex(text, f"^{_FORMULA}"),
        pc.match_substring_regex(text, _SIGNED_NUMBER),
    )
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)


def unguarded(text: Labels) -> Labels:
    if not pc.any(pc.starts_with(text, "'")).as_py():
        return text
    return pc.replace_substring_regex(text, f"^'({_FORMULA})", r"\1")


def require_plain_text(labels: Labels, path: str) -> None:
    """Refuse labels that would be read back as one: readers trim cells and unify line ends."""
    if not is_text(labels):
        return
    labels = pc.unique(labels)
    trimmed = tidied(labels)
    lost = pc.match_substring_regex(trimmed, "^$|[\\x00\\r\ufeff]")
    if pc.any(lost).as_py() or len(pc.unique(trimmed)) < len(labels):
        raise InputError(
            f"cannot write {path}: some labels are told apart only by spaces at their ends, "
            "control characters or the coding of accents; use .parquet"
        )


def write_parquet(tables: Iterable[pa.Table], file: IO[bytes]) -> None:
    import pyarrow.parquet as pq

    tables = iter(tables)
    first = next(tables)
    # Dictionaries pay for the columns with few values, and only slow the others down.
    coded = [name for name in first.column_names if name not in _VARIED]
    with pq.ParquetWriter(file, first.schema, use_dictionary=coded) as writer:
        writer.write_table(first, _ROW_GROUP)
        for table in tables:
            writer.write_table(table, _ROW_GROUP)


def write_csv(tables: Iterable[pa.Table], file: IO[bytes]) -> None:
    """Unlike Arrow's writer, this quotes only the cells that need it."""
    for index, table in enumerate(tables):
        if index == 0:
            file.write(",".join(_cells(pa.array(table.column_names)).to_pylist()).encode() + b"\n")
        for batch in table.to_batches(_CSV_ROWS):
            write_lines(pc.binary_join_element_wise(*map(_cells, batch.columns), ","), file)


def _cells(column: pa.Array) -> pa.Array:
    if not is_text(column):
        return column.cast(pa.string()).fill_null("")
    text = guarded(tidied(column.cast(pa.string()).fill_null("")))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",;\t\n\r]'), quoted, text)


def write_lines(lines: Labels, file: IO[bytes]) -> None:
    if len(lines):
        whole = pa.LargeListArray.from_arrays([0, len(lines)], flat(lines).cast(pa.large_string()))
        file.write(pc.binary_join(whole, pa.scalar("\n", pa.large_string()))[0].as_buffer())
        file.write(b"\n")
