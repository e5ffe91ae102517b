"""`test.each`: what is new is scored once; what is bad or half copied is never recorded as done."""

import os
import shutil
import sys

import numpy as np
import pytest
import zarr
from commands import assigned, expected, results, rows, training_config, write_config, write_rows
from discrim_flows.artifacts import pages

from discrim_core import InputError, RunError, run
from discrim_core.config.load import load_config
from discrim_core.job import arrival, batches
from discrim_core.job.batches import score_batches
from discrim_core.job.feed import output_name
from discrim_core.job.observer import Observer
from discrim_core.job.pipeline import execute
from discrim_core.job.plan import make_plan


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    run(training_config(folder))
    return folder / "fitted" / "model.zarr"


@pytest.fixture
def score(tmp_path, model):
    def score(*overrides, observer=None, client=None):
        test = {"path": "in/*.csv", "each": True, "settle": 0.01}
        config = write_config(tmp_path / "nightly.yaml", model=str(model), test=test, output={"path": "out"})
        outcome = score_batches(make_plan(load_config(config, overrides)), execute, client, observer)
        return {state: [os.path.basename(path) for path in paths] for state, paths in outcome.items() if paths}

    return score


class During(Observer):
    """Does something once, just before the first stage whose name starts so."""

    def __init__(self, stage, action):
        self.waiting = {stage: action}

    def stage(self, name, work):
        self.waiting.pop(name.split()[0], lambda: None)()
        return work()


def test_new_and_changed_batches_are_scored_once(tmp_path, score):
    write_rows(tmp_path / "in/mon.csv", 1)
    write_rows(tmp_path / "in/tue.csv", 2)
    assert score() == {"scored": ["mon.csv", "tue.csv"]}
    monday = (tmp_path / "out/mon/results.json").read_bytes()
    write_rows(tmp_path / "in/tue.csv", 3)
    write_rows(tmp_path / "in/${wed} [1].csv", 4)
    assert score() == {"scored": ["${wed} [1].csv", "tue.csv"], "unchanged": ["mon.csv"]}
    assert (tmp_path / "out/mon/results.json").read_bytes() == monday
    assert assigned(tmp_path / "out/mon") == expected(1)
    assert assigned(tmp_path / "out/tue") == expected(3)
    assert assigned(next((tmp_path / "out").glob("wed*"))) == expected(4)


def test_a_changed_rule_or_a_lost_record_rescores_and_a_changed_schedule_does_not(tmp_path, score):
    write_rows(tmp_path / "in/mon.csv", 1)
    score()
    assert score("schedule.interval=60", "test.settle=0") == {"unchanged": ["mon.csv"]}
    assert score("rule.threshold=0.9") == {"scored": ["mon.csv"]}
    assert -1 in assigned(tmp_path / "out/mon")
    (tmp_path / "out/mon/results.json").unlink()
    assert score("rule.threshold=0.9") == {"scored": ["mon.csv"]}


def test_a_bad_batch_holds_up_no_other_and_fails_every_run(tmp_path, score):
    write_rows(tmp_path / "in/b.csv", 1)
    rows(2).drop(columns="y").to_csv(tmp_path / "in/a.csv", index=False)
    for _ in range(2):
        with pytest.raises(InputError, match=r"(?s)1 of 2 batches failed.*a\.csv.*'y'"):
            score()
    assert assigned(tmp_path / "out/b") == expected(1)
    assert not (tmp_path / "out/a").exists()


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_a_batch_with_a_header_and_no_rows_is_empty_until_rows_come(name, tmp_path, score):
    def write(count):
        frame = rows(2, count)
        frame.to_csv(path, index=False) if name == "a.csv" else frame.to_parquet(path)

    path = write_rows(tmp_path / "in/b.csv", 1).with_name(name)
    write(0)
    assert score(f"test.path={tmp_path}/in/*") == {"scored": ["b.csv"]}
    assert score(f"test.path={tmp_path}/in/*") == {"unchanged": ["b.csv"]}
    write(60)
    assert score(f"test.path={tmp_path}/in/*") == {"scored": [name], "unchanged": ["b.csv"]}


