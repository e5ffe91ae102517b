"""Tables and queries of real PostgreSQL, SQLite and DuckDB databases, as inputs."""

import sqlite3
import threading

import numpy as np
import pytest
from databases import FRAME, VARIABLES, Database
from postgres import PASSWORD, postgres_server

from discrim_core import InputError, RunError, run
from discrim_core.config.load import load_config
from discrim_core.errors import redact
from discrim_core.io.convert import convert
from discrim_core.io.databases import sqlite
from discrim_core.io.readers.table import Dialect
from discrim_core.job.plan import make_plan

X = FRAME[VARIABLES].to_numpy().tolist()
KINDS = FRAME["kind"].tolist()
pytestmark = pytest.mark.xdist_group("databases")


def test_a_table_gives_what_its_csv_file_gives(database, tmp_path):
    FRAME.to_csv(tmp_path / "loans.csv", index=False)

    def job(name, **source):
        train = source | {"class": "kind", "id": "id"}
        return run({"train": train, "validate": {"folds": 5}, "output": {"path": str(tmp_path / name)}})

    expected = job("a", path=str(tmp_path / "loans.csv"))
    found = job("b", path=database.path, table="LOANS")
    for key in "variables", "groups", "means":
        assert found[key] == expected[key]
    assert found["crossvalidation"]["confusion"] == expected["crossvalidation"]["confusion"]
    assert "ORDER BY" in str(found["notes"])
    assert "ORDER BY" not in str(job("c", path=database.path, query="select * from loans order by id")["notes"])
    assert not any(PASSWORD.encode() in path.read_bytes() for path in (tmp_path / "b").rglob("*.*") if path.is_file())


def test_a_query_keeps_its_order_and_may_repeat_a_name(database, read):
    query = "-- all\nwith l as (select * from loans) select * from l join (select id from l) m on m.id = l.id "
    found = read(database.path, var=VARIABLES, query=query + "order by l.id desc; -- newest first")
    assert (found.numbers, found.labels) == (X[::-1], KINDS[::-1])


def test_a_database_converts(database, read, tmp_path):
    convert(database.path, str(tmp_path / "t.zarr"), Dialect(table="loans"))
    assert read(tmp_path / "t.zarr", ids=["id"]).numbers == X


def test_types_are_read_as_in_parquet(database, read):
    database.run(
        'create table "a ""b"".c" (id bigint, " n " decimal(6, 2), r real, day date, zip varchar(5), kind char(3))',
        """insert into "a ""b"".c" values (9007199254740993, 1.10, 0.5, '2020-01-06', '007', 'a'),
           (null, 2, null, null, '008', 'b')""",
    )
    found = read(database.path, ids=["id"], table='a "b".c')
    assert (found.variables, found.numbers, found.labels) == (["n", "r"], [[1.1, 0.5], [2, None]], ["a", "b"])
    assert found.ids == ["9007199254740993", ""]
    assert read(database.path, "day", var=["zip"], table='a "b".c').labels == ["2020-01-06", None]


def test_the_types_of_postgresql_alone(postgres, read):
    postgres.run("create type mood as enum ('up', 'down')")
    query = "select 1.5::money cash, 'up'::mood kind, array[1] list, '{}'::jsonb doc, true flag, '%s'::uuid tag"
    tag = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
    found = read(postgres.path, ids=["tag"], query=query % tag)
    assert (found.variables, found.numbers, found.labels, found.ids) == (["cash"], [[1.5]], ["up"], [tag])


