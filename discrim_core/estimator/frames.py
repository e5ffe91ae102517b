"""A data frame, whether pandas's, Polars's or Arrow's, as a source. It reads as it would once saved as Parquet."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from discrim_core.arrays import Floats
from discrim_core.errors import InputError
from discrim_core.io.readers.arrow import from_texts, to_numbers, whole
from discrim_core.io.readers.columns import side_by_side, without_codes
from discrim_core.io.readers.parquet.cells import Cells, is_number
from discrim_core.io.readers.pieces import Overlap, PiecedTable, Role
from discrim_core.io.readers.table import ColumnSelection, Kind, Source, Table
from discrim_core.labels import label_text

Column = Any  # of shape (n,): a Series of pandas or Polars, an array of Arrow or NumPy, or a list


def named_columns(frame: Any, with_index: bool = False) -> list[tuple[str, Column]]:
    """`with_index` adds the levels of pandas's index that have a name of their own."""
    if hasattr(frame, "column_names"):
        return list(zip(frame.column_names, frame.columns, strict=True))
    if not hasattr(frame, "iloc"):
        return [(str(name), frame[name]) for name in frame.columns]
    columns = [(str(name), column) for name, column in frame.items()]
    for level, name in enumerate(frame.index.names if with_index else ()):
        if name is not None and name not in frame.columns:
            columns.append((str(name), frame.index.get_level_values(level)))
    return columns


class FrameSource(Source):
    """`missing` has more spellings of a missing number."""

    def __init__(self, columns: Iterable[tuple[str, Column]], missing: tuple[str, ...] = (), name: str = "x") -> None:
        self.name = name
        self._missing = missing
        self._stored: dict[str, Column] = {}
        self._repeated = set()
        for column, values in columns:
            if column in self._stored:
                self._repeated.add(column)
            self._stored[column] = values
        self.columns = {column: kind_of(values) for column, values in self._stored.items()}
        self.n_rows = len(next(iter(self._stored.values()), ()))

    def table(self, wanted: ColumnSelection, scratch: str = "") -> Table:
        for column in self._repeated.intersection(wanted.columns):
            raise InputError(f"{self.name} has several columns named {column!r}. Give each its own name.")
        return FrameTable(self.name, self.n_rows, {name: self._stored[name] for name in wanted.columns}, self._missing)


class FrameTable(PiecedTable):
    def __init__(self, name: str, n_rows: int, columns: dict[str, Column], missing: tuple[str, ...]) -> None:
        self.name = name
        self.n_rows = n_rows
        self.starts = [0, n_rows]
        self._columns = columns
        self._missing = missing
        self._in_arrow: dict[str, pa.Array] = {}

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        vectors = []
        for column in columns:
            if _is_numpy_numbers(self._columns[column]):
                vectors.append(np.asarray(self._columns[column])[start:stop])
            else:
                vectors.append(to_numbers(self._cells(column, start, stop).numbers(self._missing)))
        out = np.empty((min(stop, self.n_rows) - start, len(columns)))
        return without_codes(side_by_side(vectors, out), self._missing)

    def arrays(self, overlap: Overlap, role: Role, column: str) -> Iterator[pa.Array]:
        cells = self._cells(column, overlap.start, overlap.stop)
        yield cells.labels() if role == "label" else cells.ids(pa.float64())

    def _cells(self, column: str, start: int, stop: int) -> Cells:
        if column not in self._in_arrow:
            self._in_arrow[column] = in_arrow(self._columns[column])
        return Cells(self._in_arrow[column][start:stop], self.name, column, start)


def kind_of(column: Column) -> Kind:
    dtype = getattr(column, "dtype", None)
    if hasattr(dtype, "is_numeric"):  # Polars's
        return "number" if column.dtype.is_numeric() else "text"
    if getattr(dtype, "kind", "O") != "O":
        return "number" if column.dtype.kind in "iuf" else "text"
    first_rows = column.iloc[:1000] if hasattr(column, "iloc") else column[:1000]
    return "number" if is_number(in_arrow(first_rows).type) else "text"


def in_arrow(column: Column) -> pa.Array:
    """A column of mixed types becomes text, as it would in a CSV file."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return whole(column)
    try:
        return whole(column.to_arrow() if hasattr(column, "to_arrow") else pa.array(column, from_pandas=True))
    except (pa.ArrowException, TypeError, OverflowError):
        values = column.to_numpy(object, na_value=None) if hasattr(column, "isna") else column
        return from_texts([label_text(value) or "" for value in values])


def _is_numpy_numbers(column: Column) -> bool:
    dtype = getattr(column, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and not isinstance(column, np.ma.MaskedArray)
