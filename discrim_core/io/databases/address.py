"""Which database a path names, if any. This imports no driver."""

import os
import re
from contextlib import suppress
from typing import Literal

from discrim_core.errors import InputError
from discrim_core.io.paths import is_url

Engine = Literal["postgresql", "sqlite", "duckdb"]

POSTGRES_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://", re.IGNORECASE)  # SQLAlchemy's URLs name a driver too
_FILE_SCHEME = re.compile(r"(sqlite|duckdb)(\+\w+)?://", re.IGNORECASE)
_OTHER_SCHEME = re.compile(r"(mysql|mariadb|mssql|oracle|snowflake|bigquery|redshift)(\+\w+)?://", re.IGNORECASE)
_BY_ENDING: dict[str, Engine] = {
    ".sqlite": "sqlite",
    ".sqlite3": "sqlite",
    ".db": "sqlite",
    ".duckdb": "duckdb",
    ".ddb": "duckdb",
}


def is_server(path: str) -> bool:
    return POSTGRES_SCHEME.match(path) is not None


def engine_of(path: str) -> Engine | None:
    """By a URL's scheme, or by the first bytes of a file on a disk."""
    if is_server(path):
        return "postgresql"
    if _FILE_SCHEME.match(path):
        raise InputError(f"{path}: give the path of a SQLite or DuckDB file itself, with no scheme.")
    if _OTHER_SCHEME.match(path):
        raise InputError(f"{path}: only PostgreSQL, SQLite and DuckDB are known. Save the table as Parquet or CSV.")
    start = b""
    if not is_url(path) and os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:  # reading it will say what is wrong
            start = file.read(16)
    if start == b"SQLite format 3\0":
        return "sqlite"
    return "duckdb" if start[8:12] == b"DUCK" and b"\0" in start else None


def engine_to_write(path: str) -> Engine:
    """A file that is yet to be made is told by its ending."""
    if engine := engine_of(path):
        return engine
    is_free = not is_url(path) and (not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path)))
    ending = os.path.splitext(path)[1].lower()
    if is_free and ending in _BY_ENDING:
        return _BY_ENDING[ending]
    raise InputError(
        f"{path} is no database. Give a postgresql:// URL, a SQLite or DuckDB file on a disk, or the path of a new one "
        "that ends in .sqlite or .duckdb."
    )
