"""The figures that judge a rule, against scikit-learn's and pROC's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import binomtest
from sklearn import metrics
from support import clusters

from discrim_core.report.listing import listing
from discrim_core.results.collectors import roc
from discrim_core.stats.decision import likeliest
from discrim_core.stats.odds_histogram import FINEST, OddsHistogram
from discrim_core.stats.roc import log_odds

PASSES = ("resubstitution", "crossvalidation", "test")


def plain_odds(log_density, priors):
    joint = log_density + np.log(priors)
    return np.column_stack([joint[:, t] - logsumexp(np.delete(joint, t, 1), axis=1) for t in range(len(priors))])


def assert_same(one, other):
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        one, other = list(one.values()), [other[key] for key in one]
    if isinstance(one, list):
        for first, second in zip(one, other, strict=True):
            assert_same(first, second)
    else:
        assert one == pytest.approx(other, abs=1e-9)


@pytest.mark.parametrize("rule", [{"pool": False, "threshold": 0.5}, {"priors": "proportional"}])
def test_each_pass_equals_scikit_learn(jobs, either_loops, rule):
    x, y = clusters(1, n=200)
    freq = np.arange(200) % 3 + 1
    test = jobs.table(x + 0.3, y, freq=freq)
    out = jobs.fit(x, y, columns={"freq": freq}, folds=4, test=test, rule=rule, chunk_rows=64)
    for name in PASSES:
        found, posterior, into = out[name], out.scores(name), out.scores(name, "into")
        weighted = {"sample_weight": freq}
        assert found["accuracy"] == pytest.approx(metrics.accuracy_score(y, into, **weighted))
        assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(y, into, **weighted))
        assert_allclose(
            found["precision"], metrics.precision_score(y, into, labels=[0, 1, 2], average=None, **weighted)
        )
        assert found["brier"] == pytest.approx(metrics.brier_score_loss(y, posterior, **weighted))
        assert found["baseline"] == pytest.approx(1 - max(out["priors"]))
        areas = [metrics.roc_auc_score(y == t, posterior[:, t], **weighted) for t in range(3)]
        assert_allclose([*found["roc"]["auc"], found["roc"]["mean_auc"]], [*areas, np.mean(areas)], rtol=1e-12)
        curves = found["roc"]["curves"]
        assert_allclose([metrics.auc(c["false_positive"], c["true_positive"]) for c in curves], areas, atol=1e-5)


def test_delong_s_error_equals_proc_s(jobs):
    """The WFNS grades of Turck and others' aSAH data, by outcome. The figures are from pROC 1.19.1."""
    counts = np.ravel([[37, 20, 3, 8, 4], [2, 12, 1, 8, 18]])
    grade = np.tile(np.arange(1.0, 6), 2)[:, None]
    outcome = np.repeat(["Good", "Poor"], 5)
    repeated = jobs.fit(grade.repeat(counts, axis=0), outcome.repeat(counts), chunk_rows=17)
    for out in (repeated, jobs.fit(grade, outcome, columns={"freq": counts})):
        found = out["resubstitution"]["roc"]
        assert_allclose(found["auc"], 0.8236788617886179, rtol=1e-12)
        assert_allclose(np.square(found["standard_error"]), 0.0014699147088236264, rtol=1e-12)


def test_odds_rank_the_rows_whose_posteriors_saturate(jobs):
    x, y = clusters(2, n=150, spread=40)
    wrong = np.where(np.arange(150) % 4, y, (y + 1) % 3)
    out = jobs.fit(x, y, test=jobs.table(x, wrong), output={"densities": True})
    assert np.isin(out.scores("test"), [0, 1]).mean() > 0.5
    odds = plain_odds(out.scores("test", "log_density"), out["priors"])
    assert_allclose(out["test"]["roc"]["auc"], [metrics.roc_auc_score(wrong == t, odds[:, t]) for t in range(3)])


