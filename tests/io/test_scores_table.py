"""`output.database`, in real PostgreSQL, SQLite and DuckDB."""

import re
import subprocess
import sys

import httpx
import numpy as np
import pytest
import zarr
from commands import DISCRIM, eventually, settings, write_config
from databases import FRAME, Database
from faults.rig import Processes, free_port
from postgres import PASSWORD

from discrim_core import InputError, RunError, run
from discrim_core.config.load import load_config
from discrim_core.io.databases.postgres import Postgres
from discrim_core.job.fingerprint import fingerprint
from discrim_core.job.plan import make_plan

pytestmark = pytest.mark.xdist_group("databases")
N = len(FRAME)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    FRAME.to_csv(folder / "loans.csv", index=False)
    train = {"path": str(folder / "loans.csv"), "class": "kind", "id": "id"}
    run({"train": train, "output": {"path": str(folder / "out")}})
    return str(folder / "out/model.zarr")


@pytest.fixture
def job(model, tmp_path):
    def job(database, mode="create", table="scores", test=None, **more):
        output = {"path": str(tmp_path / "out"), "database": {"path": database.path, "table": table, "mode": mode}}
        test = {"path": database.path, "query": "select * from loans order by id"} | (test or {})
        return {"model": model, "test": test, "output": output | more.pop("output", {})} | more

    return job


def count(database):
    return database.rows("select count(*), count(distinct id) from scores")[0]


def test_the_table_holds_the_scores_and_create_makes_it_once(database, job, tmp_path):
    results = run(job(database))
    found = database.frame("select * from scores order by id")
    posteriors = ["posterior_a", "posterior_b", "posterior_c"]
    assert list(found) == ["id", "actual", "predicted", *posteriors, "model_id", "scored_at"]
    np.testing.assert_array_equal(found[posteriors], zarr.open_array(tmp_path / "out/test.zarr/posterior")[:])
    assert found[["id", "actual"]].to_numpy().tolist() == FRAME[["id", "kind"]].to_numpy().tolist()
    assert found["predicted"].tolist() == [name[-1] for name in found[posteriors].idxmax(axis=1)]
    assert set(found["model_id"]) == {results["run"]["inputs"]["model"]["digest"][:12]}
    assert str(found["scored_at"][0])[:16] >= results["run"]["started"][:16].replace("T", " ")
    with pytest.raises(InputError, match="already has the table 'scores'"):
        make_plan(load_config(job(database)))


def test_merge_replaces_rows_by_id_and_replace_replaces_all(database, job):
    run(job(database, "merge", test={"query": "select * from loans where id < 40"}))
    run(job(database, "merge", test={"query": "select id, x, null as y from loans where id >= 30"}))
    assert count(database) == (N, N)
    assert database.rows("select min(id), count(*) from scores where predicted is null") == [(30, 30)]
    run(job(database, "merge", test={"where": "id >= 50"}))
    assert database.rows("select min(id), count(*) from scores where predicted is null") == [(30, 20)]
    run(job(database, "replace", test={"query": "select * from loans where id < 5"}))
    assert count(database) == (5, 5)


def test_no_new_rows_are_no_failure(database, job):
    run(job(database, "merge"))
    results = run(job(database, "merge", test={"query": "select * from loans where id not in (select id from scores)"}))
    assert (results["scored"]["test"]["read"], count(database)) == (0, (N, N))
    assert "gives no rows" in results["warnings"][0]


@pytest.mark.parametrize(("ids", "message"), [("id % 59", "repeated.*'0'"), ("nullif(id, 7)", "missing in 1 of")])
def test_merge_refuses_bad_ids_and_changes_nothing(ids, message, database, job, tmp_path):
    with pytest.raises(InputError, match=message):
        run(job(database, "merge", test={"query": f"select {ids} as id, x, y from loans"}))
    assert not (tmp_path / "out").exists()
    run(job(database))  # so the table was not made


def test_a_table_of_the_user_s_own_keeps_its_types(database, job, tmp_path):
    FRAME.to_csv(tmp_path / "new.csv", index=False)  # whose ids are text
    posteriors = "posterior_a real, posterior_b real, posterior_c real"
    own = f"ID int primary key, remark text, actual text, predicted varchar(9), {posteriors}, model_id text"
    database.run(f"create table scores ({own})")
    config = job(database, "merge", test={"path": str(tmp_path / "new.csv"), "query": None})
    with pytest.raises(InputError, match="has no column 'scored_at', and is unchanged"):
        run(config)
    database.run("alter table scores add column scored_at timestamp")
    run(config), run(config)
    assert database.rows("select count(*), max(id) from scores") == [(N, N - 1)]


def test_names_and_labels_stay_text(database, job, tmp_path):
    labels = {"a": "'); drop table loans; --", "b": 'B"{0}%s?$1', "c": 'b"{0}%s?$1'}
    frame = FRAME.assign(kind=FRAME["kind"].map(labels)).rename(columns={"id": "predicted"})
    frame.to_csv(tmp_path / "odd.csv", index=False)
    train = {"path": str(tmp_path / "odd.csv"), "class": "kind", "id": "predicted"}
    config = job(database, "merge", 'a"; b.c', test={"path": train["path"], "query": None}, model=None, train=train)
    for _ in range(2):
        with pytest.warns(UserWarning, match="cannot have that name"):
            run(config)
    found = database.frame('select * from "a""; b.c"')
    assert (len(found), set(found["predicted"]), len(found.columns)) == (N, set(labels.values()), 8)
    assert len(database.rows("select * from loans")) == N


