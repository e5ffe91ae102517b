"""Each example in configs/ gives the posteriors of the plain reference."""

import shutil

import numpy as np
import pandas as pd
import plain_steps
import pytest
import reference
import zarr
from numpy.testing import assert_allclose
from support import ROOT

from discrim_core import run

IRIS = pd.read_csv(ROOT / "configs/data/iris.csv")
NEW_IRIS = pd.read_csv(ROOT / "configs/data/iris-new.csv")
WINE = pd.read_csv(ROOT / "configs/data/wine.csv")


@pytest.fixture
def example(tmp_path, threaded_client):
    """Runs a config, and returns its results and one of its score stores."""
    shutil.copytree(ROOT / "configs", tmp_path / "configs")

    def run_example(name, store):
        results = run(tmp_path / "configs" / f"{name}.yaml", threaded_client)
        assert results["warnings"] == []
        assert (tmp_path / "out" / name / "report.html").stat().st_size > 10_000
        return results, zarr.open_group(tmp_path / "out" / name / f"{store}.zarr", mode="r")

    return run_example


def arrays(frame, results):
    y = [results["groups"].index(str(label)) for label in frame[results["columns"]["class"]]]
    return frame[results["variables"]].to_numpy(float), np.array(y)


def test_iris_and_its_saved_model(example):
    results, scores = example("iris", "test")
    new = NEW_IRIS[results["variables"]].to_numpy()
    expected = reference.posteriors(reference.Rule(*arrays(IRIS, results), 3).log_densities(new))
    assert_allclose(scores["posterior"][...], expected, atol=1e-10)
    assert_allclose(example("score", "test")[1]["into"][...], reference.verdicts(expected, threshold=0.9))


def test_kernel(example):
    results, scores = example("kernel", "crossvalidation")
    expected = reference.leave_one_out(*arrays(IRIS, results), 3, method="kernel", kernel="normal", pool=False)
    assert_allclose(scores["log_density"][...], expected, rtol=1e-8)


def test_knn(example):
    results, scores = example("knn", "crossvalidation")
    x, y = arrays(WINE, results)
    expected = reference.posteriors(reference.leave_one_out(x, y, 3, method="knn", k=5), np.bincount(y))
    assert_allclose(scores["posterior"][...], expected, atol=1e-10)


def test_crossvalidation(example):
    results, scores = example("crossvalidation", "crossvalidation")
    x, y = arrays(WINE, results)
    expected = reference.posteriors(reference.by_folds(x, y, 3, scores["fold"][...], pool=False), np.bincount(y))
    assert_allclose(scores["posterior"][...], expected, atol=1e-8)


def test_experiment(example):
    results, scores = example("experiment", "crossvalidation")
    x, y = arrays(WINE, results)
    candidates = [
        *({"pool": pool} for pool in (True, False)),
        *(
            {"method": "kernel", "kernel": "normal", "pool": pool, "r": r}
            for pool in (True, False)
            for r in (None, 1.5)
        ),
        *({"method": "knn", "k": k} for k in (1, 5, 9, 15)),
    ]
    errors = []
    for keys in candidates:
        posteriors = reference.posteriors(reference.by_folds(x, y, 3, scores["fold"][...], **keys), np.bincount(y))
        errors.append(np.mean(reference.verdicts(posteriors) != y))
    assert_allclose([candidate["error"] for candidate in results["experiment"]["candidates"]], errors)
    assert results["experiment"]["best"] == np.argmin(errors)


def test_selection(example):
    results, scores = example("selection", "resubstitution")
    x, y = arrays(WINE, results)
    assert [step["variable"] for step in results["selection"]["steps"]][:2] == ["flavanoids", "color_intensity"]
    expected = reference.posteriors(reference.Rule(x, y, 3).log_densities(x), np.bincount(y))
    assert_allclose(scores["posterior"][...], expected, atol=1e-10)
    assert len(results["experiment"]["nested"]["winners"]) == 10


def test_loans(example):
    _, scores = example("loans", "test")
    loans, new = (pd.read_csv(ROOT / f"configs/data/{name}.csv", index_col="loan") for name in ("loans", "applicants"))
    y = (loans.pop("outcome") == "repaid").to_numpy(int)
    levels = {name: sorted(loans[name].dropna().unique()) for name in ("job", "home", "arrears")}
    x, z, w = plain_steps.dummies(loans, levels), plain_steps.dummies(new, levels), np.ones(len(y))
    powers = plain_steps.powers_of(x, w)
    expected = plain_steps.log_densities(plain_steps.powered(x, powers), y, w, plain_steps.powered(z, powers), "mean")
    assert_allclose(scores["posterior"][...], reference.posteriors(expected), atol=1e-9)