@pytest.mark.parametrize("kind", ["weak", "usual", "saturated", "two alike", "votes"])
def test_the_histogram_s_area_is_within_its_promise(kind):
    rng = np.random.default_rng(0)
    priors = np.array([0.6, 0.39, 0.01])
    y = rng.choice(3, 200_001, p=priors).astype(np.int32)
    evidence = rng.normal(size=(len(y), 3)) + np.eye(3)[y]
    with np.errstate(all="ignore"):
        log_density = {
            "weak": 0.003 * evidence,
            "usual": evidence,
            "saturated": 1e5 * evidence,
            "two alike": np.column_stack([0.01 * evidence[:, :2], np.where(y == 2, 20, -20)]),
            "votes": np.log(np.rint(evidence).clip(0) / priors),
        }[kind]
        histogram = OddsHistogram.zeros(3, FINEST)
        histogram.add(likeliest(log_density, priors).posterior, log_density, priors, y, np.ones(len(y)))
        exact = log_odds(log_density, priors).clip(-1e9, 1e9).round(9)
    for t in range(3):
        assert histogram.ranks(t, priors).area()[0] == pytest.approx(
            metrics.roc_auc_score(y == t, exact[:, t]), abs=1e-4
        )


@pytest.mark.parametrize("exact_rows", [200_000, 150])
@pytest.mark.parametrize("rule", [{"pool": False}, {"method": "knn", "k": 6}])
def test_no_figure_depends_on_the_chunks(jobs, monkeypatch, rule, exact_rows):
    monkeypatch.setattr(roc, "EXACT_ROWS", exact_rows)
    x, y = clusters(3, n=500, g=2)
    x = x.round()  # so that many rows are tied
    by = {"by": np.arange(500) % 5 < 2}
    test = jobs.table(x[::-1], y[::-1], **by)
    whole, cut = (jobs.fit(x, y, columns=by, folds="loo", test=test, rule=rule, chunk_rows=n) for n in (None, 37))
    for one, other in zip(whole["by"]["analyses"], cut["by"]["analyses"], strict=True):
        for name in PASSES:
            assert one[name]["roc"]["mean_auc"] > 0.5
            assert_same(one[name] | {"mistakes": None}, other[name] | {"mistakes": None})


@pytest.mark.parametrize(("n_labelled", "is_exact"), [(100, True), (900, False)])
def test_a_large_table_with_few_labels_is_ranked_exactly(jobs, monkeypatch, n_labelled, is_exact):
    monkeypatch.setattr(roc, "EXACT_ROWS", 100)
    monkeypatch.setattr("discrim_core.job.stages.scoring.EXACT_ROWS", 100)
    x, y = clusters(4, n=900)
    labels = [int(label) if row < n_labelled else None for row, label in enumerate(y)]
    out = jobs.fit(x, y, test=jobs.table(x, labels), chunk_rows=64)
    exact = metrics.roc_auc_score(y[:n_labelled], out.scores("test")[:n_labelled], multi_class="ovr")
    assert out["test"]["roc"]["mean_auc"] == pytest.approx(exact, abs=1e-3)
    assert (abs(out["test"]["roc"]["mean_auc"] - exact) < 1e-12) == is_exact


def test_an_error_of_zero_has_an_interval(jobs):
    y = np.arange(20) % 2
    out = jobs.fit(clusters(0, n=20)[0] + 50 * y[:, None], y)
    assert_allclose(out["resubstitution"]["error_count"]["interval"], binomtest(0, 20).proportion_ci(method="wilson"))
    for text in (listing(out), (out.path / "report.html").read_text()):
        assert "95% interval" in text
        assert "standard error 0.0" not in text.lower()
        assert "SE 0.0" not in text


def test_the_interval_follows_the_priors(jobs):
    out = jobs.fit(*clusters(1, n=200), rule={"priors": {"0": 0.2, "1": 0.3, "2": 0.5}})
    found = out["resubstitution"]
    n = 1 / np.sum(np.square(out["priors"]) / out["counts"])
    for end in found["error_count"]["interval"]:  # where the score test just rejects
        assert abs(found["error_count"]["total"] - end) / np.sqrt(end * (1 - end) / n) == pytest.approx(1.959964)
    assert f"share of rows misclassified is {1 - found['accuracy']:.4f}" in " ".join(listing(out).split())


def rare(n=2000):
    y = np.where(np.arange(n) % 20, "good", "bad")
    return np.random.default_rng(0).normal(size=(n, 2)) + (y == "bad")[:, None], y


