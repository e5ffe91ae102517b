"""The records, and results.json when it is large."""

import json
import tracemalloc

import numpy as np
import pytest
from listings import after

from discrim_core import InputError
from discrim_core.io.stores.results import read_results, write_results
from discrim_core.report.listing import listing
from discrim_core.report.page import page
from discrim_core.results.records.codec import as_dict
from discrim_core.results.records.job import Results


def test_the_records_hold_all_of_the_file(any_example):
    stored = read_results(str(any_example.path))
    assert as_dict(Results.of(stored)) == stored == any_example


def test_damaged_results_get_a_message(example):
    damaged = {key: value for key, value in example("iris").items() if key != "anova"}
    with pytest.raises(InputError, match="damaged, at 'anova'"):
        listing(damaged)


def test_a_large_file_is_written_in_pieces(tmp_path):
    rows = np.random.default_rng(0).normal(size=(600, 600)).tolist()
    results = {"a": {"within": [{"matrix": rows, "rank": 1}, {"matrix": None}], "b": [], "c": {}}, 'é"': [[1], []]}
    write_results(str(tmp_path), results)  # so that what it imports is not counted below
    tracemalloc.start()
    write_results(str(tmp_path), results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    written = (tmp_path / "results.json").read_bytes()
    assert json.loads(written) == results
    assert peak < len(written) / 20


def test_matrices_can_be_left_out(jobs, monkeypatch):
    monkeypatch.setattr("discrim_core.results.assemble.LARGE_BYTES", 200_000)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 3))
    y = np.arange(1000) % 100
    whole = jobs.fit(x, y)
    lean = jobs.fit(x, y, output={"matrices": False})
    assert "output.matrices: false" in whole["notes"][-1]
    assert "left out" in lean["notes"][-1]
    assert lean["covariance"]["pooled"] == whole["covariance"]["pooled"] | {"matrix": None}
    assert lean["distances"]["squared"] is lean["resubstitution"]["confusion"] is None
    assert lean["resubstitution"]["error_count"] == whole["resubstitution"]["error_count"]
    assert {"distances", "confusion", "covariance.pooled.matrix"} <= lean["undefined"].keys()
    mistakes = [after(listing(results), "Commonest Misclassifications")[:22] for results in (whole, lean)]
    assert mistakes[0] == mistakes[1]
    assert "output.matrices is false" in listing(lean | {"listing": "all"})


def test_a_saved_winner_s_error_is_still_called_optimistic(example, jobs):
    fitted = example("experiment")
    results = jobs.run(model=f"{fitted.path}/model.zarr", test={"path": jobs.table(np.eye(3))})
    for text in listing(results), page(results):
        assert "Optimistic, since the rule was chosen" in " ".join(text.split())
    assert "Optimistic" not in listing(example("saved"))


def test_every_by_value_s_warning_is_shown(jobs):
    x = np.random.default_rng(0).normal(size=(560, 1)).repeat(2, axis=1)
    results = jobs.fit(x, np.arange(560) % 2, columns={"by": np.arange(560) // 8})
    assert len(results["warnings"]) < 70
    for text in listing(results), page(results).replace("&#39;", "'"):
        assert all(f"by = '{value}': The pooled covariance matrix is singular" in text for value in range(70))


def test_a_filter_that_leaves_no_test_row_is_warned_of(example, jobs):
    test = {"path": jobs.table(np.eye(3)), "where": "x1 > 5"}
    results = jobs.run(model=f"{example('experiment').path}/model.zarr", test=test)
    assert results["rows"] == {"read": 3, "used": 0, "excluded": 3}
    assert "WARNING: test.where leaves none of the 3 rows" in listing(results)
