"""What the listing says of regularized rules, costs, validation and new data."""

import numpy as np
import pytest
from listings import after, figures
from numpy.testing import assert_allclose
from support import clusters

from discrim_core.report.listing import listing
from discrim_core.report.page import page


def summary(results):
    return " ".join(after(listing(results), "\nSummary\n"))


def test_each_total_has_its_standard_error(example):
    standard_error = np.sqrt((0.06 * 0.94 + 0.02 * 0.98) / 50) / 3
    assert f"Cross-validated error 0.0267 SE {standard_error:.4f}" in summary(example("iris"))
    assert f"Standard error {standard_error:.2%}" in page(example("iris"))


def test_a_wide_rule_names_its_shrinkage_and_its_best_variables(example):
    results = example("wide")
    assert f"shrinkage {results['rule']['shrinkage'][0]:.4g} and equal priors" in summary(results)
    assert results["covariance"]["pooled"]["matrix"] is results["manova"] is results["canonical"]["tests"] is None
    assert any("left out" in note for note in results["notes"])
    shown = [line.split()[0] for line in after(listing(results), "Univariate Test")[4:24]]
    assert shown[-3:] == ["x398", "x399", "x400"]


def test_shrinkage_leaves_manova_as_it_was(jobs):
    plain, shrunk = (jobs.fit(*clusters(0), rule={"shrinkage": gamma, "pool": 0.5}) for gamma in (0, 0.5))
    assert shrunk["manova"]["wilks"] == pytest.approx(plain["manova"]["wilks"])
    assert shrunk["canonical"]["eigenvalue"] != pytest.approx(plain["canonical"]["eigenvalue"])
    assert (shrunk["rule"]["pool"], shrunk["rule"]["shrinkage"]) == (0.5, [0.5] * 3)


def test_a_grid_is_tabled_by_pool_and_shrinkage(example):
    results = example("nested")
    errors = np.reshape([candidate["error"] for candidate in results["experiment"]["candidates"]], (3, 3))
    text = listing(results)
    assert after(text, "by Pool and Shrinkage")[1].endswith("0 0.3 auto")
    assert_allclose(figures(text, "by Pool and Shrinkage", n_lines=3), errors, atol=5e-5)


def test_the_nested_error_leads_and_each_fold_names_its_winner(example):
    results = example("nested")
    experiment = results["experiment"]
    text = listing(results)
    leading = next(line for line in after(text, "\nSummary\n") if " error " in line)
    assert leading.startswith(f"Nested error {experiment['nested']['error_count']['total']:.4f}")
    for line, winner in zip(after(text, "Winner of Each Fold")[2:5], experiment["nested"]["winners"], strict=True):
        assert ["Quadratic", "Regularized", "Linear"][winner // 3] in line
        assert ("auto" in line) == (winner % 3 == 2)


def test_candidates_within_one_standard_error_are_marked(example):
    experiment = example("nested")["experiment"]
    best = experiment["candidates"][experiment["best"]]
    errors = sorted(candidate["error"] for candidate in experiment["candidates"])
    near = [error <= best["error"] + best["standard_error"] for error in errors[1:]]
    lines = after(listing(example("nested")), "Candidates by")[3:11]
    assert ["within 1 SE" in line for line in lines] == near


def test_costs_stand_beside_the_errors_and_rank_the_candidates(example):
    results = example("costs")
    confusion = np.array(results["test"]["confusion"])
    costs = (confusion * [[0, 1, 1, 1], [1, 0, 1, 1], [9, 9, 0, 9]]).sum(axis=1) / confusion.sum(axis=1)
    text = listing(results)
    line = after(text, "Test Data Summary", "Error Count Estimates")[3]
    assert line == "Expected Cost " + " ".join(f"{cost:.4f}" for cost in (*costs, costs.mean()))
    least = min(candidate["expected_cost"] for candidate in results["experiment"]["candidates"])
    assert f"{least:.4f}" in after(text, "Candidates by Cross-validated Expected Cost")[3]
    assert "Expected Cost" not in listing(example("iris"))


def test_repeats_and_excluded_rows_are_listed(example):
    results = example("costs")
    text = listing(results)
    errors = results["crossvalidation"]["repeats"]["error"]
    assert after(text, "by Repeat")[4] == f"Mean {np.mean(errors):.4f}, standard deviation {np.std(errors, ddof=1):.4f}"
    n_excluded = np.count_nonzero(clusters(2)[0][:, 0] <= -2)
    assert results["rows"]["excluded"] == n_excluded > 0
    assert f"Number of Observations Excluded by where {n_excluded}" in after(text, "Sample Sizes")


def test_many_atypical_rows_discredit_the_estimated_error(jobs):
    x, y = clusters(0, n=600)
    new = x + np.array([0, 30, 0])
    results = jobs.fit(x, y, test=new)
    shifts = figures(listing(results), "Test Variables beside", skip=3, n_lines=3)[:, 4]
    assert_allclose(shifts, [0, 30 / x[:, 1].std(ddof=1), 0], atol=1e-4)
    assert "Cannot be trusted: 100% of the rows are atypical" in summary(results)
    assert "Cannot be trusted" in page(results)
    assert "annot be trusted" not in page(jobs.fit(x, y, test=x))


def test_checks_and_the_scoring_model_are_shown(example):
    results = example("saved")
    checks = {
        "shift": {"limit": 1, "value": 2.5, "passed": False},
        "age": {"limit": 93_600, "value": 1800, "passed": True},
    }
    run = results["run"] | {"model": {"path": "june/model.zarr", "id": "1f2e", "modified": None}}
    checked = results | {"checks": checks, "run": run}
    assert after(listing(checked), "\nChecks")[2:4] == ["shift 1.0000 2.5000 FAILED", "age 26 h 0.5 h passed"]
    for text in listing(checked), page(checked):
        assert "1f2e (june/model.zarr)" in text
        assert "FAILED" in text