def test_each_cut_off_s_cost_applies_it(jobs):
    x, y = rare()
    rule = {"priors": "proportional"}
    cutoffs = jobs.fit(x, y, rule=rule)["resubstitution"]["cutoffs"]
    assert (cutoffs["group"], cutoffs["cutoff"][0]) == ("bad", 0.005)
    for k in (0, 4, 9):
        costed = jobs.fit(x, y, rule=rule | {"costs": {"bad": {"good": cutoffs["cost"][k]}}})
        flagged = costed.scores("resubstitution", "into") == 0
        expected = [flagged[y == "bad"].mean(), 1 - flagged[y == "good"].mean(), np.mean(y[flagged] == "bad")]
        assert_allclose([cutoffs[key][k] for key in ("sensitivity", "specificity", "precision")], expected)
        assert cutoffs["share"][k] == pytest.approx(flagged.mean())


@pytest.mark.parametrize(("exact_rows", "tolerance"), [(200_000, 1e-9), (100, 0.02)])
def test_the_rarer_group_is_calibrated_in_bins_of_equal_count(jobs, monkeypatch, exact_rows, tolerance):
    monkeypatch.setattr(roc, "EXACT_ROWS", exact_rows)
    x, y = rare()
    out = jobs.fit(x, y, rule={"priors": "proportional"})
    posterior = out.scores("resubstitution")[:, 0]
    tenths = np.argsort(posterior).reshape(10, -1)
    found = out["resubstitution"]["rarer_calibration"]
    assert_allclose(found["count"], 200, rtol=tolerance * 2)
    assert_allclose(found["posterior"], posterior[tenths].mean(axis=1), rtol=tolerance)
    assert_allclose(found["share"], (y == "bad")[tenths].mean(axis=1), atol=tolerance)


def test_what_cannot_be_measured_is_null(jobs):
    x, y = clusters(0)
    assert jobs.fit(x, y, test=x)["test"]["roc"] is None
    lacking = jobs.fit(x, y, test=jobs.table(x[y > 0], y[y > 0]))["test"]["roc"]
    assert (lacking["auc"][0], lacking["mean_auc"]) == (None, pytest.approx(np.mean(lacking["auc"][1:])))
    many = jobs.fit(clusters(0, n=123)[0], np.arange(123) % 41)["resubstitution"]
    assert (many["roc"], many["brier"] > 0) == (None, True)


def test_a_row_with_no_density_is_judged_by_the_priors(jobs):
    x, y = clusters(0)
    out = jobs.fit(x, y, folds=3, rule={"method": "kernel", "r": 0.8})
    posterior = out.scores("crossvalidation")
    assert np.isnan(posterior).any()
    filled = np.nan_to_num(posterior, nan=1 / 3).round(12)
    assert out["crossvalidation"]["brier"] == pytest.approx(metrics.brier_score_loss(y, filled))
    assert out["crossvalidation"]["roc"]["mean_auc"] == pytest.approx(
        metrics.roc_auc_score(y, filled, multi_class="ovr")
    )


@pytest.mark.parametrize(("rank_by", "best"), [("auc", np.argmax), ("brier", np.argmin)])
def test_candidates_are_ranked_as_their_own_runs_would_be(jobs, rank_by, best):
    x, y = clusters(5, n=150, p=4)
    fold = np.arange(150) % 3
    rules = [{"pool": True}, {"pool": False}, {"method": "knn", "k": 3}]

    def alone(rule, rows):
        found = jobs.fit(x[rows], y[rows], columns={"f": fold[rows]}, folds={"column": "f"}, rule=rule)
        return found["crossvalidation"]["roc"]["mean_auc"] if rank_by == "auc" else found["crossvalidation"]["brier"]

    search = {"grid": rules, "rank_by": rank_by, "nested": True}
    experiment = jobs.fit(x, y, columns={"f": fold}, folds={"column": "f"}, experiment=search)["experiment"]
    figures = [alone(rule, fold >= 0) for rule in rules]
    assert_allclose([candidate[rank_by] for candidate in experiment["candidates"]], figures)
    assert experiment["best"] == best(figures)
    assert experiment["nested"]["winners"] == [best([alone(rule, fold != f) for rule in rules]) for f in range(3)]
