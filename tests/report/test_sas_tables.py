"""SAS's optional tables, output.listing and output.signs."""

import numpy as np
import pytest
from listings import after, figures
from numpy.testing import assert_allclose
from scipy import stats
from support import clusters

from discrim_core import InputError
from discrim_core.config.load import load_config
from discrim_core.io.stores.results import read_results
from discrim_core.report.listing import listing

X, Y = clusters(3)
MEANS = np.array([X[t == Y].mean(axis=0) for t in range(3)])
WITHIN = X - MEANS[Y]


def listed(results, asked):
    return listing(results | {"listing": asked})


@pytest.fixture(scope="module")
def plain(report_jobs):
    return report_jobs.fit(X, Y, folds="loo", output={"listing": "ALL"})


def test_iris_has_the_figures_of_proc_candisc(example):
    """From the SAS/STAT manual's example, as listed in github.com/kirha-ai/opensas."""
    text = listed(example("iris"), ["candisc", "anova"])
    assert after(text, "Canonical Correlations")[4:6] == [
        "Can1 0.984821 0.984508 0.002468 0.969872",
        "Can2 0.471197 0.461445 0.063734 0.222027",
    ]
    assert after(text, "Test of H0")[3:5] == [
        "Can1 0.02343863 199.15 8 288 <.0001",
        "Can2 0.77797337 13.79 3 145 <.0001",
    ]
    assert after(text, "Average R-Square")[1:3] == ["Unweighted 0.7224358", "Weighted by Variance 0.8689444"]
    assert "Error Count" not in text


def test_an_adjusted_correlation_above_the_plain_one_is_null():
    """SAS's figures for its manual's remote-sensing data, as listed in github.com/nxskok/stad29-notes."""
    from discrim_core.stats.inference import adjusted_correlations

    found = adjusted_correlations(np.array([0.634584, 0.392116, 0.223852, 0.082467]), p=4, q=4, n=36)
    assert_allclose(found, [0.546841, 0.268638, 0.147462, np.nan], atol=3e-6)


def test_cross_products_and_covariances_are_direct_sums(plain):
    text = listing(read_results(str(plain.path)))
    n = len(X)
    centred = X - X.mean(axis=0)
    between = centred.T @ centred - WITHIN.T @ WITHIN
    for title, expected in {
        "Within-Class SSCP Matrices, y = 1": WITHIN[Y == 1].T @ WITHIN[Y == 1],
        "Pooled Within-Class SSCP Matrix": WITHIN.T @ WITHIN,
        "Between-Class SSCP Matrix": between,
        "Total-Sample SSCP Matrix": centred.T @ centred,
        f"Within-Class Covariance Matrices, y = 2, DF = {sum(Y == 2) - 1}": np.cov(X[Y == 2].T),
        f"Pooled Within-Class Covariance Matrix, DF = {n - 3}": WITHIN.T @ WITHIN / (n - 3),
        "Between-Class Covariance Matrix, DF = 2": between / (n * 2 / 3),
        f"Total-Sample Covariance Matrix, DF = {n - 1}": np.cov(X.T),
        "Total-Sample Standardized Class Means": ((MEANS - X.mean(axis=0)) / X.std(axis=0, ddof=1)).T,
        "Pooled Within-Class Standardized Class Means": ((MEANS - X.mean(axis=0)) / WITHIN.std(axis=0, ddof=3)).T,
    }.items():
        assert_allclose(figures(text, title, n_lines=3), expected, atol=1e-6, err_msg=title)
    own = X[Y == 0]
    simple = [np.full(3, len(own)), own.sum(axis=0), MEANS[0], own.var(axis=0, ddof=1), own.std(axis=0, ddof=1)]
    assert_allclose(figures(text, "Simple Statistics, y = 0", skip=3, n_lines=3), np.transpose(simple), atol=1e-4)


def test_correlations_stand_over_their_p_values(plain):
    text = listing(plain)

    def shown(title):
        first, second = after(text, title)[2:4]
        return float(first.split()[2]), float(second.split()[0].removeprefix("<"))

    assert shown("Total-Sample Correlation") == pytest.approx(tuple(stats.pearsonr(*X.T[:2])), abs=1e-4)
    assert shown("Pr > |r|, y = 1") == pytest.approx(tuple(stats.pearsonr(*X[Y == 1].T[:2])), abs=1e-4)
    r = np.corrcoef(WITHIN.T)[0, 1]
    df = len(X) - 4
    p_value = 2 * stats.t.sf(abs(r) * np.sqrt(df / (1 - r**2)), df)
    assert shown("Pooled Within-Class Correlation") == pytest.approx((r, p_value), abs=1e-4)


