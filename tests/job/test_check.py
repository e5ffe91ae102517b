"""`discrim check`'s figures."""

import numpy as np
import pytest
from support import clusters

from discrim_core import InputError
from discrim_core.config.load import load_config
from discrim_core.io.convert import convert
from discrim_core.job.dry_run import describe
from discrim_core.job.plan import make_plan

X, Y = clusters(0, n=1000)


def check(jobs, train=None, **config):
    train = {"path": jobs.table(X, Y, site=np.arange(1000) % 2), "class": "y", "var": ["x1", "x2"], **(train or {})}
    return describe(make_plan(load_config({"train": train, "output": {"path": jobs.folder / "out"}, **config})))


def test_rows_chunks_and_passes(jobs):
    text = check(jobs, validate={"folds": 5}, cluster={"chunk_rows": 300})
    for part in ("1,000 rows; 4 chunks of 300", "Variables  2", "Groups     3", "Passes     3", "MiB"):
        assert part in text
    assert "Pairs" not in text
    assert not (jobs.folder / "out").exists()


def test_workers_with_little_memory_get_shorter_chunks(jobs):
    train = {"path": str(jobs.folder / "rows.zarr")}
    convert(jobs.table(*clusters(0, n=70_000)), train["path"], chunk_rows=1000)
    for limit, rows in [("4GB", "65,000"), ("500MB", "16,000")]:
        assert f"chunks of {rows}" in check(
            jobs, train, cluster={"workers": 1, "processes": True, "memory_limit": limit}
        )


def test_pairs(jobs):
    rule = {"method": "knn", "k": 3}
    assert "2,050,000 at most" in check(jobs, rule=rule, validate={"folds": "loo"}, test={"path": jobs.table(X[:50])})
    assert "1,800,000 at most" in check(jobs, rule=rule, validate={"folds": 5})
    assert "500,000 at most" in check(jobs, {"by": "site"}, rule=rule)


def test_repeats_and_nesting_add_passes_and_pairs(jobs):
    search = {"rule": {"method": "knn"}, "experiment": {"grid": {"k": [1, 3]}, "nested": True}}
    text = check(jobs, validate={"folds": 5, "repeats": 2, "resubstitution": False}, **search)
    assert "Passes     13" in text
    # Two comparisons and the winner's own pass meet 800 rows each, and five inner ones meet 600 for each of 800.
    assert f"{3 * 1000 * 800 + 5 * 800 * 600:,} at most" in text


def test_a_cost_for_an_unknown_label(jobs):
    with pytest.raises(InputError, match="costs names '7', which is no group"):
        check(jobs, rule={"costs": {0: {7: 2}}})


def test_a_prior_for_an_unknown_label(jobs):
    with pytest.raises(InputError, match="'7', which is no group"):
        check(jobs, rule={"priors": {0: 1, 1: 1, 2: 1, 7: 1}})