def test_mixed_columns_of_sqlite_are_judged_as_text_is(read, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "BATCH_CELLS", 1)
    database = Database("sqlite", str(tmp_path / "t.db"))
    rows = ", ".join(f"({row}, {row}.5, 'a')" for row in range(40))
    database.run(
        "create table t (tag, x, kind)", f"insert into t values {rows}, ('k', '7', 1), (1, 'NA', 1), (2, '?', 1)"
    )
    found = read(database.path, ids=["tag"], missing=("?",))
    assert (found.numbers[39:], found.ids[39:]) == ([[39.5], [7], [None], [None]], ["39", "k", "1", "2"])
    with pytest.raises(InputError, match=r"table 't', row 43, column 'x': '\?' is not a number"):
        read(database.path, ids=["tag"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "holds 'loans', 'other'. Choose"),
        ({"table": "loan"}, "no table 'loan'. Did you mean 'loans'"),
        ({"query": "select nope from loans"}, "nope.*Check the table or the query"),
        ({"query": "delete from loans"}, "needs one SELECT"),
        ({"query": "with d as (delete from loans returning *) select * from d"}, "Check the table or the query"),
        ({"query": "select 1; delete from loans"}, "query"),
        ({"table": "loans", "query": "select 1"}, "not both"),
        ({"table": "loans", "header": 0}, "the key header is for files"),
        ({"query": "select * from loans where id < 0"}, "no rows"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(keys, message, database, read):
    database.run("create table other (x int)")
    with pytest.raises(InputError, match=message):
        read(database.path, **keys)
    assert database.rows("select count(*) from loans") == [(len(FRAME),)]


def test_the_connection_cannot_write(postgres, read):
    postgres.run("create sequence counter")
    with pytest.raises(InputError, match="read-only transaction"):
        read(postgres.path, query="select nextval('counter') x, kind from loans")


def test_no_run_is_taken_for_an_earlier_one(database, tmp_path):
    config = {
        "train": {"path": database.path, "table": "loans", "class": "kind"},
        "output": {"path": str(tmp_path / "o")},
    }
    assert make_plan(load_config(config)).fingerprint != make_plan(load_config(config)).fingerprint


def test_columns_that_move_after_the_plan_are_found_by_name(database, tmp_path):
    config = {
        "train": {"path": database.path, "table": "loans", "class": "kind"},
        "output": {"path": str(tmp_path / "o")},
    }
    train = make_plan(load_config(config | {"train": config["train"] | {"var": VARIABLES}})).train
    database.run("alter table loans drop column id")
    np.testing.assert_array_equal(train.table(str(tmp_path)).numbers(VARIABLES, 0, len(X)), X)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (PASSWORD, "wrong-word", "cannot log in.*password authentication failed"),
        (PASSWORD, "wrong/w@rd #1%zz", "cannot log in.*password authentication failed"),
        ("/db", "/nope", "cannot log in.*does not exist"),
    ],
)
def test_a_login_that_fails_shows_no_password(old, new, message, postgres, read):
    with pytest.raises(InputError, match=message) as raised:
        read(postgres.path.replace(old, new), table="loans")
    assert not any(part in str(raised.value) for part in (PASSWORD, "wrong", "w@rd", "zz"))


def test_a_password_may_hold_any_character(postgres, read):
    postgres.run("create user odd password 'p@ss/word:1'", "grant select on loans to odd")
    url = postgres.path.replace(f"analyst:{PASSWORD}", "odd:p@ss/word:1")
    assert read(url, ids=["id"], table="loans").numbers == X
    assert "word" not in redact(url)
    postgres.run("revoke select on loans from odd")
    with pytest.raises(InputError, match=r"permission denied for table loans\. Ask for that right"):
        read(url, table="loans")


def test_a_server_that_is_down(postgres, read):
    with postgres_server() as url:
        pass
    with pytest.raises(RunError, match="cannot reach the server"):
        read(url, table="loans")


def test_a_connection_that_drops_among_the_rows(postgres, read):
    ended = "case when g = 90000 then pg_terminate_backend(pg_backend_pid()) end"
    with pytest.raises(RunError, match="connection was lost"):
        read(postgres.path, query=f"select g x, {ended} kind from generate_series(1, 100000) g")


def test_a_locked_file_is_waited_for_and_then_named(read, tmp_path, monkeypatch):
    database = Database("sqlite", str(tmp_path / "t.db")).with_loans()
    holder = sqlite3.connect(database.path, isolation_level=None, check_same_thread=False)
    holder.execute("begin exclusive")
    with monkeypatch.context() as patch:
        patch.setattr(sqlite, "LOCK_SECONDS", 0.01)
        with pytest.raises(RunError, match="locked by another program"):
            read(database.path)
    threading.Timer(0.2, holder.close).start()
    assert read(database.path, ids=["id"]).numbers == X
