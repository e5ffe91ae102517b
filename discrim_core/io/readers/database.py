"""A table or a query of a database. Its rows are read once, by one statement, and staged on disk."""

import re
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.databases.address import Engine
from discrim_core.io.databases.connect import connect
from discrim_core.io.databases.connection import Connection, QueryColumn
from discrim_core.io.paths import join

from .arrow import is_text
from .columns import check_width
from .failures import NoRowsError
from .names import tidy, told_apart
from .notation import MISSING
from .parquet.cells import Cells
from .staged import StagedSource
from .stream import Stream, StreamedRows
from .table import ColumnSelection, Dialect, Kind, Labels, Table, Values
from .text.header import kind_of_cells

_FILE_KEYS = (
    "format",
    "sheet",
    "encoding",
    "delimiter",
    "decimal",
    "thousands",
    "header",
    "columns",
    "transpose",
    "skip",
)
_ENDING = re.compile(r";\s*(--[^\n']*\s*)*$")
_SELECT = re.compile(r"(\s|--[^\n]*\n|/\*.*?\*/|\()*(select|with|table|values|from|pivot|unpivot)\b", re.I | re.S)
_INDEX_NAMES = ("index", "level_0", "Unnamed: 0", "row.names", "row_names")  # as pandas and R save theirs


@dataclass(frozen=True)
class _Query:
    engine: Engine
    path: str
    name: str  # for messages, with no password
    sql: str
    columns: dict[str, Kind]
    n_rows: int  # an estimate


class DatabaseSource(StagedSource):
    def __init__(self, engine: Engine, path: str, dialect: Dialect) -> None:
        with connect(engine, path) as connection:
            name, sql = _chosen_rows(connection, dialect)
            columns = {name: _kind(column, dialect) for name, column in _by_name(connection.columns(sql)).items()}
            check_width(name, len(columns))
            query = _Query(engine, path, name, sql, columns, max(1, connection.estimate(sql)))
        super().__init__(name, [path], dialect, partial(_QueryStream, query))
        self.ordered = re.search(r"\border\s+by\b", dialect.query or "", re.IGNORECASE) is not None

    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        """Their number is not known beforehand, so the rows go to disk, and memory stays flat."""
        try:
            return super().table(replace(wanted, in_memory=False), scratch)
        except NoRowsError:
            if not wanted.may_be_empty:
                raise InputError(f"{self.name} gives no rows. Check the table or the query.") from None
            return _NoRows(self.name)

    def _folder(self, wanted: ColumnSelection, scratch: str) -> str:
        """Rows that were staged earlier may have changed since."""
        return join(scratch, f"rows-{uuid.uuid4().hex}")


class _NoRows(Table):
    n_rows = 0

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings = (f"{name} gives no rows, so none were scored.",)

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        return np.empty((0, len(columns)))

    def labels(self, column: str, start: int, stop: int) -> Labels:
        return Labels(np.empty(0, np.int32), [])

    def ids(self, column: str, start: int, stop: int) -> Values:
        return np.empty(0, np.dtypes.StringDType())


def _chosen_rows(connection: Connection, dialect: Dialect) -> tuple[str, str]:
    """A name for them, and the SQL that gives them."""
    name = connection.name
    for key in _FILE_KEYS:
        if getattr(dialect, key) or (key == "header" and dialect.header == 0):
            raise InputError(f"{name} is a database, and the key {key} is for files. Remove it.")
    if dialect.query and dialect.table:
        raise InputError(f"{name}: give the key table or query, not both.")
    if dialect.query:
        if not _SELECT.match(dialect.query):
            raise InputError(f"{name}: the key query needs one SELECT, since an input is only ever read.")
        return f"{name}, query", _ENDING.sub("", dialect.query)

    tables = connection.tables()
    if not tables:
        raise InputError(f"{name} is a {connection.title} database with no table. Check the path.")
    if not dialect.table and (len(tables) > 1 or connection.is_server):
        raise InputError(
            f"{name} is a {connection.title} database, and holds {quoted(tables, 30)}. "
            "Choose with the key table, or give a query."
        )
    table = connection.find(dialect.table) if dialect.table else tables[0]
    if table is None:
        hint = suggestion(dialect.table or "", map(str, tables))
        raise InputError(f"{name} has no table {dialect.table!r}. {hint}")
    return f"{name}, table {str(table)!r}", f"SELECT * FROM {connection.spelt(table)}"


def _by_name(columns: list[QueryColumn]) -> dict[str, QueryColumn]:
    return dict(zip(told_apart([tidy(column.name) for column in columns]), columns, strict=True))


def _kind(column: QueryColumn, dialect: Dialect) -> Kind:
    if column.name in _INDEX_NAMES:
        return "index"
    if column.mixed:
        return kind_of_cells([cell.strip() for cell in column.mixed], False, MISSING.union(dialect.missing))
    return "number" if column.is_number else "text"


class _QueryStream(Stream):
    counted = False

    def __init__(self, query: _Query, path: str, dialect: Dialect) -> None:
        super().__init__(query.name, dialect.missing)
        self.columns = query.columns
        self.n_rows = query.n_rows
        self._query = query

    def batches(self, numbers: Sequence[str], texts: Sequence[str]) -> Iterator[StreamedRows]:
        with connect(self._query.engine, self._query.path) as connection:
            columns = _by_name(connection.columns(self._query.sql))  # again, since they may have been moved
            if lacking := [name for name in (*numbers, *texts) if name not in columns]:
                raise InputError(f"{self.name} has lost the column {quoted(lacking)} since the job began. Run again.")
            # By position, since two columns of a query may have one name.
            alias = {name: f"c{position}" for position, name in enumerate(columns)}
            as_number = {name: columns[name].as_number.format(alias[name]) for name in numbers}
            as_text = {name: columns[name].as_text.format(alias[name]) for name in texts}
            chosen = list(dict.fromkeys([*as_number.values(), *as_text.values()])) or ["1"]
            sql = (
                f"WITH discrim_rows ({', '.join(alias.values())}) AS (\n{self._query.sql}\n) "
                f"SELECT {', '.join(chosen)} FROM discrim_rows"
            )
            first_row = 0
            for arrays in connection.batches(sql, len(chosen)):
                read = dict(zip(chosen, arrays, strict=True))
                yield StreamedRows(
                    np.arange(first_row, first_row + len(arrays[0])) + 1,
                    {name: self._numbers(name, read[column]) for name, column in as_number.items()},
                    {name: self._texts(name, read[column]) for name, column in as_text.items()},
                )
                first_row += len(arrays[0])

    def _numbers(self, column: str, array: pa.Array) -> pa.Array:
        return array if is_text(array.type) else Cells(array, self.name, column).numbers()

    def _texts(self, column: str, array: pa.Array) -> pa.Array:
        return Cells(array, self.name, column).ids(pa.string() if pa.types.is_decimal(array.type) else array.type)
