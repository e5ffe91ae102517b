"""PostgreSQL, through ADBC, which moves rows both ways by binary COPY."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote as percent_encoded
from urllib.parse import unquote

import pyarrow as pa
from adbc_driver_postgresql import dbapi

from discrim_core.errors import DiscrimError, InputError, RunError

from .address import POSTGRES_SCHEME
from .connection import BATCH_CELLS, INCOMING, Connection, QueryColumn, TableName

_CONNECT_SECONDS = 20
_LOCK_SECONDS = 60
_WRITERS_LOCK = 0x6469736372696D  # "discrim": two jobs that merge at once would each add the same ids
_NUMBERS = {"int2", "int4", "int8", "float4", "float8"}
_DECIMALS = {"numeric", "money"}
_AS_STORED = {*_NUMBERS, "bool", "text", "timestamp", "timestamptz", "time"}  # the server makes text of the others

# After the scheme. A password that is not percent-encoded may hold any character, so it runs to the last @.
_LOGIN = re.compile(r"(?P<user>[^:/?]*):(?!\d+/[^@?]*\?)(?P<password>.*)@(?P<place>[^@]*)", re.DOTALL)
_PASSWORD_KEY = re.compile(r"[?&](?:ssl)?password=([^&]+)")
_SERVERS_WORDS = re.compile(r"(?:ERROR|FATAL): +(.*)")
_REFUSED_LOGIN = re.compile(r"authentication|password|pg_hba|does not exist|permission denied|invalid|missing")
_PASSING = re.compile(
    r"terminating conn|closed the conn|connection to|no connection|SSL|could not (send|receive|extend|write)|"
    r"canceling statement|deadlock|out of (shared )?memory"
)


class Postgres(Connection):
    title = "PostgreSQL"
    is_server = True
    name_bytes = 63
    time_type = "TIMESTAMPTZ"

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._connection: Any = None
        rest = POSTGRES_SCHEME.sub("", path, count=1)
        self._secrets = _PASSWORD_KEY.findall(rest)
        if login := _LOGIN.fullmatch(rest):
            user, password = (percent_encoded(unquote(login[part]), safe="") for part in ("user", "password"))
            self._secrets.append(password)
            rest = f"{user}:{password}@{login['place']}"
        if "connect_timeout=" not in rest and "PGCONNECT_TIMEOUT" not in os.environ:  # else it would wait for ever
            rest += f"{'&' if '?' in rest else '?'}connect_timeout={_CONNECT_SECONDS}"
        self._url = f"postgresql://{rest}"

    def open(self, write: bool) -> None:
        self._connection = dbapi.connect(self._url, autocommit=True)
        self.run("BEGIN ISOLATION LEVEL READ COMMITTED" if write else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        # A scan may else start where another has got to, and so give the rows in another order.
        settings = ["synchronize_seqscans = off", "datestyle = ISO", "client_encoding = 'UTF8'"]
        for setting in (*settings, "client_min_messages = error", f"lock_timeout = '{_LOCK_SECONDS}s'"):
            self.run(f"SET LOCAL {setting}")
        if write:
            self.run(f"SELECT CAST(pg_advisory_xact_lock({_WRITERS_LOCK}) AS text)")

    def close(self) -> None:
        if self._connection:
            with suppress(dbapi.Error):
                self._connection.close()

    def failure(self, error: Exception) -> DiscrimError | None:
        text = str(error)
        if not (isinstance(error, dbapi.Error) or "[libpq]" in text):
            return None
        for secret in filter(None, self._secrets):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)(?! (authentication|supplied))", "***", text)
        said = _SERVERS_WORDS.search(text)
        cause = (said[1] if said else text.rpartition("[libpq] ")[2].partition("\n")[0]).strip(". ")
        if self._connection is None and _REFUSED_LOGIN.search(cause):
            return InputError(f"{self.name}: cannot log in ({cause}). Check the URL's user, password and database.")
        if self._connection is None:
            return RunError(f"{self.name}: cannot reach the server ({cause}). Check that it is up, and run again.")
        if _PASSING.search(cause):
            return RunError(f"{self.name}: the connection was lost or the work stopped ({cause}). Run again.")
        if "permission denied" in cause:
            return InputError(f"{self.name}: {cause}. Ask for that right, or log in as a user who has it.")
        return InputError(f"{self.name}: {cause}. Check the table or the query.")

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        with self._connection.cursor() as cursor:
            cursor.adbc_statement.set_options(**{"adbc.postgresql.use_copy": "false"})  # COPY takes only a SELECT
            cursor.execute(sql)
            return cursor.fetchall() if cursor.description else []

    def tables(self) -> list[TableName]:
        rows = self.run(
            "SELECT nspname::text, relname::text, pg_table_is_visible(c.oid) "
            "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
            "WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|information_schema$)' ORDER BY 1, 2"
        )
        return [TableName(*row) for row in rows]

    def schemas(self) -> list[str]:
        rows = self.run(
            "SELECT nspname::text FROM pg_namespace ORDER BY nspname = current_schema() DESC, nspname <> 'public'"
        )
        return [name for (name,) in rows]

    def columns(self, query: str) -> list[QueryColumn]:
        with self._connection.cursor() as cursor:
            schema = cursor.adbc_execute_schema(f"SELECT * FROM (\n{query}\n) AS q")
        return [_column(field.name, field.metadata[b"POSTGRESQL:type"].decode()) for field in schema]

    def estimate(self, query: str) -> int:
        """The planner's, which reads no row."""
        found = re.search(r" rows=(\d+) width", self.run(f"EXPLAIN SELECT * FROM (\n{query}\n) AS q")[0][0])
        return int(found[1]) if found else 0

    def batches(self, query: str, width: int) -> Iterator[list[pa.Array]]:
        with self._connection.cursor() as cursor:
            cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": str(8 * BATCH_CELLS)})
            cursor.execute(query)
            for batch in cursor.fetch_record_batch():
                yield batch.columns

    def declared_types(self, table: TableName) -> dict[str, str]:
        """With no lengths: a cast to varchar(5) would cut a longer id short, where an insert refuses it."""
        with self._connection.cursor() as cursor:
            cursor.execute(
                "SELECT attname::text, format_type(atttypid, -1) FROM pg_attribute "
                "WHERE attrelid = CAST(CAST($1 AS text) AS regclass) AND attnum > 0 AND NOT attisdropped",
                (self.spelt(table),),
            )
            return dict(cursor.fetchall())

    def load(self, batches: Iterable[pa.RecordBatch], own: Sequence[str], declared: Sequence[str]) -> list[str]:
        self._create_incoming(own)
        with self._connection.cursor() as cursor:
            for batch in batches:
                cursor.adbc_ingest(INCOMING.strip('"'), batch, mode="append", temporary=True)
        self.run(f"ANALYZE {INCOMING} (c0)")
        return [f"CAST(c{position} AS {kind})" for position, kind in enumerate(declared)]


def _column(name: str, kind: str) -> QueryColumn:
    if kind in _DECIMALS:
        return QueryColumn(name, True, "{}::numeric::float8", "{}::numeric::text")
    sql = "{}" if kind in _AS_STORED else "{}::text"
    return QueryColumn(name, kind in _NUMBERS, sql, sql)