@pytest.mark.parametrize("contents", ["", "The export failed\n"])
def test_a_batch_without_its_header_is_bad(contents, tmp_path, score):
    write_rows(tmp_path / "in/a.csv", 1).write_text(contents)
    with pytest.raises(InputError, match="is empty"):
        score()


@pytest.mark.parametrize("pattern", ["in/*/*.parquet", "in/kind=*"])
def test_a_batch_keeps_the_columns_of_its_partition(pattern, tmp_path, score):
    rows(1).to_parquet(tmp_path / "in", partition_cols=["kind"])
    assert len(score(f"test.path={tmp_path}/{pattern}")["scored"]) == 3
    labelled = [results(path.parent)["test"]["rows"]["labelled"] for path in (tmp_path / "out").glob("*/results.json")]
    assert labelled == [20, 20, 20]
    assert len(score(f"test.path={tmp_path}/{pattern}")["unchanged"]) == 3


def test_no_cluster_is_started_without_work(tmp_path, score):
    unusable = "cluster.class=no_such_package.Cluster"
    (tmp_path / "in").mkdir()
    assert score(unusable) == {}
    write_rows(tmp_path / "in/mon.csv", 1)
    with pytest.raises(InputError, match=r"^cluster\.class"):
        score(unusable)
    score()
    assert score(unusable) == {"unchanged": ["mon.csv"]}


def test_an_unexpected_failure_also_holds_up_no_other(tmp_path, score):
    write_rows(tmp_path / "in/a.csv", 1)
    write_rows(tmp_path / "in/b.csv", 2)
    with pytest.raises(RunError, match="ZeroDivisionError"):
        score(observer=During("score", lambda: 1 / 0))
    assert score() == {"scored": ["a.csv"], "unchanged": ["b.csv"]}


@pytest.mark.parametrize("moment", ["settling", "score", "publish"])
def test_a_batch_that_grows_is_left_for_the_next_run(tmp_path, score, monkeypatch, moment):
    def grow(*_):
        write_rows(tmp_path / "in/mon.csv", 1, count=90)

    write_rows(tmp_path / "in/mon.csv", 1, count=30)
    with monkeypatch.context() as patch:
        if moment == "settling":
            patch.setattr(batches, "sleep", grow)
        assert score(observer=During(moment, grow)) == {"waiting": ["mon.csv"]}
    assert not (tmp_path / "out/mon").exists()
    assert score() == {"scored": ["mon.csv"]}
    assert assigned(tmp_path / "out/mon") == expected(1, count=90)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_stalled_copy_is_seen_by_its_open_file(tmp_path, score):
    if not arrival.tells_of_writers(str(tmp_path)):
        pytest.skip("this file system does not tell who has a file open")
    with write_rows(tmp_path / "in/mon.csv", 1).open("a"):
        assert score() == {"waiting": ["mon.csv"]}
    assert score() == {"scored": ["mon.csv"]}


def test_a_store_with_gaps_waits_until_it_is_whole_or_long_still(tmp_path, score, monkeypatch):
    whole, pattern = tmp_path / "whole.zarr", f"test.path={tmp_path}/in/*.zarr"
    group = zarr.open_group(whole, mode="w")
    for name in "xy":
        group.create_array(name, data=rows(1)[name].to_numpy(), chunks=(20,))
    shutil.copytree(whole, tmp_path / "in/mon.zarr", ignore=shutil.ignore_patterns("2"))
    assert score(pattern) == {"waiting": ["mon.zarr"]}
    shutil.copytree(whole, tmp_path / "in/mon.zarr", dirs_exist_ok=True)
    assert score(pattern) == {"scored": ["mon.zarr"]}
    assert assigned(tmp_path / "out/mon") == expected(1)

    zarr.open_array(tmp_path / "in/mon.zarr/y")[:20] = 0  # a true run of zeros, which Zarr does not store
    assert score(pattern) == {"waiting": ["mon.zarr"]}
    monkeypatch.setattr(arrival, "GAP_SECONDS", 0)
    assert score(pattern) == {"scored": ["mon.zarr"]}


