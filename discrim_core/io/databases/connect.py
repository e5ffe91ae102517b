"""Open a connection, and word its failures. Each driver is imported only when it is needed."""

from collections.abc import Iterator
from contextlib import contextmanager

from discrim_core.errors import DiscrimError, InputError, redact

from .address import Engine
from .connection import Connection


@contextmanager
def connect(engine: Engine, path: str, write: bool = False) -> Iterator[Connection]:
    connection = _unopened(engine, path)
    try:
        connection.open(write)
        yield connection
    except DiscrimError:
        raise
    except Exception as error:
        failure = connection.failure(error)
        if failure is None:
            raise
        raise failure from None
    finally:
        connection.close()


def _unopened(engine: Engine, path: str) -> Connection:
    try:
        if engine == "postgresql":
            from .postgres import Postgres

            return Postgres(path)
        if engine == "duckdb":
            from .duck import DuckDb

            return DuckDb(path)
    except ImportError:
        raise InputError(f"{redact(path)}: the driver for {engine} is not installed. Install discrim[sql].") from None
    from .sqlite import Sqlite

    return Sqlite(path)
