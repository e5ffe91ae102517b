"""One Parquet file of a table: how it is opened, and how its columns become those of the whole table."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_core.arrays import Mask
from discrim_core.errors import InputError
from discrim_core.io.paths import is_url
from discrim_core.io.readers.arrow import from_numbers, from_texts, whole
from discrim_core.io.readers.columns import check_names
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.opening import open_file
from discrim_core.io.readers.table import Kind

from .cells import Cells, is_number

IdTypes = dict[str, pa.DataType]  # the type that each id column takes in every file

COLUMNS_AT_ONCE = 1000
_INDEX_NAMES = ("", "Unnamed: 0", "__null_dask_index__")
_BUFFER_BYTES = 1 << 16  # for each column that is read


@dataclass(frozen=True)
class ParquetPart:
    path: str
    constants: dict[str, str] = field(default_factory=dict)  # columns that it does not store, and their one value
    stored_as: dict[str, str] = field(default_factory=dict)  # columns that it stores under another name
    live: Mask | None = None  # (n,) false for a deleted row; rows beyond its end are live
    field_ids: dict[str, int] = field(default_factory=dict)  # where columns go by these, whatever their names

    def matched_to(self, schema: pa.Schema, columns: Sequence[str]) -> "ParquetPart":
        """With its file's name for each of these columns. One that the file lacks gets a name that none has."""
        if self.field_ids:
            names = {int((each.metadata or {}).get(b"PARQUET:field_id", -1)): each.name for each in schema}
            if max(names, default=-1) < 0:
                raise InputError(f"{self.path} has no field ids, by which its table names columns. Write it again.")
            return replace(self, stored_as={column: names.get(self.field_ids[column], "\0") for column in columns})
        lacking = set(columns).difference(schema.names)
        if self.stored_as or not lacking:
            return self
        spare = {name.strip().casefold(): name for name in set(schema.names).difference(columns)}
        return replace(self, stored_as={column: spare.get(column.strip().casefold(), "\0") for column in lacking})

    def stored_name(self, column: str) -> str:
        return self.stored_as.get(column, column)

    def stored_names(self, columns: Sequence[str]) -> list[str]:
        return [self.stored_name(column) for column in dict.fromkeys(columns) if column not in self.constants]


@contextmanager
def opened(
    path: str, footer: pq.FileMetaData | None = None, dictionaries: Sequence[str] = (), n_columns: int = 1
) -> Iterator[pq.ParquetFile]:
    """`dictionaries` are read as codes into their distinct values, and `n_columns` are to be read in all."""
    with reading(path, "Parquet file"), open_file(path) if is_url(path) else pa.OSFile(path) as file:
        yield pq.ParquetFile(
            file,
            metadata=footer,
            read_dictionary=dictionaries,
            buffer_size=_BUFFER_BYTES if n_columns <= COLUMNS_AT_ONCE else _BUFFER_BYTES // 16,
            pre_buffer=False,
            page_checksum_verification=True,
        )


def read_group(file: pq.ParquetFile, group: int, columns: list[str]) -> pa.Table:
    """All of a row group. Arrow holds some 20 kB for each column that it reads, so it is given a few at a time."""
    names = []
    arrays = []
    step = max(COLUMNS_AT_ONCE, len(columns) // 12)  # each call also costs some time for every column of the file
    for first in range(0, len(columns), step):
        some = file.read_row_group(group, columns[first : first + step], use_threads=False)
        names += some.column_names
        arrays += some.columns
    return pa.Table.from_arrays(arrays, names)


def kinds_of(path: str, schema: pa.Schema) -> dict[str, Kind]:
    check_names(path, schema.names)
    saved_index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    index = {*_INDEX_NAMES, *(name for name in saved_index if isinstance(name, str))}
    kinds: dict[str, Kind] = {}
    for column in schema:
        is_period = (column.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period"  # a date, as a count
        if column.name in index:
            kinds[column.name] = "index"
        else:
            kinds[column.name] = "number" if is_number(column.type) and not is_period else "text"
    return kinds


@dataclass(frozen=True)
class Slice:
    """Consecutive rows of a part, as Arrow has read them."""

    part: ParquetPart
    stored: pa.RecordBatch | pa.Table | None  # None where only constants are wanted
    first_row: int  # its position in the file
    n_rows: int

    def cells(self, column: str) -> Cells:
        if column in self.part.constants:
            array = from_texts([self.part.constants[column]]).take(from_numbers(np.zeros(self.n_rows, np.int8)))
        else:
            assert self.stored is not None
            array = whole(self.stored.column(self.part.stored_name(column)))
        return Cells(array, self.part.path, column, self.first_row)
