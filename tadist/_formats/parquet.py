"""One Parquet file."""

import os
from typing import Any

import pyarrow as pa

from tadist._errors import InputError
from tadist._formats.headers import Wanted

PARQUET_MAGIC = b"PAR1"
_BYTES_PER_ROW = 64  # the least that a transition takes while it is read and checked


def open_parquet(source: Any) -> Any:
    import pyarrow.parquet as pq

    return pq.ParquetFile(source)


def read_parquet(content: bytes, name: str, wanted: Wanted) -> pa.Table:
    """The wanted columns; the others are present but null, so that they cost nothing."""
    file = open_parquet(pa.BufferReader(content))
    titles = file.schema_arrow.names
    read = [titles[index] for index in wanted.locate(titles, name).values()]
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    require_room(sum(group.num_rows for group in groups), name)
    table = file.read(read)
    table.validate(full=True)
    columns = [table[title] if title in read else pa.nulls(len(table)) for title in titles]
    return pa.table(columns, titles)


def require_room(rows: int, name: str) -> None:
    """Refuse before reading: a small file can stand for billions of equal rows."""
    import resource

    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        memory = min(memory, cap)
    if rows * _BYTES_PER_ROW > memory:
        raise InputError(
            f"{name}: {rows:,} rows need over {rows * _BYTES_PER_ROW / 1e9:,.1f} GB in one "
            f"process, which may use {memory / 1e9:,.1f} GB"
        )
