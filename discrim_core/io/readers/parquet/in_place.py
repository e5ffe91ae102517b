"""Parquet's rows, read where they lie: batch by batch, so that no row group is decoded twice in a pass."""

import uuid
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_core.arrays import Floats
from discrim_core.io.readers.arrow import to_numbers
from discrim_core.io.readers.columns import side_by_side, without_codes
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.pieces import Overlap, PiecedTable, Role, overlaps

from .cursors import Cursors
from .parts import IdTypes, ParquetPart, Slice, opened, read_group

BATCH_CELLS = 1 << 20
STREAMED_COLUMNS = 128  # every thread that streams holds a page of each column, so with more a group is read whole


class _Group(NamedTuple):
    part: int
    number: int  # among the row groups of its file
    first_row: int  # in its file
    n_rows: int


class ParquetTable(PiecedTable):
    """`sizes` has the rows of each part's row groups. With `has_large_groups`, tasks start at a group's top."""

    def __init__(
        self,
        name: str,
        parts: list[ParquetPart],
        sizes: list[list[int]],
        id_types: IdTypes,
        missing: tuple[str, ...],
        has_large_groups: bool,
    ) -> None:
        self.name = name
        self._parts = parts
        self._id_types = id_types
        self._missing = missing
        self._groups = []
        for part, part_sizes in enumerate(sizes):
            first_rows = list(accumulate(part_sizes, initial=0))
            self._groups += [_Group(part, number, first_rows[number], size) for number, size in enumerate(part_sizes)]
        self.starts = list(accumulate((group.n_rows for group in self._groups), initial=0))
        self.n_rows = self.starts[-1]
        self.entry_rows = sorted(set(self.starts) - {self.n_rows}) if has_large_groups else ()
        self._cursors = Cursors()
        self._identity = uuid.uuid4().hex

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        out = np.empty((min(stop, self.n_rows) - start, len(columns)))
        if not columns:
            return out
        done = 0
        for overlap in overlaps(self.starts, start, stop):
            for rows in self._slices(overlap, columns, as_codes=False):
                vectors = [to_numbers(rows.cells(column).numbers(self._missing)) for column in columns]
                side_by_side(vectors, out[done : done + rows.n_rows])
                done += rows.n_rows
        return without_codes(out, self._missing)

    def arrays(self, overlap: Overlap, role: Role, column: str) -> Iterator[pa.Array]:
        for rows in self._slices(overlap, [column], as_codes=role == "label"):
            with reading(rows.part.path, "Parquet file"):
                cells = rows.cells(column)
                array = cells.labels() if role == "label" else cells.ids(self._id_types[column])
            yield array

    def place(self, row: int) -> str:
        if len(self._parts) == 1:
            return super().place(row)
        piece = bisect_right(self.starts, row) - 1
        group = self._groups[piece]
        return f"{self._parts[group.part].path}, row {group.first_row + row - self.starts[piece] + 1}"

    def _slices(self, overlap: Overlap, columns: Sequence[str], as_codes: bool) -> Iterator[Slice]:
        piece, start, stop = overlap
        group = self._groups[piece]
        part = self._parts[group.part]
        first_row = group.first_row + start
        stored = part.stored_names(columns)
        if not stored:
            yield Slice(part, None, first_row, stop - start)
            return
        decode = partial(self._decode, group, stored, as_codes)
        if len(stored) <= STREAMED_COLUMNS:
            batches = self._cursors.read((piece, tuple(stored), as_codes), start, stop, group.n_rows, decode)
        else:
            batches = (rows.slice(start, stop - start) for rows in decode())
        for batch in batches:
            yield Slice(part, batch, first_row, batch.num_rows)
            first_row += batch.num_rows
        with reading(part.path, "Parquet file"):
            if first_row != group.first_row + stop:
                raise ValueError(f"row group {group.number} has changed in length")

    def _decode(self, group: _Group, stored: list[str], as_codes: bool) -> Iterator[pa.RecordBatch | pa.Table]:
        path = self._parts[group.part].path
        footer = _footer(path, self._identity)
        dictionaries = stored if as_codes and _can_give_codes(path, self._identity, group.number, stored[0]) else ()
        with opened(path, footer, dictionaries, len(stored)) as file:
            if len(stored) <= STREAMED_COLUMNS:
                size = BATCH_CELLS // max(len(stored), 16)
                yield from file.iter_batches(size, [group.number], stored, use_threads=False)
            else:
                yield read_group(file, group.number, stored)


@lru_cache(maxsize=16)
def _footer(path: str, table_identity: str) -> pq.FileMetaData:
    """A footer grows with the row groups, so reading it for each of them would take quadratic time."""
    with opened(path) as file:
        return file.metadata


@lru_cache(maxsize=64)
def _position(path: str, table_identity: str, column: str) -> int | None:
    schema = _footer(path, table_identity).schema
    return next((position for position in range(len(schema)) if schema.column(position).path == column), None)


def _can_give_codes(path: str, table_identity: str, group: int, column: str) -> bool:
    """Arrow cannot read strings in the delta encodings as a dictionary."""
    position = _position(path, table_identity, column)
    if position is None:
        return False
    encodings = _footer(path, table_identity).row_group(group).column(position).encodings
    return not any(encoding.startswith("DELTA") for encoding in encodings)
