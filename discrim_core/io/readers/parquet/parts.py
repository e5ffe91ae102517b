"""One Parquet file of a table: how it is opened, and how its columns become those of the whole table."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_core.arrays import Mask
from discrim_core.errors import InputError
from discrim_core.io.paths import is_url
from discrim_core.io.readers.arrow import from_numbers, from_texts, is_text, to_floats, whole
from discrim_core.io.readers.columns import check_names
from discrim_core.io.readers.failures import reading
from discrim_core.io.readers.numeric import numbers_in
from discrim_core.io.readers.opening import open_file
from discrim_core.io.readers.pieces import Role
from discrim_core.io.readers.table import Kind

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


def is_number(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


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

    def column(self, column: str, role: Role, id_types: IdTypes) -> pa.Array:
        array = self._array(column)
        if role == "number" and array.type == pa.float64():
            return array
        if pa.types.is_nested(array.type):
            raise InputError(f"{self.part.path}: column {column!r} holds {array.type}. Save one value to a cell.")
        if pa.types.is_dictionary(array.type):
            if role == "label":
                return array
            array = array.dictionary_decode()
        array = _in_common_type(array)
        if role == "number":
            return self._numbers(column, array)
        if role == "id" and is_number(array.type):
            return array.cast(id_types[column], safe=False)
        if pa.types.is_temporal(array.type) or pa.types.is_null(array.type):
            return from_texts([_trimmed_time(text or "") for text in array.cast(pa.string()).to_pylist()])
        return array

    def _array(self, column: str) -> pa.Array:
        if column in self.part.constants:
            return from_texts([self.part.constants[column]]).take(from_numbers(np.zeros(self.n_rows, np.int8)))
        assert self.stored is not None
        return whole(self.stored.column(self.part.stored_name(column)))

    def _numbers(self, column: str, array: pa.Array) -> pa.Array:
        if is_text(array.type):
            return from_numbers(numbers_in(array, column, self.part.path, self.first_row))
        if not (is_number(array.type) or pa.types.is_boolean(array.type) or pa.types.is_null(array.type)):
            raise InputError(
                f"{self.part.path}: column {column!r} holds {array.type}, not numbers. Name a numeric column."
            )
        return from_numbers(to_floats(array))


def _in_common_type(array: pa.Array) -> pa.Array:
    """Many of Arrow's functions do not know its newer types."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        return array if kind.extension_name == "arrow.uuid" else _in_common_type(array.storage)
    if pa.types.is_string_view(kind):
        return array.cast(pa.large_string())
    if pa.types.is_binary_view(kind):
        return array.cast(pa.large_binary())
    if pa.types.is_decimal(kind) and kind.byte_width < 16:
        return array.cast(pa.decimal128(kind.precision, kind.scale))
    if pa.types.is_float16(kind):
        return array.cast(pa.float32())
    return array


def _trimmed_time(text: str) -> str:
    """Without the zeros that end a fraction of a second."""
    return text.rstrip("0").rstrip(".") if "." in text else text
