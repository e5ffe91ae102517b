"""What the three databases have in common. Names reach SQL only through `quote`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from discrim_core.errors import DiscrimError, redact

INCOMING = '"discrim incoming scores"'  # a temporary table, whose columns are c0, c1, …
BATCH_CELLS = 1 << 19
_MOST_COUNTED = 1_000_000


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class TableName(NamedTuple):
    schema: str
    name: str
    is_visible: bool = True  # without its schema

    def __str__(self) -> str:
        return self.name if self.is_visible else f"{self.schema}.{self.name}"


class QueryColumn(NamedTuple):
    name: str
    is_number: bool
    as_number: str = "{}"  # SQL that gives it as Arrow can take it, for either use
    as_text: str = "{}"
    mixed: Sequence[str] = ()  # its first cells, where it holds both numbers and text


class Connection(ABC):
    """One transaction, which is rolled back unless `commit` is called."""

    title: str  # of the engine
    is_server = False
    name_bytes = 1000  # of the longest name
    time_type = "TIMESTAMP"
    wants_index = True  # to find rows by their ids

    def __init__(self, path: str) -> None:
        self.path = path
        self.name = redact(path)

    @abstractmethod
    def open(self, write: bool) -> None:
        """Connect, and begin the transaction. Without `write` it can change nothing."""

    @abstractmethod
    def close(self) -> None:
        """Harmless, even where `open` failed."""

    @abstractmethod
    def failure(self, error: Exception) -> DiscrimError | None:
        """A driver's error in our words; None for any other."""

    @abstractmethod
    def run(self, sql: str) -> list[tuple[Any, ...]]:
        """Run one statement, whose rows are few or none."""

    @abstractmethod
    def tables(self) -> list[TableName]:
        """With the views."""

    @abstractmethod
    def schemas(self) -> list[str]:
        """The default one first."""

    @abstractmethod
    def columns(self, query: str) -> list[QueryColumn]: ...

    @abstractmethod
    def batches(self, query: str, width: int) -> Iterator[list[pa.Array]]:
        """The `width` columns of a query, some rows at a time."""

    @abstractmethod
    def declared_types(self, table: TableName) -> dict[str, str]:
        """By column."""

    @abstractmethod
    def load(self, batches: Iterable[pa.RecordBatch], own: Sequence[str], declared: Sequence[str]) -> list[str]:
        """Fill `INCOMING`, and return SQL for each of its columns, whose types are `own`, as the `declared` type."""

    def commit(self) -> None:
        self.run("COMMIT")

    def estimate(self, query: str) -> int:
        """Of its rows, or of the first million."""
        return int(
            self.run(f"SELECT count(*) FROM (SELECT 1 FROM (\n{query}\n) AS q LIMIT {_MOST_COUNTED}) AS n")[0][0]
        )

    def spelt(self, table: TableName) -> str:
        return f"{quote(table.schema)}.{quote(table.name)}"

    def find(self, name: str) -> TableName | None:
        """The table that a user means: with or without its schema, and in any letter case where only one fits."""
        tables = self.tables()
        for spelling in (str, str.casefold):
            found = [table for table in tables if table.is_visible and spelling(table.name) == spelling(name)]
            found = found or [table for table in tables if spelling(f"{table.schema}.{table.name}") == spelling(name)]
            if len(found) == 1:
                return found[0]
        return None

    def _create_incoming(self, types: Sequence[str]) -> None:
        columns = ", ".join(f"c{position} {kind}" for position, kind in enumerate(types))
        self.run(f"CREATE TEMPORARY TABLE {INCOMING} ({columns})")