def test_two_groups_distance_has_the_f_of_manova(jobs):
    results = jobs.fit(X, Y % 2)
    distances = results["distances"]
    wilks = results["manova"]["wilks"]
    assert [distances["f"][0][1], distances["p_value"][0][1]] == pytest.approx([wilks["f"], wilks["p_value"]])
    assert [distances["num_df"], distances["den_df"]] == [wilks["num_df"], wilks["den_df"]]


TITLES = [
    "Class Level Information",
    "Between-Class SSCP Matrix",
    "Pooled Within-Class Covariance Matrix",
    "Total-Sample Correlation Coefficients",
    "Simple Statistics, Total-Sample",
    "Pooled Covariance Matrix Information",
    "Prob > Mahalanobis Distance",
    "Generalized Squared Distance",
    "Univariate Test Statistics",
    "Multivariate Statistics",
    "Raw Canonical Coefficients",
    "Linear Discriminant Function for",
    "Error Count Estimates",
    "Posterior Probability Error Rate",
]


@pytest.mark.parametrize(
    ("asked", "places"),
    [
        ("all", range(14)),
        ("short", [0, 5, 7, 11, 12]),
        (["manova", "pcov", "posterr"], [0, 2, 5, 7, 9, 11, 12, 13]),
        (["short", "canonical"], [0, 12]),
        (["candisc"], [0, 9, 10]),
        ("none", []),
    ],
)
def test_a_listing_has_what_was_asked_for_in_sas_s_order(plain, asked, places):
    text = listed(plain, asked)
    found = sorted((title for title in TITLES if title in text), key=text.index)
    assert found == [TITLES[place] for place in places]


def test_every_table_can_be_made_of_every_example(any_example):
    text = listed(any_example, "all")
    assert "Between-Class Correlation Coefficients" in text
    assert not {"None", "nan", "inf"} & set(text.split())


@pytest.mark.parametrize(
    ("written", "meant"),
    [("PCOV, Can simple", ["pcov", "canonical", "simple"]), ("wcov", ["wcov"]), (False, "none"), (["NOPRINT"], "none")],
)
def test_options_are_read_as_people_write_them(written, meant):
    config = {"train": {"path": "a.csv", "class": "y"}, "output": {"path": "out", "listing": written}}
    assert load_config(config).config.output.listing == meant


@pytest.mark.parametrize(("written", "cure"), [(["pcv"], "'pcov'"), ("shrot", "'short'"), (["none", "pcov"], "alone")])
def test_an_unknown_option_is_refused(written, cure):
    with pytest.raises(InputError, match=f"output.listing.*{cure}"):
        load_config({"train": {"path": "a.csv", "class": "y"}, "output": {"path": "out", "listing": written}})


def test_signs_agree_in_the_tables_the_scores_and_the_plot(jobs):
    x, y = clusters(13, p=5)
    usual = jobs.fit(x, y)
    results = jobs.fit(x, y, output={"signs": "sas", "canonical": True})
    raw = np.array(results["canonical"]["raw"])
    centred = x - x.mean(axis=0)
    assert ((np.linalg.cholesky(centred.T @ centred).T @ raw).sum(axis=0) > 0).all()
    assert_allclose(raw * [1, -1], usual["canonical"]["raw"])
    assert_allclose(results.scores("resubstitution", "canonical"), centred @ raw, atol=1e-10)
    assert_allclose(results["sample"]["scores"], centred @ raw, atol=1e-4)


def test_rows_are_listed_one_by_one(jobs):
    results = jobs.fit(X, Y, folds="loo", chunk_rows=17, output={"listing": ["list", "crosslisterr"]})
    text = listing(results)
    for title, store in ("Resubstitution Summary", "resubstitution"), ("Cross-validation Summary", "crossvalidation"):
        into = results.scores(store, "into")
        posterior = results.scores(store)
        rows = np.flatnonzero((into != Y) | (store == "resubstitution"))
        expected = []
        for i in rows:
            mark = ["*"] if into[i] != Y[i] else []
            expected.append(" ".join([f"{i + 1} {Y[i]} {into[i]}", *mark, *(f"{p:.4f}" for p in posterior[i])]))
        lines = after(text, title, "Posterior Probability of Membership")[3:]
        assert lines[: len(rows) + 1] == [*expected, "* Misclassified observation"]
