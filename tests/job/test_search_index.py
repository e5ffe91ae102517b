"""Jobs whose training rows are partitioned into many blocks, against direct sums."""

import json
import shutil

import numpy as np
import pytest
import reference
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import InputError, load_model
from discrim_core.io.stores.search_index import StoredIndex

NEIGHBOURS = {"method": "knn", "k": 5}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("discrim_core.engine.index.indexing.INDEX_BLOCK_NUMBERS", 32 * 60)
    monkeypatch.setattr("discrim_core.engine.rows.layout.BLOCK_NUMBERS", 8 * 250)


@pytest.fixture
def blocks_read(monkeypatch):
    numbers = []
    read = StoredIndex.block
    monkeypatch.setattr(StoredIndex, "block", lambda index, number: numbers.append(number) or read(index, number))
    return numbers


def slanted(seed, n=700):
    """Two variables that nearly repeat each other, far from zero."""
    x, y = clusters(seed, n=n, p=2)
    return x @ [[1, 1], [0, 0.01]] + 1e4, y


def tied(seed, n=700):
    """Whole numbers, a fifth of the rows at one point."""
    rng = np.random.default_rng(seed)
    x = np.round(rng.standard_t(2, size=(n, 2)) * 3)
    x[rng.random(n) < 0.2] = 1
    return x, rng.integers(0, 3, n)


def index_sizes(output):
    return zarr.open_group(output.path / "model.zarr", mode="r")["index"].attrs["sizes"]


def assert_posteriors(output, store, log_densities):
    assert_allclose(output.scores(store), reference.posteriors(log_densities), atol=1e-7)


@pytest.mark.parametrize(
    ("data", "rule", "chunk_rows"),
    [
        (slanted, NEIGHBOURS, None),
        (tied, NEIGHBOURS, 97),
        (tied, {**NEIGHBOURS, "metric": "identity"}, None),
        (slanted, {"method": "kernel", "kernel": "normal", "r": 0.05, "pool": False}, 300),
        (slanted, {"method": "kernel", "kernel": "biweight", "pool": False}, None),
        (tied, {"method": "kernel", "kernel": "uniform", "r": 2, "metric": "identity"}, None),
    ],
)
def test_every_scheme_is_exact(jobs, data, rule, chunk_rows):
    x, y = data(1)
    z = data(2, n=60)[0]
    fold = np.arange(len(x)) % 3
    output = jobs.fit(x, y, rule=rule, folds="loo", test=z, chunk_rows=chunk_rows, validate={"resubstitution": False})
    assert len(index_sizes(output)) == 12
    assert max(index_sizes(output)) <= 60
    assert_posteriors(output, "crossvalidation", reference.leave_one_out(x, y, 3, **rule))
    assert_posteriors(output, "test", reference.Rule(x, y, 3, **rule).log_densities(z))

    output = jobs.fit(x, y, rule=rule, columns={"f": fold}, folds={"column": "f"}, chunk_rows=chunk_rows)
    assert_posteriors(output, "crossvalidation", reference.by_folds(x, y, 3, fold, **rule))


def test_an_index_changes_no_result(jobs, monkeypatch):
    """By values, freq, weights, rows with no class or a missing value, densities and an experiment."""
    x, y = tied(3, n=900)
    rng = np.random.default_rng(0)
    x[::50, 0] = np.nan
    labels = [None if i % 17 == 0 else label for i, label in enumerate(y.tolist())]
    columns = {"by": rng.integers(0, 3, 900), "freq": rng.integers(0, 4, 900), "weight": rng.integers(0, 3, 900)}
    grid = {"grid": {"k": [2, 9], "metric": ["identity", "full"]}}
    config = {"rule": NEIGHBOURS, "folds": "loo", "experiment": grid, "output": {"densities": True}}
    indexed = jobs.fit(x, labels, columns=columns, **config)
    monkeypatch.setattr("discrim_core.engine.index.indexing.MOST_VARIABLES", 0)
    plain = jobs.fit(x, labels, columns=columns, **config)

    assert len(index_sizes(indexed)) > 4
    assert not (plain.path / "model.zarr/index").exists()
    for store in ("resubstitution", "crossvalidation"):
        assert_array_equal(indexed.scores(store, "into"), plain.scores(store, "into"))
        assert_allclose(indexed.scores(store, "log_density"), plain.scores(store, "log_density"), rtol=1e-12)
    for found, expected in zip(indexed["by"]["analyses"], plain["by"]["analyses"], strict=True):
        assert found["experiment"] == expected["experiment"]
        assert found["crossvalidation"]["tie_neutral"] == expected["crossvalidation"]["tie_neutral"]


def test_blocks_meet_only_their_neighbours(jobs, blocks_read):
    rng = np.random.default_rng(0)
    output = jobs.fit(
        rng.random((2400, 2)), rng.integers(0, 2, 2400), rule=NEIGHBOURS, folds=5, validate={"resubstitution": False}
    )
    assert len(index_sizes(output)) == 40
    assert len(blocks_read) < 40 * 13  # and not 40 × 40


def test_a_saved_model_searches_by_its_index_or_without_one(jobs, blocks_read, monkeypatch):
    x, y = slanted(4)
    z = x[:3] + 1e-3
    expected = reference.posteriors(reference.Rule(x, y, 3, **NEIGHBOURS).log_densities(z))
    model = jobs.fit(x, y, rule=NEIGHBOURS, validate={"resubstitution": False}).path / "model.zarr"
    assert json.loads((model / "zarr.json").read_text())["attributes"]["format"] == 1
    assert_array_equal(zarr.open_array(model / "training/x", mode="r")[...], x)

    blocks_read.clear()
    assert_allclose(jobs.run(model=str(model), test={"path": jobs.table(z[:1])}).scores("test"), expected[:1])
    assert 0 < len(set(blocks_read)) <= 4
    with monkeypatch.context() as patch:
        patch.setattr("discrim_core.stats.search.block.partition", None)  # nothing is cut again
        assert_allclose(load_model(model).predict_proba(z), expected)

    (model / "index/x/c/3/0").write_bytes(b"damaged")
    with pytest.raises(InputError, match="missing or corrupt"):
        load_model(model)
    shutil.rmtree(model / "index")
    assert_allclose(load_model(model).predict_proba(z), expected)
    assert_allclose(jobs.run(model=str(model), test={"path": jobs.table(z)}).scores("test"), expected)


def test_an_index_is_built_and_searched_behind_a_url(jobs):
    x, y = slanted(5)
    path = f"memory://{jobs.folder.name}/out"
    jobs.fit(x, y, rule=NEIGHBOURS, folds="loo", validate={"resubstitution": False}, output={"path": path})
    assert len(zarr.open_group(f"{path}/model.zarr/index", mode="r").attrs["sizes"]) == 12
    found = zarr.open_array(f"{path}/crossvalidation.zarr/posterior", mode="r")[...]
    assert_allclose(found, reference.posteriors(reference.leave_one_out(x, y, 3, **NEIGHBOURS)), atol=1e-7)
