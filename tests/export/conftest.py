"""The real engines, each with a way to load an Arrow table and to run a SELECT."""

import sqlite3
from contextlib import closing

import pyarrow as pa
import pytest
from postgres import INITDB, postgres_server

TYPES = {
    "double": "DOUBLE PRECISION",
    "float": "REAL",
    "int64": "BIGINT",
    "bool": "BOOLEAN",
    "timestamp[us]": "TIMESTAMP",
}


def quote(name):
    return '"' + name.replace('"', '""') + '"'


class Database:
    def __init__(self, dialect, connection):
        self.dialect, self.connection = dialect, connection

    def load(self, name, frame):
        table = pa.Table.from_pandas(frame, preserve_index=False)
        columns = ", ".join(f"{quote(each.name)} {TYPES.get(str(each.type), 'TEXT')}" for each in table.schema)
        self.connection.execute(f"DROP TABLE IF EXISTS {quote(name)}")
        self.connection.execute(f"CREATE TABLE {quote(name)} ({columns})")
        rows = [list(row.values()) for row in table.to_pylist()]
        if self.dialect == "duckdb":
            self.connection.from_arrow(table).create_view("loaded")
            self.connection.execute(f"INSERT INTO {quote(name)} SELECT * FROM loaded")
        elif self.dialect == "sqlite":
            rows = [[str(value) if hasattr(value, "year") else value for value in row] for row in rows]
            self.connection.executemany(f"INSERT INTO {quote(name)} VALUES ({','.join('?' * table.num_columns)})", rows)
        else:
            with self.connection.cursor().copy(f"COPY {quote(name)} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)

    def select(self, sql):
        """The columns' names, and the rows."""
        cursor = self.connection.execute(sql)
        return [column[0] for column in cursor.description], cursor.fetchall()


@pytest.fixture(scope="session", params=["sqlite", "duckdb", "postgresql"])
def database(request):
    pytest.importorskip("sqlglot")
    if request.param == "postgresql":
        psycopg = pytest.importorskip("psycopg")
        if not INITDB:
            pytest.skip("PostgreSQL is not installed")
        with postgres_server() as url, psycopg.connect(url, autocommit=True) as connection:
            yield Database("postgresql", connection)
    else:
        engine = sqlite3 if request.param == "sqlite" else pytest.importorskip("duckdb")
        with closing(engine.connect(":memory:")) as connection:
            yield Database(request.param, connection)
