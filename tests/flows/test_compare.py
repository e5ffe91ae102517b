"""`discrim compare`, and `discrim show` on a folder of runs."""

import csv
import io
import shutil

import numpy as np
import pytest
from commands import discrim
from scipy.stats import binomtest
from support import ROOT, clusters

from discrim_core import InputError
from discrim_core.job import pairing
from discrim_core.job.runs import compare_runs
from discrim_core.report.comparison import comparison

X, Y = clusters(1, n=300)
FREQ = np.arange(300) % 3 + 1


def lines(*outputs):
    return list(csv.DictReader(io.StringIO(comparison(compare_runs([str(out.path) for out in outputs]), "csv"))))


def mcnemar(first, second, store, freq=1):
    was_right, is_right = (out.scores(store, "into") == Y for out in (first, second))
    gained, lost = np.sum(freq * (is_right & ~was_right)), np.sum(freq * (was_right & ~is_right))
    return binomtest(gained, gained + lost).pvalue


@pytest.mark.parametrize("store", ["test", "crossvalidation"])
def test_runs_on_the_same_rows_get_mcnemar_s_test(jobs, monkeypatch, store):
    monkeypatch.setattr(pairing, "BLOCK_ROWS", 100)
    test = jobs.table(X + 0.2, Y, freq=FREQ) if store == "test" else None
    first, second = (
        jobs.fit(X, Y, columns={"freq": FREQ}, folds=5, test=test, rule={"pool": pool}, chunk_rows=rows)
        for pool, rows in ((True, 64), (False, 41))
    )
    one, other, again = lines(first, second, first)
    assert (one["p_value"], again["p_value"]) == ("", "1.0")
    assert float(other["p_value"]) == pytest.approx(mcnemar(first, second, store, FREQ))
    assert (other["source"], other["rule"]) == (store, "Quadratic")
    assert float(other["error"]) == second[store]["error_count"]["total"]
    assert float(other["auc"]) == second[store]["roc"]["mean_auc"]


def test_other_rows_get_no_test(jobs):
    first = jobs.fit(X, Y, folds=5, columns={"id": np.arange(300)})
    swapped = np.arange(300)
    swapped[Y == 0] = swapped[Y == 0][::-1]
    others = [
        jobs.fit(X + np.random.default_rng(0).normal(size=X.shape), Y, folds=5),  # the labels alone are the same
        jobs.fit(X[swapped], Y, folds=5, columns={"id": swapped}),
        jobs.fit(X[:-1], Y[:-1], folds=5),
        jobs.run(train=first["run"]["config"]["train"] | {"where": "x1 > -2"}, validate={"folds": 5}),
        jobs.fit(X, Y),
    ]
    assert [line["p_value"] for line in lines(first, *others)] == [""] * 6


def test_by_values_are_taken_together(jobs):
    apart = jobs.fit(X, Y, folds=5, rule={"priors": "proportional"}, columns={"by": np.arange(300) % 3 == 0})
    train = {"path": apart["run"]["config"]["train"]["path"], "class": "y", "drop": ["by"]}
    plain = jobs.run(train=train, validate={"folds": 5})
    _, line = lines(plain, apart)
    assert float(line["error"]) == pytest.approx(np.mean(apart.scores("crossvalidation", "into") != Y))
    assert float(line["error_low"]) < float(line["error"]) < float(line["error_high"])
    assert float(line["p_value"]) == pytest.approx(mcnemar(plain, apart, "crossvalidation"))


@pytest.mark.parametrize("number", [1, 2])
def test_the_results_of_earlier_releases(tmp_path, number):
    shutil.unpack_archive(ROOT / f"tests/formats/format-{number}.zip", tmp_path)
    runs = compare_runs([str(tmp_path)])
    assert len(runs) == number + 1
    for run in runs:
        low, high = run.figures.interval
        assert low <= run.figures.error < high
        assert run.name in comparison(runs)


def test_a_damaged_store_costs_the_test_alone(jobs):
    first, second = (jobs.fit(X, Y, folds=5) for _ in range(2))
    shutil.rmtree(second.path / "crossvalidation.zarr/into/c")
    assert "missing or damaged" in compare_runs([str(first.path), str(second.path)])[1].why_unpaired
    with pytest.raises(InputError, match="holds no results"):
        compare_runs([str(first.path), str(jobs.folder / "absent")])


def test_the_commands_and_their_forms(jobs):
    model = str(jobs.fit(X, Y).path / "model.zarr")
    test = {"path": jobs.table(X, Y)}
    folder = jobs.folder / "runs"
    for name, priors in (("=a_b|c", "equal"), ("plain", "proportional")):
        jobs.run(model=model, test=test, rule={"priors": priors}, output={"path": str(folder / name)})
    runs = compare_runs([str(folder)])
    assert discrim("show", folder).stdout.strip() == comparison(runs)
    assert "\n'=a_b|c," in discrim("compare", folder, "--format", "csv").stdout
    assert r"| =a\_b\|c | " in comparison(runs, "markdown")
    assert r"=a\_b\textbar{}c & " in comparison(runs, "latex")
