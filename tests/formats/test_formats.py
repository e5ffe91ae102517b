"""Outputs that earlier releases wrote still open whole. The samples beside this file are never regenerated.

Each archive holds rows.csv, and the outputs of some jobs that fitted and scored it:

    format-1   normal     a normal-theory rule with by, freq and weight
               knn        a neighbour rule
    format-2   pooled     a shrunk linear rule with by, freq, weight, a derived column and costs
               wide       a blended rule that holds its rows
               selected   a quadratic rule with other variables for each by value
    format-3   steps      categories, powers and means, with reasons
               marginal   a quadratic rule that scores incomplete rows, with a kept column
               subclasses a mixture
               knn        a neighbour rule with steps
               image      the map of scene.tif, whose score store has format 2
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from discrim_core import InputError, load_model
from discrim_core.io.stores.results import read_results
from discrim_core.report.listing import listing
from discrim_core.report.page import page


@pytest.fixture
def sample(number, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(f"format-{number}.zip"), tmp_path / "sample")
    return tmp_path / "sample"


def keys(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(keys(inner, f"{path}.{key}") for key, inner in value.items()))
    return {path}.union(*(keys(inner, path) for inner in value)) if isinstance(value, list) else {path}


def model_attributes(output):
    return json.loads((output / "model.zarr/zarr.json").read_text())["attributes"]


SAMPLES = {1: ["normal", "knn"], 2: ["pooled", "wide", "selected"], 3: ["steps", "marginal", "subclasses", "knn"]}


@pytest.mark.parametrize(("number", "name"), [(number, name) for number in SAMPLES for name in SAMPLES[number]])
def test_a_stored_output_opens_and_scores_as_it_did(sample, jobs, number, name):
    output, rows = sample / name, pd.read_csv(sample / "rows.csv")
    stored, results = xarray.open_zarr(output / "test.zarr"), read_results(str(output))
    assert_allclose(load_model(output / "model.zarr").predict_proba(rows), stored["posterior"], atol=1e-12)
    again = jobs.run(model=str(output / "model.zarr"), test={"path": str(sample / "rows.csv")})
    assert_array_equal(again.scores("test", "into"), stored["into"])
    assert "Error Count Estimates" in listing(results)
    assert "<svg" in page(results)

    config = results["run"]["config"]
    config["train"]["path"] = config["test"]["path"] = str(sample / "rows.csv")
    del config["output"]["path"]
    fresh = jobs.run(**config)
    assert keys(results) - keys(fresh) == set()

    # The same job still writes the same format, which the release that made the sample can read.
    before, now = model_attributes(output), model_attributes(fresh.path)
    assert now["format"] == before["format"] == number
    assert now["columns"] == before["columns"]
    assert [rule["settings"] for rule in now["rules"]] == [rule["settings"] for rule in before["rules"]]


@pytest.mark.parametrize("number", [3])
def test_a_stored_map_opens_and_is_drawn_again(sample, jobs):
    stored = xarray.open_zarr(sample / "image/test.zarr")
    again = jobs.run(model=str(sample / "image/model.zarr"), test={"path": str(sample / "scene.tif")})
    xarray.testing.assert_allclose(xarray.open_zarr(again.path / "test.zarr"), stored)
    assert again.scores("test", "into").shape == stored["into"].shape == (12, 16)
    assert '<img class="map"' in page(read_results(str(sample / "image")))


@pytest.mark.parametrize("number", [1])
def test_a_newer_format_says_so(sample):
    for path, holder, read in [
        (sample / "knn/model.zarr/zarr.json", lambda stored: stored["attributes"], load_model),
        (sample / "knn/results.json", lambda stored: stored, read_results),
    ]:
        stored = json.loads(path.read_text())
        holder(stored)["format"] = 99
        path.write_text(json.dumps(stored))
        with pytest.raises(InputError, match="format 99, from a newer discrim"):
            read(str(path.parent))


@pytest.mark.parametrize(
    ("number", "name", "chunk"),
    [
        (1, "knn", "cross/c/0/0/0"),
        (1, "knn", "training/x/c/0/0"),
        (2, "pooled", "pooled_cross/c/0/0/0"),
        (2, "wide", "held_x/c/0/0"),
        (3, "steps", "cross/c/0/0/0"),
    ],
)
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"?" + path.read_bytes()[1:])])
def test_a_damaged_model_is_refused(sample, name, chunk, damage):
    damage(sample / name / "model.zarr" / chunk)
    with pytest.raises(InputError, match=chunk.partition("/")[0]):
        load_model(sample / name / "model.zarr").predict_proba(pd.read_csv(sample / "rows.csv"))
