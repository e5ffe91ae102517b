"""SQLite, through Python's own driver. ADBC's takes a column's type from its first rows, and fails on mixed ones."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import NoneType
from typing import Any

import pyarrow as pa

from discrim_core.errors import DiscrimError, InputError, RunError

from .connection import BATCH_CELLS, INCOMING, Connection, QueryColumn, TableName, quote

LOCK_SECONDS = 10.0
_SAMPLE_ROWS = 1000
_COPY = re.compile(r"(.*):\d+", re.DOTALL)  # as SQLite renames a repeated column
_MOST_INSERTED = 5000  # rows that are Python's objects at one time


class Sqlite(Connection):
    title = "SQLite"
    time_type = "TEXT"
    _connection: sqlite3.Connection | None = None

    def open(self, write: bool) -> None:
        address = f"{Path(self.path).absolute().as_uri()}?mode={'rwc' if write else 'ro'}"
        self._connection = sqlite3.connect(address, LOCK_SECONDS, isolation_level=None, uri=True)
        self.run(f"PRAGMA query_only = {not write}")
        self.run("BEGIN IMMEDIATE" if write else "BEGIN")

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def failure(self, error: Exception) -> DiscrimError | None:
        if not isinstance(error, sqlite3.Error):
            return None
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return RunError(f"{self.name} is locked by another program. Close that, or run again when it has finished.")
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return RunError(f"{self.name}: {error}. Check the disk, and run again.")
        if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            return InputError(f"{self.name}: the SQLite file is corrupt or cut off ({error}). Copy or write it again.")
        if code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            return InputError(f"{self.name}: {error}. Check the permissions of the file and of its folder.")
        return InputError(f"{self.name}: {error}. Check the table or the query.")

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        return self._cursor().execute(sql).fetchall()

    def tables(self) -> list[TableName]:
        rows = self.run("SELECT name FROM sqlite_master WHERE type IN ('table', 'view') ORDER BY name")
        return [TableName("main", name) for (name,) in rows if not name.startswith("sqlite_")]

    def schemas(self) -> list[str]:
        return ["main"]

    def columns(self, query: str) -> list[QueryColumn]:
        """Any cell may have any type, so the first rows tell."""
        cursor = self._cursor().execute(f"SELECT * FROM (\n{query}\n) LIMIT {_SAMPLE_ROWS}")
        names = [name for name, *_ in cursor.description]
        rows = cursor.fetchall()
        columns = []
        for position, name in enumerate(names):
            values = [row[position] for row in rows]
            types = set(map(type, values)) - {NoneType}
            is_mixed = bool(types & {int, float} and types - {int, float})
            copy = _COPY.fullmatch(name)
            column = QueryColumn(copy[1] if copy and copy[1] in names else name, types <= {int, float})
            columns.append(column._replace(mixed=[_text(value) or "" for value in values]) if is_mixed else column)
        return columns

    def batches(self, query: str, width: int) -> Iterator[list[pa.Array]]:
        cursor = self._cursor().execute(query)
        while rows := cursor.fetchmany(max(16, BATCH_CELLS // width)):
            yield [_array(values) for values in zip(*rows, strict=True)]

    def declared_types(self, table: TableName) -> dict[str, str]:
        return dict(self._cursor().execute("SELECT name, type FROM pragma_table_info(?, 'main')", (table.name,)))

    def load(self, batches: Iterable[pa.RecordBatch], own: Sequence[str], declared: Sequence[str]) -> list[str]:
        # A declared type converts what it can and keeps the rest, where a cast would make 0 of any word.
        self._create_incoming([quote(kind) if kind else "" for kind in declared])
        insert = f"INSERT INTO {INCOMING} VALUES ({', '.join('?' * len(declared))})"
        for batch in batches:
            for start in range(0, batch.num_rows, _MOST_INSERTED):
                columns = [column.to_pylist() for column in batch.slice(start, _MOST_INSERTED).columns]
                self._cursor().executemany(insert, zip(*columns, strict=True))
        return [f"c{position}" for position in range(len(declared))]

    def _cursor(self) -> sqlite3.Cursor:
        assert self._connection
        return self._connection.cursor()


def _array(values: Sequence[Any]) -> pa.Array:
    """A column that mixes types becomes text, and is then judged as a CSV file's would be."""
    types = set(map(type, values)) - {NoneType}
    if types == {float}:
        return pa.array(values, pa.float64())
    if types <= {int}:
        return pa.array(values, pa.int64())
    return pa.array(values if types == {str} else list(map(_text, values)), pa.string())


def _text(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else str(value)
