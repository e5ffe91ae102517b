"""The real engines, each with a way to load an Arrow table and to run a SELECT."""

import glob
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing

import pyarrow as pa
import pytest

INITDB = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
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


def _postgresql():
    psycopg = pytest.importorskip("psycopg")
    if not INITDB:
        pytest.skip("PostgreSQL is not installed")
    owner = {"user": "nobody"} if os.getuid() == 0 else {}  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, **owner)
        made = ["--username=test", "--auth=trust", "--no-sync", "--encoding=UTF8", "--no-locale"]
        subprocess.run([INITDB, f"{folder}/db", *made], check=True, cwd=folder, capture_output=True, **owner)
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        program = os.path.join(os.path.dirname(os.path.realpath(INITDB)), "postgres")
        command = [program, "-D", f"{folder}/db", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, **owner) as server:
            try:
                for _ in range(300):
                    try:
                        connection = psycopg.connect(f"postgresql://test@127.0.0.1:{port}/postgres", autocommit=True)
                        break
                    except psycopg.OperationalError:
                        time.sleep(0.1)
                with connection:
                    yield connection
            finally:
                server.terminate()


@pytest.fixture(scope="session", params=["sqlite", "duckdb", "postgresql"])
def database(request):
    pytest.importorskip("sqlglot")
    if request.param == "postgresql":
        with closing(_postgresql()) as server:
            yield Database("postgresql", next(server))
    else:
        engine = sqlite3 if request.param == "sqlite" else pytest.importorskip("duckdb")
        with closing(engine.connect(":memory:")) as connection:
            yield Database(request.param, connection)
