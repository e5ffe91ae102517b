"""Whole jobs over random chunkings, priors, thresholds and weights, against plain refits."""

from collections import Counter

import numpy as np
import pytest
import reference
import xarray
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from support import Jobs, clusters

from discrim_core import DiscriminantClassifier, load_model

RULES = {
    "linear": {"pool": True},
    "quadratic": {"pool": False},
    "knn": {"method": "knn", "k": 4},
    "uniform": {"method": "kernel", "kernel": "uniform", "r": 1.5, "pool": False},
    "normal kernel": {"method": "kernel", "kernel": "normal", "metric": "diagonal"},
}
each_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def same(found, expected, where="results"):
    if isinstance(expected, dict):
        for key in expected.keys() - {"run", "rows", "scored", "columns", "mistakes", "sample", "notes"}:
            same(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for one, other in zip(found, expected, strict=True):
            same(one, other, where)
    else:
        assert found == (pytest.approx(expected, rel=1e-8, abs=1e-10) if isinstance(expected, float) else expected), (
            where
        )


@each_rule
@pytest.mark.parametrize(("seed", "folds"), [(0, "loo"), (1, 4)])
def test_every_output_equals_the_direct_computation(jobs, either_loops, rule, seed, folds):
    rng = np.random.default_rng([seed, len(str(rule))])
    (x, y), z = clusters(seed), clusters(9, n=30)[0]
    weight, priors, threshold = rng.choice([0, 0.5, 1, 2.5], len(x)), rng.uniform(1, 3, 3), rng.uniform(0.4, 0.7)
    keys = rule | {"priors": dict(enumerate(priors)), "threshold": threshold}
    chunk_rows, priors = int(rng.integers(7, 40)), priors / priors.sum()
    out = jobs.fit(
        x,
        y,
        columns={"weight": weight},
        rule=keys,
        test=z,
        folds=folds,
        chunk_rows=chunk_rows,
        output={"densities": True},
    )
    whole = reference.Rule(x, y, 3, weight, **rule)
    if folds == "loo":
        validated = reference.leave_one_out(x, y, 3, weight, **rule)
    else:
        validated = reference.by_folds(x, y, 3, out.scores("crossvalidation", "fold"), weight, **rule)

    for name, log_density in [
        ("resubstitution", whole.log_densities(x)),
        ("crossvalidation", validated),
        ("test", whole.log_densities(z)),
    ]:
        posterior = reference.posteriors(log_density, priors)
        into = reference.verdicts(posterior, threshold)
        assert_allclose(out.scores(name, "log_density"), log_density, atol=1e-8)
        assert_allclose(out.scores(name), posterior, atol=1e-10)
        assert_array_equal(out.scores(name, "into"), into)
        kept = np.nan_to_num(posterior) * (into[:, None] == np.arange(3))
        errors = out[name]["posterior_error"]
        assert_allclose(errors["unstratified"]["by_group"], 1 - kept.mean(axis=0) / priors, atol=1e-10)
        if name == "test":
            assert out[name]["confusion"] is errors["stratified"] is None
            continue
        assert out[name]["confusion"] == reference.confusion(y, into, 3).tolist()
        assert out[name]["error_count"]["total"] == pytest.approx(
            priors @ [np.mean(into[y == t] != t) for t in range(3)]
        )
        stratified = 1 - sum(priors[u] * kept[y == u].mean(axis=0) for u in range(3)) / priors
        assert_allclose(errors["stratified"]["by_group"], stratified, atol=1e-10)
    assert_allclose(load_model(out.path / "model.zarr").predict_proba(z), out.scores("test"), atol=1e-12)


@each_rule
def test_freq_equals_the_rows_written_out(jobs, rule):
    x, y = clusters(2, n=60)
    freq = np.random.default_rng(0).choice([np.nan, -1, 0.9, 1, 1, 2.7, 3, 6], len(x))
    times = np.nan_to_num(freq).clip(0).astype(int)
    rule = rule | {"priors": "proportional"}
    counted = jobs.fit(x, y, columns={"freq": freq}, rule=rule, folds="loo", chunk_rows=17)
    written = jobs.fit(x.repeat(times, 0), y.repeat(times), rule=rule, folds="loo")
    same(counted, written)
    assert_allclose(counted.scores("crossvalidation").repeat(times, 0), written.scores("crossvalidation"), atol=1e-10)
    assert (counted.scores("crossvalidation", "into")[times == 0] == -2).all()


@pytest.mark.parametrize("rule", [RULES["quadratic"], RULES["knn"]], ids=["quadratic", "knn"])
@pytest.mark.parametrize("folds", ["loo", 3])
def test_missing_values(jobs, rule, folds):
    x, y = clusters(3)
    labels, holed = y.astype(str).astype(object), x.copy()
    labels[[0, 1, 2]], holed[[3, 4], [0, 2]] = [None, "NA", "."], np.nan
    out = jobs.fit(holed, labels, rule=rule, folds=folds, chunk_rows=4)
    assert out["groups"] == ["0", "1", "2"]
    assert out["rows"] == {"read": 90, "used": 85}
    expected = reference.posteriors(reference.Rule(x[5:], y[5:], 3, **rule).log_densities(x[:3]))
    for name in ("resubstitution", "crossvalidation"):
        assert_allclose(out.scores(name)[:3], expected, atol=1e-10)
        assert np.isnan(out.scores(name)[3:5]).all()
        assert out.scores(name, "into")[3:5].tolist() == [-2, -2]
        assert np.sum(out[name]["confusion"]) == 85
    clean = jobs.fit(x[5:], y[5:], rule=rule, folds=folds)
    assert_allclose(out.scores("crossvalidation")[5:], clean.scores("crossvalidation"), atol=1e-12)
    if folds != "loo":
        assert (
            out.scores("crossvalidation", "fold").tolist()
            == [-1] * 5 + clean.scores("crossvalidation", "fold").tolist()
        )


def test_folds_are_balanced_and_depend_on_the_seed_and_labels_alone(jobs, either_loops):
    x, y = clusters(4, n=700, g=5)
    first, rechunked, reseeded = (
        jobs.fit(x, y, folds=7, chunk_rows=rows, validate={"seed": seed})
        for rows, seed in [(None, 1), (13, 1), (None, 2)]
    )
    fold = first.scores("crossvalidation", "fold")
    assert_array_equal(rechunked.scores("crossvalidation", "fold"), fold)
    assert 0.05 < np.mean(reseeded.scores("crossvalidation", "fold") == fold) < 0.25
    assert 0.05 < np.mean(fold[y == 0][1:] == fold[y == 0][:-1]) < 0.25  # not dealt in turn
    assert max(np.ptp(np.bincount(fold[rows])) for rows in [*(y == t for t in range(5)), slice(None)]) <= 1
    assert_allclose(DiscriminantClassifier().cross_val_posterior(x, y, 7, seed=1), first.scores("crossvalidation"))
    wrong = first.scores("crossvalidation", "into") != y
    errors = [np.mean([wrong[(fold == f) & (y == t)].mean() for t in range(5)]) for f in range(7)]
    assert_allclose(first["crossvalidation"]["folds"]["error"], errors)
    assert first["crossvalidation"]["folds"]["sd"] == pytest.approx(np.std(errors, ddof=1))


def test_a_fold_column_and_a_group_absent_from_a_training_part(jobs):
    x, y = clusters(5)
    site = np.where(y == 2, 10, np.array([2, 10, 33])[np.arange(90) % 3])
    out = jobs.fit(x, y, columns={"site": site}, folds={"column": "site"}, chunk_rows=11)
    assert out["variables"] == ["x1", "x2", "x3"]
    assert_array_equal(out.scores("crossvalidation", "fold"), np.searchsorted([2, 10, 33], site))
    assert_allclose(out.scores("crossvalidation"), reference.posteriors(reference.by_folds(x, y, 3, site)), atol=1e-12)
    assert "'2' lies wholly in one fold" in out["warnings"][0]


@pytest.mark.parametrize("config", [{"folds": 3}, {"folds": 20}, {"folds": "loo"}])
def test_the_variables_are_read_twice(jobs, monkeypatch, config):
    from discrim_core.io.readers.parquet.in_place import ParquetTable

    def counting(table, columns, start, stop):
        reads.update(range(start, stop))
        return numbers(table, columns, start, stop)

    reads, numbers = Counter(), ParquetTable.numbers
    monkeypatch.setattr("discrim_core.io.readers.parquet.source.screen", lambda *arguments: None)  # the first rows
    monkeypatch.setattr(ParquetTable, "numbers", counting)
    jobs.fit(*clusters(6), chunk_rows=8, **config)
    assert reads == dict.fromkeys(range(90), 2)


def test_the_tie_neutral_figure_exposes_noise(jobs):
    x, y = np.random.default_rng(0).normal(size=(400, 2)), np.arange(400) % 2
    out = jobs.fit(x, y, rule={"method": "knn", "k": 2}, folds="loo")
    validated = out["crossvalidation"]
    neutral = reference.posteriors(reference.leave_one_out(x, y, 2, tie_neutral=True, method="knn", k=2))
    assert validated["tie_neutral"]["confusion"] == reference.confusion(y, reference.verdicts(neutral), 2).tolist()
    assert validated["error_count"]["total"] == pytest.approx(0.25, abs=0.06)
    assert validated["tie_neutral"]["error_count"]["total"] == pytest.approx(0.75, abs=0.06)
    assert "tie-neutral" in out["warnings"][0]


def test_test_data_with_an_unknown_label_and_a_lacking_group(jobs):
    x, y = clusters(7)
    labels = np.where(y == 2, 9, y)
    test = jobs.table(np.empty((90, 0)), labels, X3=x[:, 2], x1=x[:, 0], x2=x[:, 1], id=[f"{i:03}" for i in range(90)])
    out = jobs.fit(x, y, columns={"id": np.arange(90)}, test=test, rule={"priors": {0: 1, 1: 3, 2: 4}}, chunk_rows=25)
    into, rates = out.scores("resubstitution", "into"), out["resubstitution"]["error_count"]["by_group"]
    low, high = out["test"]["error_count"].pop("interval")
    assert low < out["test"]["error_count"]["total"] < high
    assert out["test"]["error_count"] == {
        "by_group": [*rates[:2], None],
        "total": pytest.approx((rates[0] + 3 * rates[1]) / 4),
        "standard_error": pytest.approx(
            np.sqrt(sum(q**2 * rates[t] * (1 - rates[t]) / np.sum(y == t) for t, q in enumerate([0.25, 0.75])))
        ),
    }
    assert out["test"]["unknown"]["labels"] == ["9"]
    assert out["test"]["unknown"]["confusion"] == [np.bincount(into[y == 2], minlength=4).tolist()]
    store = xarray.open_zarr(out.path / "test.zarr")
    assert store["posterior"].dims == ("row", "group")
    assert store["group"].values.tolist() == ["0", "1", "2"]
    assert store["id_id"].values.tolist() == [f"{i:03}" for i in range(90)]
    assert_array_equal(store["into"].values, into, strict=True)
    worst = max(np.flatnonzero(into != y), key=out.scores("resubstitution").max(axis=1).__getitem__)
    assert out["resubstitution"]["mistakes"][0]["id"] == {"id": worst}


@pytest.mark.parametrize("folds", ["loo", 5])
def test_each_candidate_equals_its_own_run(jobs, folds):
    x, y = clusters(8)
    x = x.round()
    grid = [
        {"pool": ["yes", "no", True], "threshold": [0, 0.6]},
        {"method": "knn", "k": [1, 2, 7], "priors": "proportional"},
        {"method": "kernel", "r": [1, 2], "k": 3},
    ]
    rules = [{"pool": pool, "threshold": threshold} for pool in ("yes", "no") for threshold in (0, 0.6)]
    rules += [{"method": "knn", "k": k, "priors": "proportional"} for k in (1, 2, 7)]
    rules += [{"method": "kernel", "r": r} for r in (1, 2)]
    out = jobs.fit(x, y, experiment={"grid": grid}, folds=folds, chunk_rows=31)
    singles = [jobs.fit(x, y, rule=rule, folds=folds) for rule in rules]
    errors = [
        one["crossvalidation"].get("tie_neutral", one["crossvalidation"])["error_count"]["total"] for one in singles
    ]
    assert_allclose([candidate["error"] for candidate in out["experiment"]["candidates"]], errors, atol=1e-14)
    assert out["experiment"]["best"] == np.argmin(np.round(errors, 12))
    same(out, singles[out["experiment"]["best"]])


@pytest.mark.parametrize("rule", [{"pool": "test"}, RULES["knn"]], ids=["normal", "knn"])
def test_each_by_value_equals_its_own_run(jobs, rule):
    x, y = clusters(9, n=200)
    by = np.random.default_rng(0).choice(np.array(["10", "9", None]), 200)
    by[(by == "9") & (y == 1)], by[:2] = "10", "77"  # one value lacks a group, and one is too thin
    new_by = np.where(np.arange(200) == 5, "404", by)
    test = jobs.table(x + 0.1, by=new_by)
    out = jobs.fit(x, y, columns={"by": by}, rule=rule, folds=4, test=test, chunk_rows=23, output={"canonical": True})
    analyses = out["by"]["analyses"]
    assert [analysis["value"] for analysis in analyses] == [[None], ["9"], ["10"], ["77"]]
    assert "skipped" in analyses[3]
    assert out.scores("test", "into")[[0, 1, 5]].tolist() == [-2, -2, -2]
    for analysis in analyses[:3]:
        rows, new_rows = by == analysis["value"][0], new_by == analysis["value"][0]
        alone = jobs.fit(x[rows], y[rows], rule=rule, folds=4, test=x[new_rows] + 0.1)
        same(analysis, alone)
        columns = [int(label) for label in alone["groups"]]
        assert_allclose(out.scores("crossvalidation")[rows][:, columns], alone.scores("crossvalidation"), atol=1e-12)
        assert_array_equal(out.scores("test", "into")[new_rows], np.array([*columns, -1])[alone.scores("test", "into")])
    again = jobs.run(model=str(out.path / "model.zarr"), test={"path": test})
    assert_allclose(again.scores("test"), out.scores("test"), atol=1e-12)
    assert_allclose(load_model(out.path / "model.zarr").predict_proba(x + 0.1, by={"by": new_by}), out.scores("test"))


def test_a_saved_model_takes_other_priors_and_a_threshold(jobs):
    x, y = clusters(10)
    changes, fitted = (
        {"priors": {0: 5, 1: 1, 2: 1}, "threshold": 0.8},
        jobs.fit(x, y, rule={"pool": False}, folds="loo"),
    )
    scored = jobs.run(model=str(fitted.path / "model.zarr"), test={"path": jobs.table(x, y)}, rule=changes)
    same(scored["test"], jobs.fit(x, y, rule={"pool": False, **changes})["resubstitution"])
    assert scored["training"]["shares"] == fitted["crossvalidation"]["shares"]


def test_undefined_tables_are_null_with_a_reason(jobs):
    x, y = clusters(11)
    out = jobs.fit(np.column_stack([x, x[:, 0] + y]), y, output={"canonical": True})
    assert out["manova"] is out["canonical"] is None
    assert "rank 3 of 4" in out["undefined"]["manova"]
    assert "'x4'" in out["warnings"][0]
    assert np.isnan(out.scores("resubstitution", "canonical")).all()


def test_worker_processes_give_the_threads_answer(jobs, tmp_path_factory):
    x, y = clusters(12, n=3000)
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster, Client(cluster) as client:
        apart = Jobs(tmp_path_factory.mktemp("processes"), client)
        for rule in (RULES["quadratic"], RULES["knn"]):
            found, expected = (
                apart.fit(x, y, rule=rule, folds=5, chunk_rows=170),
                jobs.fit(x, y, rule=rule, folds=5),
            )
            same(found, expected)
            assert found["sample"] == expected["sample"]
            assert_allclose(found.scores("crossvalidation"), expected.scores("crossvalidation"), atol=1e-12)