def test_a_schema_and_long_names_in_postgresql(postgres, job, tmp_path):
    postgres.run("create schema risk")
    FRAME.assign(kind="k" * 70 + FRAME["kind"]).to_csv(tmp_path / "long.csv", index=False)
    train = {"path": str(tmp_path / "long.csv"), "class": "kind", "id": "id"}
    with pytest.warns(UserWarning, match="cannot have that name"):
        run(job(postgres, table="risk.scores", model=None, train=train))
    assert postgres.frame("select * from risk.scores").shape == (N, 8)
    assert not any(PASSWORD.encode() in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())


def test_a_missing_right_is_refused_before_any_work(postgres, job):
    postgres.run("create user reader password 'only-reads'", "grant select on loans to reader")
    postgres.run("revoke create on schema public from public")
    reader = Database("postgresql", postgres.path.replace(f"analyst:{PASSWORD}", "reader:only-reads"))
    with pytest.raises(InputError, match="permission denied for schema public"):
        make_plan(load_config(job(reader)))


def test_a_fingerprint_does_not_rest_on_the_password(job):
    def of(password):
        target = Database("postgresql", f"postgresql://me:{password}@127.0.0.1/bank")
        return fingerprint(load_config(job(target, test={"path": "new.csv", "query": None})).config, {})

    assert of("one") == of("two")


def test_a_failed_check_writes_nothing(database, job):
    run(job(database, test={"query": "select * from loans where id < 5"}))
    with pytest.raises(RunError, match=r"checks\.error"), pytest.warns(UserWarning, match="nothing was written"):
        run(job(database, "replace", checks={"error": 0}))
    assert count(database) == (5, 5)


KILLED = """if True:
    import ast, os, sys
    from discrim_core import run
    from discrim_core.io.databases.connection import Connection
    Connection.commit = lambda self: os._exit(9)
    run(ast.literal_eval(sys.argv[1]))"""


def test_a_job_that_is_killed_with_all_but_the_commit_done_leaves_the_table(database, job):
    run(job(database, test={"query": "select * from loans where id < 5"}))
    assert subprocess.run([sys.executable, "-c", KILLED, repr(job(database, "replace"))]).returncode == 9
    assert count(database) == (5, 5)
    run(job(database, "replace"))
    assert count(database) == (N, N)


def test_a_batch_whose_connection_drops_is_not_done(postgres, job, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    FRAME[:40].to_csv(tmp_path / "in/mon.csv", index=False)
    FRAME[30:].to_csv(tmp_path / "in/tue.csv", index=False)
    config = job(postgres, "merge", test={"path": f"{tmp_path}/in/*.csv", "query": None, "each": True, "settle": 0})
    others = "select pg_terminate_backend(pid, 5000) from pg_stat_activity where state = 'idle in transaction'"
    load = Postgres.load

    def load_and_be_dropped(*arguments):
        values = load(*arguments)
        postgres.rows(others)
        return values

    with monkeypatch.context() as patch:
        patch.setattr(Postgres, "load", load_and_be_dropped)
        with pytest.raises(RunError, match=r"(?s)2 of 2 batches failed.*connection was lost"):
            run(config)
    assert len(run(config)["scored"]) == 2
    assert count(postgres) == (N, N)


@pytest.mark.parametrize("name", ["new/scores.sqlite", "scores.duckdb"])
def test_a_new_file_is_made_by_its_ending(name, job, tmp_path):
    pytest.importorskip("duckdb")
    FRAME.to_parquet(tmp_path / "new.parquet")
    database = Database(name.partition(".")[2], str(tmp_path / name))
    run(job(database, "replace", test={"path": str(tmp_path / "new.parquet"), "query": None}))
    assert count(database) == (N, N)


@pytest.mark.parametrize(
    ("path", "mode", "test", "message"),
    [
        ("out/s.db", "create", {}, "which a run replaces"),
        ("new.csv", "create", {}, "is no database"),
        ("s.db", "merge", {"id": []}, "finds rows by their ids"),
        ("s.db", "replace", {"each": True}, "Set it to merge"),
    ],
)
def test_what_cannot_work_is_refused_by_the_plan(path, mode, test, message, job, tmp_path):
    FRAME.to_csv(tmp_path / "new.csv", index=False)
    test = {"path": str(tmp_path / "new.csv"), "query": None} | test
    with pytest.raises(InputError, match=message):
        make_plan(load_config(job(Database("sqlite", str(tmp_path / path)), mode, test=test)))
    assert [path.name for path in tmp_path.iterdir()] == ["new.csv"]


def test_a_served_schedule_scores_new_rows_with_no_duplicate_and_no_password(postgres, job, tmp_path):
    def await_rows(n_rows):
        eventually(lambda: serving.poll() is not None or count(postgres) == (n_rows, n_rows))
        assert serving.poll() is None, log.read_text()

    run(job(postgres, "merge", test={"query": "select * from loans where id < 5"}))
    config = write_config(tmp_path / "hourly.yaml", **job(postgres, "merge", schedule={"interval": 3}))
    processes = Processes(tmp_path)
    log = tmp_path / "serve.log"
    try:
        with log.open("w") as stream:
            env = settings(tmp_path / "home", PREFECT_RUNNER_POLL_FREQUENCY="1")
            serving = processes.start(*DISCRIM, "serve", config, "--port", free_port(), env=env, stderr=stream)
        await_rows(N)
        postgres.run("insert into loans select id + 100, x, y from loans")
        await_rows(2 * N)
        api = re.search(r"UI is at (\S+)\. ", log.read_text())[1] + "/api"
        kinds = ("deployments", "flow_runs", "task_runs", "logs", "artifacts")
        kept = [httpx.post(f"{api}/{kind}/filter", json={}, trust_env=False, timeout=60).text for kind in kinds]
    finally:
        processes.end()
    assert "COMPLETED" in kept[1]
    assert PASSWORD not in "".join([*kept, log.read_text()])
