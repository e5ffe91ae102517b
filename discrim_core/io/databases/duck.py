"""DuckDB, through its own client."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import duckdb
import pyarrow as pa

from discrim_core.errors import DiscrimError, InputError, RunError

from .connection import BATCH_CELLS, INCOMING, Connection, QueryColumn, TableName, quote

_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(\d+,\d+\)")
_AS_STORED = re.compile(r"BOOLEAN|VARCHAR|TIMESTAMP[\w ]*|TIME")  # it makes text of the others


class DuckDb(Connection):
    title = "DuckDB"
    wants_index = False  # it scans quickly, and would hold an index in memory
    _connection: Any = None

    def open(self, write: bool) -> None:
        # It downloads nothing unasked, and its progress bar would spoil ours.
        self._connection = duckdb.connect(self.path, read_only=not write)
        for setting in "autoinstall_known_extensions", "enable_progress_bar":
            self.run(f"SET {setting} = false")
        self.run("BEGIN")

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def failure(self, error: Exception) -> DiscrimError | None:
        cause = str(error).partition("\n")[0].strip(". ")
        # One that is met among the rows comes by way of Arrow.
        if not (isinstance(error, duckdb.Error) or re.match(r"[A-Z][\w ]* Error: ", cause)):
            return None
        if re.search(r"set lock|another process|different configuration|[Cc]onflict on", cause):
            return RunError(f"{self.name} is locked by another program. Close that, or run again when it has finished.")
        if re.search(r"No space|Out of Memory", cause):
            return RunError(f"{self.name}: {cause}. Free some room, and run again.")
        if cause.startswith("IO Error"):
            return InputError(f"{self.name}: {cause}. Check the DuckDB file's permissions, and that it is whole.")
        return InputError(f"{self.name}: {cause}. Check the table or the query.")

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        return self._connection.execute(self._one_statement(sql)).fetchall()

    def tables(self) -> list[TableName]:
        rows = self.run(
            "SELECT table_schema, table_name, table_schema = current_schema() FROM information_schema.tables "
            "WHERE table_catalog = current_database() ORDER BY 1, 2"
        )
        return [TableName(*row) for row in rows]

    def schemas(self) -> list[str]:
        rows = self.run(
            "SELECT schema_name FROM information_schema.schemata WHERE catalog_name = current_database() "
            "ORDER BY schema_name <> current_schema()"
        )
        return [name for (name,) in rows]

    def spelt(self, table: TableName) -> str:
        """With the file's name too, since a schema may bear the same."""
        return f"{quote(self.run('SELECT current_database()')[0][0])}.{super().spelt(table)}"

    def columns(self, query: str) -> list[QueryColumn]:
        columns = []
        for name, kind, *_ in self.run(f"DESCRIBE (\n{query}\n)"):
            is_number = _NUMBER.fullmatch(kind) is not None
            sql = "{}" if is_number or _AS_STORED.fullmatch(kind) else "CAST({} AS VARCHAR)"
            columns.append(QueryColumn(name, is_number, sql, sql))
        return columns

    def batches(self, query: str, width: int) -> Iterator[list[pa.Array]]:
        for batch in self._connection.sql(self._one_statement(query)).to_arrow_reader(max(16, BATCH_CELLS // width)):
            yield batch.columns

    def declared_types(self, table: TableName) -> dict[str, str]:
        return {name: kind for name, kind, *_ in self.run(f"DESCRIBE {self.spelt(table)}")}

    def load(self, batches: Iterable[pa.RecordBatch], own: Sequence[str], declared: Sequence[str]) -> list[str]:
        self._create_incoming(declared)
        for batch in batches:
            self._connection.register("discrim batch", pa.Table.from_batches([batch]))
            self.run(f'INSERT INTO {INCOMING} SELECT * FROM "discrim batch"')
        return [f"c{position}" for position in range(len(declared))]

    def _one_statement(self, sql: str) -> str:
        """It would run several, and a second might write a file."""
        if len(self._connection.extract_statements(sql)) != 1:
            raise InputError(f"{self.name}: the query has several statements. Give one SELECT.")
        return sql
