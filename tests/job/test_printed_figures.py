"""Figures that SAS printed for Fisher's iris data.

The quadratic ones are from the SAS/STAT manual's example, which has the data in mm. The others are from a listing in
github.com/BenitaDiop/students, in cm.
"""

import numpy as np
import pandas as pd
import pytest
from support import ROOT

IRIS = pd.read_csv(ROOT / "configs/data/iris.csv")
CM, SPECIES = IRIS.iloc[:, 1:5].to_numpy(), IRIS["Species"].tolist()


def printed(text):
    figures = [float(figure) for figure in text.split()]
    return pytest.approx(figures if len(figures) > 1 else figures[0], abs=0.501 * 10 ** -len(text.rpartition(".")[2]))


def test_quadratic(jobs):
    out = jobs.fit((CM * 10).round(), SPECIES, rule={"pool": "test"}, folds="loo")
    assert out["rule"]["pool"] is False
    assert (out["homogeneity"]["chi_square"], out["homogeneity"]["df"]) == (printed("140.943050"), 20)
    assert out["covariance"]["pooled"]["log_determinant"] == printed("8.46214")
    assert out["distances"]["generalized"][1][:2] == printed("328.41535 7.54636")
    assert out["anova"]["between_sd"][:2] == printed("7.9506 3.3682")
    assert out["anova"]["f"][:2] == printed("119.26 49.16")
    assert [test["value"] for test in out["manova"].values()] == printed(
        "0.02343863 1.19189883 32.47732024 32.19192920"
    )
    assert [test["f"] for test in out["manova"].values()] == printed("199.15 53.47 582.20 1166.96")
    assert out["manova"]["hotelling_lawley"]["den_df"] == printed("203.4")
    assert out["resubstitution"]["error_count"]["total"] == printed("0.0200")
    assert out["crossvalidation"]["error_count"]["total"] == printed("0.0267")
    assert out.scores("resubstitution")[[70, 83, 133], 1].tolist() == printed("0.3359 0.1543 0.6050")
    assert out.scores("crossvalidation")[[68, 70, 83, 133], 1].tolist() == printed("0.3134 0.1616 0.0713 0.6632")


@pytest.mark.parametrize(
    ("rule", "count", "posterior"), [({}, "0.0200", "0.0179"), ({"method": "knn", "k": 5}, "0.0267", "0.0249")]
)
def test_posterior_error_rates(jobs, rule, count, posterior):
    validated = jobs.fit(CM, SPECIES, rule=rule | {"priors": "proportional"}, folds="loo")["crossvalidation"]
    assert validated["error_count"]["total"] == printed(count)
    assert [rate["total"] for rate in validated["posterior_error"].values()] == [printed(posterior)] * 2


def test_normal_kernel(jobs):
    """The manual's example on the petals alone."""
    rule = {"method": "kernel", "kernel": "normal", "r": 0.5}
    out = jobs.fit((CM[:, 2:] * 10).round(), SPECIES, rule=rule, folds="loo")
    assert out["crossvalidation"]["confusion"] == [[50, 0, 0, 0], [0, 48, 2, 0], [0, 3, 47, 0]]
    assert out["crossvalidation"]["error_count"]["total"] == printed("0.0333")
    wrong = out.scores("crossvalidation", "into") != np.arange(150) // 50
    assert sorted(out.scores("crossvalidation")[wrong, 1]) == printed("0.0800 0.4123 0.5863 0.7474 0.8358")
