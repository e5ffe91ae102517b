"""Regularized rules, wide data and compact models, as whole jobs."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import reference
import zarr
from numpy.testing import assert_allclose
from support import ROOT, clusters

from discrim_core import InputError, limits, load_model, run
from discrim_core.model.extent import Extent, choose_form
from discrim_core.report.listing import listing
from discrim_core.stats.accumulator import Form
from discrim_core.stats.methods.settings import NormalSettings

TALL = {"n": 60, "p": 5}
WIDE = {"n": 30, "p": 45, "spread": 0.2}


def stored(output):
    return zarr.open_group(output.path / "model.zarr", mode="r")


def expected(x, y, new, **keys):
    return reference.posteriors(reference.Rule(x, y, 3, **keys).log_densities(new))


@pytest.mark.parametrize(
    ("shape", "rule", "array"),
    [
        (TALL, {"shrinkage": "auto"}, "pooled_cross"),
        (TALL, {"pool": 0.4}, "cross"),
        (WIDE, {"shrinkage": 0.3, "target": "identity"}, "held_x"),
        (WIDE, {"pool": 0.4, "shrinkage": "auto"}, "held_x"),
    ],
)
def test_folds_and_the_saved_model_follow_the_formulas(jobs, shape, rule, array):
    x, y = clusters(1, **shape)
    new = x + np.random.default_rng(0).normal(size=x.shape) / 2
    output = jobs.fit(x, y, rule=rule, folds=3, test=new, chunk_rows=7)
    by_folds = reference.by_folds(x, y, 3, output.scores("crossvalidation", "fold"), **rule)
    assert_allclose(output.scores("crossvalidation"), reference.posteriors(by_folds), atol=1e-9)
    assert_allclose(output.scores("test"), expected(x, y, new, **rule), atol=1e-9)
    assert_allclose(output["rule"]["shrinkage"], list(reference.Rule(x, y, 3, **rule).shrinkage.values()))

    assert stored(output).attrs["format"] == 2
    assert {"cross", "pooled_cross", "held_x"} & set(stored(output).array_keys()) == {array}
    assert_allclose(load_model(output.path / "model.zarr").predict_proba(new), output.scores("test"), atol=1e-12)


@pytest.mark.parametrize("shape", [TALL, WIDE | {"p": 70}])
def test_each_by_value_has_its_own_shrinkage_and_true_refits(jobs, shape):
    parts = [clusters(seed, **shape) for seed in (1, 2)]
    x, y = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    by = np.repeat(["a", "b"], shape["n"])
    output = jobs.fit(x, y, columns={"by": by}, rule={"shrinkage": "auto"}, folds="loo", chunk_rows=25)
    refits = np.concatenate([reference.leave_one_out(*part, 3, shrinkage="auto") for part in parts])
    assert_allclose(output.scores("crossvalidation"), reference.posteriors(refits), atol=1e-9)
    again = load_model(output.path / "model.zarr").predict_proba(x, {"by": by})
    assert_allclose(again, output.scores("resubstitution"), atol=1e-12)
    assert any("biased" in warning for warning in output["warnings"]) == (shape is not TALL)


def test_a_grid_gives_each_candidate_its_own_error(jobs):
    x, y = clusters(2, **WIDE)
    grid = {"pool": [0, 0.5, 1], "shrinkage": [0.01, 1]}
    output = jobs.fit(x, y, folds=3, experiment={"grid": grid})
    fold = output.scores("crossvalidation", "fold")
    errors = []
    for pool in grid["pool"]:
        for shrinkage in grid["shrinkage"]:
            into = reference.by_folds(x, y, 3, fold, pool=pool, shrinkage=shrinkage).argmax(axis=1)
            errors.append(np.mean([np.mean(into[y == t] != t) for t in range(3)]))
    assert len(set(errors)) > 2
    assert_allclose([candidate["error"] for candidate in output["experiment"]["candidates"]], errors)


def test_wide_data_within_the_old_limits_still_write_format_1(jobs):
    x, y = clusters(3, **WIDE)
    output = jobs.fit(x, y)
    cross = np.array([reference.cross_of(x[y == t], np.ones(np.sum(y == t))) for t in range(3)])
    assert stored(output).attrs["format"] == 1
    assert "held_x" not in stored(output)
    assert_allclose(stored(output)["cross"], cross, atol=1e-12)
    assert_allclose(output["covariance"]["pooled"]["matrix"], cross.sum(axis=0) / 27, atol=1e-12)
    assert output["covariance"]["pooled"]["rank"] == 27
    assert output["warnings"][0].endswith("{shrinkage: [0.001, 0.01, 0.1, 0.5, auto]}.")


def test_a_linear_rule_keeps_no_group_matrices_past_the_limit(jobs, monkeypatch):
    x, y = clusters(4, n=200, p=20)
    monkeypatch.setattr(limits, "MOMENTS", 2 * 20**2)
    monkeypatch.setattr("discrim_core.job.sizing.SMALL_MOMENTS", 0)
    output = jobs.fit(x, y)
    assert "cross" not in stored(output)
    assert output["covariance"]["pooled"]["matrix"] is None
    assert output["undefined"]["covariance.pooled.matrix"]
    assert_allclose(output.scores("resubstitution"), expected(x, y, x), atol=1e-10)
    assert_allclose(output["simple"]["within_sd"][1], x[y == 1].std(axis=0, ddof=1))
    with pytest.raises(InputError, match=r"200 rows by 20 variables, in 3 groups .* the limit is"):
        jobs.fit(x, y, rule={"pool": "no"})


@pytest.mark.parametrize(
    ("extent", "keys", "matrices", "form"),
    [
        (Extent(100, 4_000, 3), {}, True, Form.ROWS_FOR_MATRICES),
        (Extent(100, 4_000, 30, 10), {}, True, Form.ROWS),
        (Extent(100, 5_001, 2), {}, True, Form.ROWS),
        (Extent(100_000, 768, 10), {}, True, Form.MATRICES),
        (Extent(100_000, 768, 10), {}, False, Form.POOLED),
        (Extent(100_000, 768, 10), {"pool": "test"}, False, Form.MATRICES),
        (Extent(100_000, 768, 1_000), {}, True, Form.POOLED),
        (Extent(100_000, 768, 1_000), {"pool": "no", "shrinkage": "auto"}, True, Form.ROWS),
    ],
)
def test_the_form_follows_the_shape(extent, keys, matrices, form):
    assert choose_form(extent, [NormalSettings(**keys)], matrices, "X") is form


def test_tall_and_wide_data_are_refused_with_their_size(jobs, tmp_path):
    group = zarr.create_group(tmp_path / "huge.zarr")
    group.create_array("x", shape=(30_000, 20_000), chunks=(100, 20_000), dtype="f4")
    group.create_array("y", data=np.arange(30_000) % 2)
    with pytest.raises(InputError, match=r"30,000 rows by 20,000 variables, .* need 3\.0 GiB .* the limit is 2 GiB"):
        jobs.run(train={"path": str(tmp_path / "huge.zarr"), "class": "y"})


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a limit on address space")
def test_memory_that_cannot_be_had_is_refused_before_the_work(tmp_path):
    group = zarr.create_group(tmp_path / "large.zarr")
    group.create_array("x", shape=(20_000, 5_000), chunks=(400, 5_000), dtype="f4")
    group.create_array("y", data=np.arange(20_000) % 10)
    config = {"train": {"path": "large.zarr", "class": "y"}, "output": {"path": "out"}, "cluster": {"workers": 1}}
    (tmp_path / "job.yaml").write_text(json.dumps(config))
    command = f"ulimit -v 3000000; exec {sys.executable} -m discrim_flows run job.yaml --no-prefect"
    done = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert "MiB of memory in one worker" in " ".join(done.stderr.split())
    assert "Traceback" not in done.stderr


def test_few_rows_for_the_variables_get_advice(jobs):
    x, y = clusters(5, n=60, p=12)
    assert jobs.fit(x, y)["warnings"] == []
    (warning,) = jobs.fit(x[:22], y[:22])["warnings"]
    assert warning.startswith("12 variables are many for the 22 rows")
    assert jobs.fit(x[:22], y[:22], rule={"shrinkage": "auto"})["warnings"] == []


def test_a_group_of_one_row_is_named(jobs):
    x, y = clusters(6)
    labels = np.where(np.arange(len(x)) == 9, "odd", y.astype(str))
    assert any(warning.startswith("Group 'odd' has only one row") for warning in jobs.fit(x, labels)["warnings"])


def test_an_overwhelming_weight_gets_a_message_in_leave_one_out(jobs):
    x, y = clusters(7)
    with pytest.raises(InputError, match=r"training row 5 has weight 1e\+17"):
        jobs.fit(x, y, columns={"weight": np.where(np.arange(len(x)) == 4, 1e17, 1)}, folds="loo")


def test_the_wide_example_runs_to_a_report(tmp_path, jobs):
    config = (ROOT / "configs/wide.yaml").read_text().replace("../out/wide", "out")
    (tmp_path / "wide.yaml").write_text(config.replace("data/", f"{(ROOT / 'configs/data').as_posix()}/"))
    results = run(str(tmp_path / "wide.yaml"), jobs.client)
    spectra = pd.read_csv(ROOT / "configs/data/spectra.csv")
    x, y = spectra.iloc[:, 2:].to_numpy(), pd.factorize(spectra["grain"])[0]
    assert results["warnings"] == []
    assert "shrinkage" in listing(results).lower()
    saved = load_model(tmp_path / "out/model.zarr")
    assert_allclose(saved.predict_proba(spectra), expected(x, y, x, shrinkage="auto"), atol=1e-9)
