"""A folder of Parquet files, or one large file, from which each process reads only its own rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._errors import InputError
from tadist._formats.files import kind_of, read_bytes, reading, require_room, resolve
from tadist._formats.headers import MODEL_TABLE
from tadist._formats.parquet import PARQUET_MAGIC, open_parquet
from tadist._formats.tables import table_in_memory
from tadist._model.labels import StateLabels, as_labels, distinct, is_text, labels_at, positions
from tadist._model.model import Model
from tadist._model.rows import MAX_STATES, Part, join_parts
from tadist._model.storage import Storage
from tadist._model.transitions import Table, model_from_transitions, part_from_transitions

LARGE_ROWS = 1 << 22  # a single file with fewer rows is simply read
_PASS_ROWS = 1 << 21
_TAKEN_ROWS = 1 << 20
_MAX_PASSES = 64  # each may have to scan everything, if the rows are in no order
_MAX_ROWS = 1 << 36


def is_dataset(path: str) -> bool:
    kind = kind_of(path)
    if kind != "file" or read_bytes(path, len(PARQUET_MAGIC)) != PARQUET_MAGIC:
        return kind == "folder"
    filesystem, inner = resolve(path)
    with filesystem.open_input_file(inner) as file:
        return open_parquet(file).metadata.num_rows >= LARGE_ROWS


def read_dataset(path: str, choices: dict[str, str]) -> Model:
    """Notes in `choices` if the states are consecutive, which spares other processes the scan."""
    files, maximize = _Files(path), "maximize" in choices
    if not files.is_divisible():
        return model_from_transitions(files.table(None, files.rows), maximize)
    span = files.state_span()
    hint = span and f"{span.start}..{span.stop - 1}"
    states = span if span and choices.pop("states", None) == hint else files.scan_states()
    if span and len(states) == span.stop - span.start:
        states, choices["states"] = span, str(hint)
    return Model(
        states=states,
        name=path,
        maximize=maximize or "reward" in files.titles,
        continuous="rate" in files.titles,
        initial_state=int(positions(files.first_state(), states)[0]),
        storage=_Reader(files, states, maximize),
    )


class _Files:
    def __init__(self, path: str) -> None:
        import pyarrow.dataset as ds

        filesystem, inner = resolve(path)
        folder = inner.rstrip("/") if kind_of(path) == "folder" else None
        self.name = path
        self.dataset = ds.dataset(
            _parquet_files(filesystem, folder, path) if folder is not None else [inner],
            format="parquet",
            filesystem=filesystem,
            partitioning=None if folder is None else "hive",
            partition_base_dir=folder,
        )
        names = self.dataset.schema.names
        self.titles = {key: names[at] for key, at in MODEL_TABLE.locate(names, path).items()}
        fragments = list(self.dataset.get_fragments())
        for fragment in fragments:
            if set(fragment.physical_schema.names) != set(fragments[0].physical_schema.names):
                raise InputError(f"{fragment.path} has other columns than {fragments[0].path}")
        self.groups = [group for each in fragments for group in each.row_groups if group.num_rows]
        self.rows = sum(group.num_rows for group in self.groups)
        if self.rows > _MAX_ROWS:
            raise InputError(f"{path} has {self.rows:,} rows; the limit is {_MAX_ROWS:,}")

    def is_divisible(self) -> bool:
        """Whether any part of the rows can be understood without seeing the rest."""
        empty = self.dataset.schema.empty_table()
        state, action, successor, *numbers = (empty[title] for title in self.titles.values())
        return (
            self.rows > 0
            and all(pa.types.is_integer(column.type) for column in (state, successor))
            and (is_text(as_labels(action)) or pa.types.is_integer(action.type))
            and not any(map(is_text, numbers))
        )

    def state_span(self) -> range | None:
        """From the lowest state to the highest, by the files' statistics."""
        known: list[Any] = [
            (group.statistics or {}).get(self.titles["state"]) for group in self.groups
        ]
        if not all(known):
            return None
        span = range(min(each["min"] for each in known), max(each["max"] for each in known) + 1)
        return span if span.stop - span.start <= min(self.rows, MAX_STATES) else None

    def _scanner(self, columns: list[str], condition: Any = None, ahead: int = 1) -> Any:
        return self.dataset.scanner(
            columns=columns, filter=condition, batch_readahead=ahead, fragment_readahead=ahead
        )

    def first_state(self) -> pa.ChunkedArray:
        return self._scanner([self.titles["state"]]).head(1).column(0).cast(pa.int64())

    def scan_states(self) -> pa.Array:
        found: list[pa.Array] = []
        pending = 0
        for batch in self._scanner([self.titles["state"]]).to_batches():
            if batch.column(0).null_count:
                raise InputError(f"{self.name}: the state of a row is empty")
            if len(batch):
                found.append(distinct(batch.column(0).cast(pa.int64())))
                pending += len(found[-1])
            if pending > max(_PASS_ROWS, len(found[0]) if found else 0):
                found, pending = [distinct(pa.chunked_array(found))], 0
        states = distinct(pa.chunked_array(found))
        if len(states) > MAX_STATES:
            raise InputError(f"{self.name} has {len(states):,} states; the limit is {MAX_STATES:,}")
        return states

    def table(self, condition: Any, expected_rows: int) -> Table:
        require_room(expected_rows, self.name)
        ahead = 4 if condition is None else 1
        table = self._scanner(list(self.titles.values()), condition, ahead).to_table()
        place = None if condition is None else lambda row: self.name
        return table_in_memory(table, self.name, MODEL_TABLE, place)


def _parquet_files(filesystem: Any, folder: str, name: str) -> list[str]:
    from pyarrow import fs

    paths = [
        entry.path
        for entry in filesystem.get_file_info(fs.FileSelector(folder, recursive=True))
        if entry.is_file
        and re.search(r"(?i)\.(parquet|parq|pq)$", entry.path)
        and not re.search(r"/[._]", entry.path.removeprefix(folder))
    ]
    if not paths:
        raise InputError(f"{name} is a folder without .parquet files")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), path))


@dataclass(frozen=True)
class _Reader(Storage):
    """Reads in few large steps, as each one costs a scan."""

    files: _Files
    states: StateLabels
    maximize: bool

    @property
    def whole(self) -> Part:
        return self._scan(np.arange(len(self.states)))

    def chunks(self) -> Iterator[tuple[int, Part]]:
        size = len(self.states)
        passes = min(self.files.rows // _PASS_ROWS + 1, _MAX_PASSES, size)
        for start, stop in pairwise(size * step // passes for step in range(passes + 1)):
            yield start, self._scan(np.arange(start, stop))

    def take(self, numbers: np.ndarray) -> Part:
        """In a few scans, because a table takes several times the memory of its rows."""
        scans = self.files.rows * len(numbers) // len(self.states) // _TAKEN_ROWS + 1
        return join_parts(map(self._scan, np.array_split(numbers, min(scans, 8, len(numbers)))))

    def _scan(self, numbers: np.ndarray) -> Part:
        """One scan, which skips the row groups that cannot hold these ascending states."""
        condition, state = None, pc.field(self.files.titles["state"])
        if len(numbers) < len(self.states):
            labels = labels_at(self.states, numbers)
            condition = (state >= labels[0]) & (state <= labels[-1])
            if numbers[-1] - numbers[0] >= len(numbers):
                condition &= state.isin(labels)
        with reading(self.files.name):
            table = self.files.table(condition, self.files.rows * len(numbers) // len(self.states))
            return part_from_transitions(table, self.states, numbers, self.maximize)
