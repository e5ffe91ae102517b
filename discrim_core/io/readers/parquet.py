"""Parquet files, folders and globs. Rows are read where they lie, a row group at a time."""

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import accumulate
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url
from discrim_core.io.readers.text.notation import Notation, looks_numeric, numbers_in

from .arrow import PiecedTable, from_numbers, from_texts, is_text, to_floats, whole
from .columns import check_names, empty_columns, no_rows
from .files import open_file, reading, split_glob
from .staging import Batch, StagedSource, Stream
from .table import ColumnSelection, Dialect, Kind, Source, Table

# Reading a part of a row group means decoding all above that part, so files with larger groups are staged.
GROUP_CELLS = 1 << 23
_BATCH_CELLS = 1 << 20
_FILES_COUNTED = 32


@contextmanager
def _opened(path: str, labels: Sequence[str] = (), footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
    with reading(path, "Parquet file"), open_file(path) if is_url(path) else pa.OSFile(path) as file:
        yield pq.ParquetFile(
            file,
            metadata=footer,
            read_dictionary=labels,
            buffer_size=1 << 16,
            pre_buffer=False,
            page_checksum_verification=True,
        )


@lru_cache(maxsize=16)
def _footer(path: str, table_id: str) -> pq.FileMetaData:
    """A footer grows with the row groups, so reading it for each of them would take quadratic time."""
    with _opened(path) as file:
        return file.metadata


def _is_number(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _partitions(path: str, root: str) -> dict[str, str]:
    """The columns that a file's folders hold, as in species=setosa/part-0.parquet."""
    pairs = (folder.partition("=") for folder in path.removeprefix(root).split("/")[:-1] if "=" in folder)
    return {unquote(key): "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, _, value in pairs}


def _kinds(path: str, schema: pa.Schema) -> dict[str, Kind]:
    check_names(path, schema.names)
    saved_index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    index = {"", "Unnamed: 0", "__null_dask_index__", *(name for name in saved_index if isinstance(name, str))}
    return {f.name: "index" if f.name in index else "number" if _is_number(f.type) else "text" for f in schema}


class _Columns:
    """Gives a file's columns, and those in its path, the same types in every file."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.id_types: dict[str, pa.DataType | None] = {}  # None for text

    def of(
        self, path: str, rows: pa.Table | pa.RecordBatch, count: int, role: str, column: str, first: int
    ) -> pa.Array:
        if column in rows.schema.names:
            array = whole(rows.column(column))
        else:
            array = from_texts([_partitions(path, self.root)[column]]).take(from_numbers(np.zeros(count, np.int8)))
        if pa.types.is_nested(array.type):
            raise InputError(f"{path}: column {column!r} holds {array.type}. Save one value to a cell.")
        if pa.types.is_dictionary(array.type):
            if role == "label":
                return array
            array = array.dictionary_decode()
        if role == "number":
            if is_text(array.type):
                return from_numbers(numbers_in(array, column, path, first))
            if not (_is_number(array.type) or pa.types.is_boolean(array.type) or pa.types.is_null(array.type)):
                raise InputError(f"{path}: column {column!r} holds {array.type}, not numbers. Name a numeric column.")
            return from_numbers(to_floats(array))
        if role == "id" and _is_number(array.type):
            return array.cast(self.id_types[column] or pa.string(), safe=False)
        if pa.types.is_temporal(array.type) or pa.types.is_null(array.type):
            texts = ["" if text is None else text for text in array.cast(pa.string()).to_pylist()]
            return from_texts([text.rstrip("0").rstrip(".") if "." in text else text for text in texts])
        return array


class ParquetSource(Source):
    def __init__(self, name: str, files: list[str], dialect: Dialect) -> None:
        self.name, self._files, self._dialect = name, files, dialect
        self._root = split_glob(name)[0]
        counts = []
        self.columns = {}
        for path in files[:: len(files) // _FILES_COUNTED + 1]:
            with _opened(path) as file:
                counts.append(file.metadata.num_rows)
                for column, kind in _kinds(path, file.schema_arrow).items():
                    if self.columns.get(column, "text") == "text":  # a column of nulls has no type
                        self.columns[column] = kind
                if not self.chunk_rows and file.metadata.num_row_groups:
                    self.chunk_rows = file.metadata.row_group(0).num_rows or None
        self.counted = len(counts) == len(files)
        self.rows = sum(counts) * len(files) // len(counts)
        if self.counted and not self.rows:
            raise no_rows(name)
        partitions = [_partitions(path, self._root) for path in files]
        for column in partitions[0]:
            numeric = all(looks_numeric(found.get(column) or "0") for found in partitions)
            self.columns.setdefault(column, "number" if numeric else "text")
        if len(files) > 1 or (self.chunk_rows or 0) * len(self.columns) > GROUP_CELLS:
            self.chunk_rows = None

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        needed = {*wanted.variables, *wanted.numbers, *wanted.labels, *wanted.ids}
        groups: list[list[int]] = []
        types: dict[str, set[pa.DataType]] = {column: set() for column in wanted.ids}
        for path in self._files:
            with _opened(path) as file:
                schema, metadata = file.schema_arrow, file.metadata
                in_path = _partitions(path, self._root)
                if lacking := needed - {*schema.names, *in_path}:
                    raise InputError(
                        f"{path} has no column {quoted(sorted(lacking))}. Give all files the same columns."
                    )
                groups.append([metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)])
                nulls = _null_counts(metadata, set(wanted.ids))
                for column in wanted.ids:
                    kind = pa.string() if column not in schema.names else schema.field(column).type
                    types[column].add(pa.string() if pa.types.is_integer(kind) and nulls.get(column) != 0 else kind)
        if not any(map(any, groups)):
            raise no_rows(self.name)
        columns = _Columns(self._root)
        columns.id_types = {column: _id_type(kinds) for column, kinds in types.items()}
        if max(max(sizes, default=0) for sizes in groups) * len(needed) > GROUP_CELLS:
            opener = lambda path, dialect: _ParquetStream(path, dialect, self.columns, columns)  # noqa: E731
            return StagedSource(self.name, self._files, self._dialect, opener).table(wanted, scratch)
        table = ParquetTable(self.name, self._files, groups, columns)
        table.chunk_rows, table.missing = self.chunk_rows, self._dialect.missing
        table.left_out = empty_columns(table, wanted.variables) if wanted.guessed else ()
        return table


def _null_counts(metadata: pq.FileMetaData, columns: set[str]) -> dict[str, int]:
    """How many nulls the footer records for each column; -1 where it does not say."""
    counts = {}
    for position in range(metadata.num_columns):
        if (column := metadata.schema.column(position).path) in columns:
            records = [metadata.row_group(i).column(position).statistics for i in range(metadata.num_row_groups)]
            known = all(record is not None and record.has_null_count for record in records)
            counts[column] = sum(record.null_count for record in records) if known else -1
    return counts


def _id_type(kinds: set[pa.DataType]) -> pa.DataType | None:
    """Whole numbers with gaps become text, since a float would round the long ones."""
    if all(map(pa.types.is_integer, kinds)):
        return next(iter(kinds)) if len(kinds) == 1 else pa.int64()
    return pa.float64() if all(map(pa.types.is_floating, kinds)) else None


class ParquetTable(PiecedTable):
    def __init__(self, name: str, files: list[str], groups: list[list[int]], columns: _Columns) -> None:
        self.name, self._files, self._columns = name, files, columns
        self._groups = [(file, group) for file, sizes in enumerate(groups) for group in range(len(sizes))]
        self.starts = list(accumulate((size for sizes in groups for size in sizes), initial=0))
        self.rows, self._id = self.starts[-1], uuid.uuid4().hex

    def read(self, piece: int, role: str, columns: Sequence[str], start: int, stop: int) -> list[pa.Array]:
        index, group = self._groups[piece]
        path, first = self._files[index], self.starts[piece] - self.starts[piece - group] + start
        stored = [column for column in columns if column not in _partitions(path, self._columns.root)]
        with _opened(path, stored if role == "label" else (), _footer(path, self._id)) as file:
            stored = sorted(set(columns).intersection(file.schema_arrow.names))
            rows = file.read_row_group(group, stored, use_threads=False)
            if stored and rows.num_rows != self.starts[piece + 1] - self.starts[piece]:
                raise ValueError(f"row group {group} has changed in length")
            rows = rows.slice(start, stop - start)
            return [self._columns.of(path, rows, stop - start, role, column, first) for column in columns]

    def place(self, row: int) -> str:
        if len(self._files) == 1:
            return super().place(row)
        piece = int(np.searchsorted(self.starts, row, "right")) - 1
        index, group = self._groups[piece]
        return f"{self._files[index]}, row {row - self.starts[piece - group] + 1}"


class _ParquetStream(Stream):
    def __init__(self, path: str, dialect: Dialect, kinds: dict[str, Kind], columns: _Columns) -> None:
        self.name, self.columns, self._columns, self.notes = path, kinds, columns, []
        self.notation = Notation(missing=dialect.missing)
        with _opened(path) as file:
            self.rows = file.metadata.num_rows

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[Batch]:
        path, of, first = self.name, self._columns.of, 0
        roles = {column: "id" if column in self._columns.id_types else "label" for column in texts}
        with _opened(path) as file:
            stored = sorted({*numbers, *texts}.intersection(file.schema_arrow.names))
            size = max(_BATCH_CELLS // max(len(stored), 1), 1024)
            for rows in file.iter_batches(size, columns=stored, use_threads=False):
                count = rows.num_rows
                yield Batch(
                    np.arange(first + 1, first + count + 1),
                    {column: of(path, rows, count, "number", column, first) for column in numbers},
                    {column: of(path, rows, count, roles[column], column, first) for column in texts},
                )
                first += count
