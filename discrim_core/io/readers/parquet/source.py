"""Parquet files, folders and globs. Their rows are read where they lie, unless that would be slow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import is_url
from discrim_core.io.readers.arrow import from_numbers
from discrim_core.io.readers.failures import no_rows, reading
from discrim_core.io.readers.files import size_of, split_glob, within
from discrim_core.io.readers.notation import looks_numeric
from discrim_core.io.readers.opening import allows_seeking, is_sftp
from discrim_core.io.readers.respelling import SCANNED_ROWS, labels_by_file, matched_across_files
from discrim_core.io.readers.screening import screen
from discrim_core.io.readers.staged import StagedSource, empty_files_warning
from discrim_core.io.readers.stream import Stream, StreamedRows
from discrim_core.io.readers.table import ColumnSelection, Dialect, Kind, Source, Table

from .cells import Cells, is_number
from .in_place import BATCH_CELLS, STREAMED_COLUMNS, ParquetTable
from .parts import COLUMNS_AT_ONCE, IdTypes, ParquetPart, Slice, kinds_of, opened, read_group

GROUP_CELLS = 1 << 23  # a larger row group is never held whole: it is streamed, or else staged
_WIDE_BATCH_CELLS = 1 << 24
_FILES_COUNTED = 32
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def open_parquet_files(name: str, files: list[str], dialect: Dialect) -> Source:
    root = dialect.root or split_glob(name)[0]
    # Asking an object store for each size would be slow; there, an empty file is refused when it is met.
    empty = [path for path in files if not is_url(path) and not size_of(path)]
    parts = [ParquetPart(path, _partitions(path, root)) for path in files if path not in empty]
    if not parts:
        raise no_rows(name)
    source = ParquetSource(name, parts, dialect)
    if empty:
        source.warnings += (empty_files_warning(empty),)
    return source


def _partitions(path: str, root: str) -> dict[str, str]:
    """The columns that a file's folders hold, as in species=setosa/part-0.parquet.

    `pyarrow.dataset` reads these too, but it imports pandas, and makes 1 of the label 01.
    """
    found = {}
    for folder in within(path, root).split("/")[:-1]:
        key, equals, value = folder.partition("=")
        if equals:
            found[unquote(key)] = "" if value == _NULL_PARTITION else unquote(value)
    return found


@dataclass
class _Survey:
    """What the footers of all the parts say."""

    parts: list[ParquetPart] = field(default_factory=list)  # each with just the constants that it needs
    sizes: list[list[int]] = field(default_factory=list)  # of each part's row groups
    types: dict[str, set[pa.DataType]] = field(default_factory=dict)  # that each label or id has in some part


class ParquetSource(Source):
    """`declared` gives the columns where a log knows them. One that a file lacks is then missing in its rows."""

    slow_to_read = True

    def __init__(
        self, name: str, parts: list[ParquetPart], dialect: Dialect, declared: dict[str, Kind] | None = None
    ) -> None:
        self.name = name
        self._parts = parts
        self._dialect = dialect
        self._is_declared = declared is not None
        self.columns = {}
        counts = []
        for part in parts[:: len(parts) // _FILES_COUNTED + 1]:
            with opened(part.path) as file:
                footer = file.metadata
                kinds = kinds_of(part.path, file.schema_arrow)
            n_deleted = 0 if part.live is None else int(np.count_nonzero(~part.live))
            counts.append(footer.num_rows - n_deleted)
            for column, kind in kinds.items():
                if self.columns.get(column, "text") == "text":  # a column of nulls has no type
                    self.columns[column] = kind
        self.counted = len(counts) == len(parts)
        self.n_rows = sum(counts) * len(parts) // len(counts)
        if self.counted and not self.n_rows:
            raise no_rows(name)
        for column in parts[0].constants:
            is_numeric = all(looks_numeric(part.constants.get(column) or "0") for part in parts)
            self.columns.setdefault(column, "number" if is_numeric else "text")
        self.columns = declared or self.columns
        if len(parts) == 1 and footer.row_group(0).num_rows * len(self.columns) <= GROUP_CELLS:
            self.chunk_rows = footer.row_group(0).num_rows or None

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        survey = self._survey(wanted)
        largest_group = max(max(sizes, default=0) for sizes in survey.sizes)
        if not largest_group:
            raise no_rows(self.name)
        id_types = {column: _id_type(survey.types[column]) for column in wanted.ids}
        streamed = largest_group * len(wanted.columns) > GROUP_CELLS
        too_wide_to_stream = streamed and len(wanted.columns) > STREAMED_COLUMNS
        has_many_ids = len(wanted.ids) > COLUMNS_AT_ONCE  # each is read by itself, and opens the file anew
        if too_wide_to_stream or has_many_ids or not self._can_be_read_in_place():
            opener = partial(_ParquetStream, {part.path: part for part in survey.parts}, self.columns, id_types)
            paths = [part.path for part in survey.parts]
            return StagedSource(self.name, paths, self._dialect, opener).table(wanted, scratch)

        table = ParquetTable(self.name, survey.parts, survey.sizes, id_types, self._dialect.missing, streamed)
        table.chunk_rows = None if streamed else self.chunk_rows
        screen(table, wanted)
        file_starts = list(accumulate(map(sum, survey.sizes), initial=0))
        held = {}
        for column in wanted.labels:
            if len(survey.parts) > 1 and _may_be_spelt_apart(survey.types[column], table.n_rows):
                held[column] = labels_by_file(table, column, file_starts)
        return matched_across_files(table, held)

    def _can_be_read_in_place(self) -> bool:
        path = self._parts[0].path
        if is_sftp(path) or any(part.live is not None for part in self._parts):  # SFTP serves one thread at a time
            return False
        with reading(path):
            return allows_seeking(path)

    def _survey(self, wanted: ColumnSelection) -> _Survey:
        survey = _Survey(types={column: set() for column in (*wanted.labels, *wanted.ids)})
        needed = wanted.columns
        for part in self._parts:
            with opened(part.path) as file:
                schema = file.schema_arrow
                footer = file.metadata
            part = part.matched_to(schema, needed)
            stored = set(schema.names)
            absent = [column for column in needed if part.stored_name(column) not in stored]
            lacking = [column for column in absent if column not in part.constants]
            if lacking and not self._is_declared:
                raise InputError(f"{part.path} has no column {quoted(lacking)}. Give all files the same columns.")
            part = replace(part, constants={column: part.constants.get(column, "") for column in absent})
            survey.parts.append(part)
            survey.sizes.append([footer.row_group(group).num_rows for group in range(footer.num_row_groups)])
            without_nulls = _without_nulls(footer, {part.stored_name(column) for column in wanted.ids})
            for column, types in survey.types.items():
                name = part.stored_name(column)
                kind = schema.field(name).type if name in stored else pa.string()
                # Whole ids with gaps become text, since a float would round the long ones.
                has_gaps = column in wanted.ids and pa.types.is_integer(kind) and name not in without_nulls
                types.add(pa.string() if has_gaps else kind)
        return survey


def _without_nulls(footer: pq.FileMetaData, columns: set[str]) -> set[str]:
    """Those of the columns that the footer shows to have no null."""
    found = set()
    for position in range(footer.num_columns if columns else 0):
        column = footer.schema.column(position).path
        if column in columns:
            records = [footer.row_group(group).column(position).statistics for group in range(footer.num_row_groups)]
            if all(record is not None and record.has_null_count and not record.null_count for record in records):
                found.add(column)
    return found


def _id_type(kinds: set[pa.DataType]) -> pa.DataType:
    if all(map(pa.types.is_integer, kinds)):
        return next(iter(kinds)) if len(kinds) == 1 else pa.int64()
    return pa.float64() if all(map(pa.types.is_floating, kinds)) else pa.string()


def _may_be_spelt_apart(kinds: set[pa.DataType], n_rows: int) -> bool:
    """Whether it is worth reading a column of labels to compare its files. A number has one spelling."""
    if all(map(is_number, kinds)) and not any(map(pa.types.is_decimal, kinds)):
        return False
    return len(kinds) > 1 or n_rows <= SCANNED_ROWS


class _ParquetStream(Stream):
    def __init__(
        self, parts: dict[str, ParquetPart], columns: dict[str, Kind], id_types: IdTypes, path: str, dialect: Dialect
    ) -> None:
        super().__init__(path, dialect.missing)
        self.columns = columns
        self.n_rows = 0  # the source has counted them
        self._part = parts[path]
        self._id_types = id_types

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        stored = self._part.stored_names([*numbers, *texts])
        first_row = 0
        with opened(self.name, n_columns=len(stored)) as file:
            for read in _batches_of(file, stored):
                rows = Slice(self._part, read, first_row, read.num_rows)
                batch = StreamedRows(
                    np.arange(first_row + 1, first_row + rows.n_rows + 1),
                    {column: rows.cells(column).numbers(self.notation.missing) for column in numbers},
                    {column: self._texts(rows.cells(column)) for column in texts},
                )
                yield batch if self._part.live is None else _live_rows(batch, self._part, first_row)
                first_row += rows.n_rows

    def _texts(self, cells: Cells) -> pa.Array:
        return cells.ids(self._id_types[cells.column]) if cells.column in self._id_types else cells.labels()


def _batches_of(file: pq.ParquetFile, columns: list[str]) -> Iterator[pa.RecordBatch | pa.Table]:
    """Each batch costs some time for every column, so a wide table has larger ones."""
    width = max(len(columns), 1)
    size = max(BATCH_CELLS // width, min(1024, _WIDE_BATCH_CELLS // width), 1)
    for group in range(file.num_row_groups):
        if width > COLUMNS_AT_ONCE and file.metadata.row_group(group).num_rows * width <= 2 * _WIDE_BATCH_CELLS:
            yield read_group(file, group, columns)
        else:
            yield from file.iter_batches(size, [group], columns, use_threads=False)


def _live_rows(batch: StreamedRows, part: ParquetPart, first_row: int) -> StreamedRows:
    assert part.live is not None
    live = np.ones(len(batch.lines), bool)
    known = part.live[first_row : first_row + len(live)]
    live[: len(known)] = known
    mask = from_numbers(live)
    return StreamedRows(
        batch.lines[live],
        {column: array.filter(mask) for column, array in batch.numbers.items()},
        {column: array.filter(mask) for column, array in batch.texts.items()},
    )
