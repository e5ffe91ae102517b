"""Rows are decoded once where they fit, and the answers do not depend on whether they did."""

import gc
import re

import dask
import numpy as np
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from commands import eventually
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from support import Jobs, clusters

from discrim_core import InputError, machine
from discrim_core.config.load import load_config
from discrim_core.io.readers.parquet.in_place import ParquetTable
from discrim_core.io.readers.staged import StagedSource
from discrim_core.job import memory
from discrim_core.job.dry_run import describe
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import make_plan
from discrim_core.job.read_ahead import read_ahead

N = 400


@pytest.fixture(autouse=True)
def keeping_small_tables(monkeypatch):
    monkeypatch.setattr(memory, "LEAST_KEPT", 0)


@pytest.fixture
def rows_decoded(monkeypatch):
    """The count of each read of all the variables."""
    counts = []
    numbers = ParquetTable.numbers

    def counting(table, columns, start, stop):
        if len(columns) > 1:
            counts.append(stop - start)
        return numbers(table, columns, start, stop)

    monkeypatch.setattr("discrim_core.io.readers.parquet.source.screen", lambda *arguments: None)  # the first rows
    monkeypatch.setattr(ParquetTable, "numbers", counting)
    return counts


def with_gaps():
    x, y = clusters(0, N)
    x[::17, 1] = np.nan
    return x, y


CONFIGS = [
    {"folds": 5, "chunk_rows": 7},
    {"folds": "loo", "chunk_rows": 64, "rule": {"pool": "no"}, "train": {"where": "x1 > -1"}},
    {"folds": 3, "columns": {"by": np.arange(N) % 2, "freq": np.arange(N) % 3, "id": np.arange(N)}, "chunk_rows": 50},
    {"folds": 3, "experiment": {"grid": {"pool": ["yes", "no"]}}, "validate": {"repeats": 2}, "chunk_rows": 30},
    {"folds": 3, "rule": {"select": "forward", "max_variables": 2}, "chunk_rows": 30},
    {"folds": "loo", "rule": {"method": "knn", "k": 3}},
]


@pytest.mark.parametrize("config", CONFIGS)
def test_kept_rows_give_exactly_the_answers_of_streamed_ones(tmp_path, monkeypatch, config):
    jobs = Jobs(tmp_path)
    kept = jobs.fit(*with_gaps(), **config)
    monkeypatch.setattr(machine, "MOST_KEPT", 0)
    streamed = jobs.fit(*with_gaps(), **config)
    assert ["decode" in each.pop("run")["seconds"] for each in (kept, streamed)] == [True, False]
    assert kept == streamed
    assert_array_equal(kept.scores("crossvalidation"), streamed.scores("crossvalidation"))


@pytest.mark.parametrize("on_dask", [False, True])
def test_each_row_is_decoded_once(tmp_path, threaded_client, rows_decoded, on_dask):
    grid = {"grid": {"pool": ["yes", "no"]}}
    Jobs(tmp_path, threaded_client if on_dask else None).fit(*clusters(0, N), folds=3, chunk_rows=10, experiment=grid)
    assert sum(rows_decoded) == N


def test_a_table_past_the_budget_streams_and_one_that_is_read_once_is_not_kept(tmp_path, monkeypatch, rows_decoded):
    jobs = Jobs(tmp_path)
    assert "decode" not in jobs.fit(*clusters(0, N), validate={"resubstitution": False})["run"]["seconds"]
    gc.collect()
    monkeypatch.setattr(machine, "MOST_KEPT", N * (3 * 8 + 4) - 1)
    jobs.fit(*clusters(0, N))
    assert sum(rows_decoded) == 3 * N


def test_the_budget_is_whole_again_after_a_job(tmp_path):
    gc.collect()
    before = machine.budget.taken
    Jobs(tmp_path).fit(*clusters(0, N))
    assert machine.budget.taken == before


def test_on_a_cluster_rows_stay_on_the_worker_that_read_them_and_go_with_the_job(tmp_path):
    options = {"processes": False, "protocol": "inproc", "dashboard_address": "127.0.0.1:0", "memory_limit": "8GB"}
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),  # which may move so small a task
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        x, y = clusters(0, 8 * N)
        assert "decode" in Jobs(tmp_path, client).fit(x, y, chunk_rows=100)["run"]["seconds"]
        workers = cluster.workers.values()
        sent = [key for worker in workers for entry in worker.transfer_outgoing_log for key in entry["keys"]]
        assert sent
        assert not [key for key in sent if key.startswith("decode-rows")]
        eventually(lambda: not any(client.has_what().values()))


def test_check_counts_the_kept_rows(tmp_path, monkeypatch):
    path = Jobs(tmp_path).table(np.zeros((2**18, 8)), np.arange(2**18) % 2)
    plan = make_plan(load_config({"train": {"path": path, "class": "y"}, "output": {"path": str(tmp_path / "out")}}))

    def estimate():
        return int(re.search(r"Memory +(\d+) MiB", describe(plan))[1])

    kept = estimate()
    monkeypatch.setattr(machine, "MOST_KEPT", 0)
    assert kept - estimate() == 17  # 16 MiB of numbers, and 1 of labels


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_rows_that_were_read_ahead_are_not_read_again(tmp_path, monkeypatch, form):
    path = Jobs(tmp_path).table(*with_gaps(), empty=np.full(N, np.nan), words=["a"] * N)
    if form == "csv":
        pyarrow.csv.write_csv(pq.read_table(path), path := str(tmp_path / "rows.csv"))
    config = {"train": {"path": path, "class": "y"}, "validate": {"folds": 3}, "cluster": {"chunk_rows": 50}}
    plan = make_plan(load_config(config | {"output": {"path": str(tmp_path / "out")}}))
    expected = execute(plan)
    with read_ahead(plan) as ready:
        monkeypatch.setattr(ParquetTable, "numbers", None)
        monkeypatch.setattr(StagedSource, "table", None)
        assert execute(ready) | {"run": None} == expected | {"run": None}


def test_a_fault_met_while_reading_ahead_is_left_to_the_job(tmp_path):
    (tmp_path / "rows.csv").write_text("x,y\n" + "1,a\n2,b\n" * 5000 + "oops,a\n")
    train = {"path": str(tmp_path / "rows.csv"), "class": "y", "var": ["x"]}
    plan = make_plan(load_config({"train": train, "output": {"path": str(tmp_path / "out")}}))
    with read_ahead(plan) as ready, pytest.raises(InputError, match="oops"):
        execute(ready)
