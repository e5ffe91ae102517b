"""A database of each kind with the table `loans`, reached by other code than discrim's."""

import itertools
import sqlite3
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from postgres import INITDB, postgres_server

VARIABLES = ["x", "y"]
_GROUPS = np.arange(60) % 3
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)) + 1.5 * np.eye(3, 2)[_GROUPS], columns=VARIABLES)
FRAME = FRAME.round(3).assign(kind=np.array(["a", "b", "c"])[_GROUPS])
FRAME.insert(0, "id", range(60))
_NUMBERS = itertools.count()


class Database(NamedTuple):
    engine: str
    path: str

    def connect(self):
        if self.engine == "postgresql":
            return pytest.importorskip("adbc_driver_postgresql.dbapi").connect(self.path, autocommit=True)
        if self.engine == "duckdb":
            return pytest.importorskip("duckdb").connect(self.path)
        return sqlite3.connect(self.path, isolation_level=None)

    def run(self, *statements):
        with closing(self.connect()) as connection, closing(connection.cursor()) as cursor:
            for statement in statements:
                cursor.execute(statement)

    def frame(self, query):
        with closing(self.connect()) as connection, closing(connection.cursor()) as cursor:
            cursor.execute(query)
            return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])

    def rows(self, query):
        return list(self.frame(query).itertuples(index=False, name=None))

    def with_loans(self):
        rows = ", ".join(map(repr, FRAME.itertuples(index=False, name=None)))
        self.run("create table loans (id int, x float8, y float8, kind text)", f"insert into loans values {rows}")
        return self


@pytest.fixture(scope="module")
def server():
    if not INITDB:
        pytest.skip("PostgreSQL is not installed")
    with postgres_server() as url:
        yield Database("postgresql", url)


@pytest.fixture
def postgres(server):
    name = f"db{next(_NUMBERS)}"
    server.run(f"create database {name}")
    return Database("postgresql", server.path.removesuffix("postgres") + name).with_loans()


@pytest.fixture(params=["postgresql", "sqlite", "duckdb"])
def database(request, tmp_path):
    if request.param == "postgresql":
        return request.getfixturevalue("postgres")
    return Database(request.param, str(tmp_path / "main.db")).with_loans()