def test_with_train_the_rule_is_fitted_once_and_again_when_its_data_change(tmp_path, threaded_client):
    config = training_config(
        tmp_path, test={"path": "in/*.csv", "each": True, "settle": 0}, validate={"folds": 3}, rule={"pool": "yes"}
    )
    write_rows(tmp_path / "in/mon.csv", 1)
    assert run(config, threaded_client)["scored"]
    fitted = results(tmp_path / "fitted/_training")
    assert "crossvalidation" in fitted
    write_rows(tmp_path / "in/tue.csv", 2)
    assert list(run(config, threaded_client)["scored"]) == [str(tmp_path / "in/tue.csv")]
    assert results(tmp_path / "fitted/_training") == fitted
    write_rows(tmp_path / "train.csv", 7)
    assert len(run(config, threaded_client)["scored"]) == 2
    assert assigned(tmp_path / "fitted/mon") == expected(1, training_seed=7) != expected(1)


def test_a_batch_without_labels_shows_its_drift(tmp_path, score):
    (tmp_path / "in").mkdir()
    rows(1).drop(columns="kind").to_csv(tmp_path / "in/mon.csv", index=False)
    score()
    found = results(tmp_path / "out/mon")
    assert found["test"]["shares"] == pytest.approx(np.bincount(expected(1), minlength=4) / 60)
    assert found["training"]["shares"] == pytest.approx(np.bincount(expected(0), minlength=4) / 60)
    assert (
        f"| Share of ` <b> ` | {expected(1).count(0) / 60:.4f} | {expected(0).count(0) / 60:.4f} |"
        in pages(found)["drift"]
    )


def test_batches_on_an_object_store(tmp_path, score, s3_bucket, threaded_client):
    places = f"test.path={s3_bucket}/in/*.csv", f"output.path={s3_bucket}/out"
    rows(1).to_csv(f"{s3_bucket}/in/mon.csv", index=False)
    assert score(*places, client=threaded_client) == {"scored": ["mon.csv"]}
    assert score(*places) == {"unchanged": ["mon.csv"]}
    rows(2).to_csv(f"{s3_bucket}/in/mon.csv", index=False)
    with pytest.raises(InputError, match="overwrite"):
        score(*places)
    assert score(*places, "output.overwrite=true") == {"scored": ["mon.csv"]}
    assert zarr.open_array(f"{s3_bucket}/out/mon/test.zarr/into", mode="r")[:].tolist() == expected(2)


def test_outputs_are_not_taken_for_batches(tmp_path, score):
    write_rows(tmp_path / "in/mon.csv", 1)
    everything = f"test.path={tmp_path}/*/**/*.csv", "output.tables=csv"
    assert score(*everything) == {"scored": ["mon.csv"]}
    assert score(*everything) == {"unchanged": ["mon.csv"]}


@pytest.mark.parametrize(
    ("pattern", "path", "name"),
    [
        ("/in/*.csv", "/in/2026-01-05.csv", "2026-01-05"),
        ("/in/day*.csv.gz", "/in/day1.csv.gz", "day1"),
        ("/in/*", "/in/a.csv", "a.csv"),
        ("/a[[]1]/*.zarr/", "/a[1]/b.zarr", "b"),
        ("s3://bucket/in/*.parquet", "s3://bucket/in/b.parquet", "b"),
        ("/in/only.csv", "/in/only.csv", "only"),
    ],
)
def test_plain_names_stay(pattern, path, name):
    assert output_name(path, pattern) == name


def test_other_names_are_safe_and_distinct():
    batches = ["a/b", "a-b", "a b", "a_b", "..", "_training", "é", "è", "x" * 300, "x" * 301, "a\nb", "\udcff", "a."]
    names = [output_name(f"/in/{batch}.csv", "/in/**/*.csv") for batch in [*batches, "results.json"]]
    assert len(set(names)) == len(names)
    assert all(
        name.isascii() and name[0].isalnum() and len(name) <= 101 and not set(name) & set("/ \n") for name in names
    )
    assert "results.json" not in names
