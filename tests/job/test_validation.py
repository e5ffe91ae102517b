"""Grouped folds, repeats, nested validation and standard errors, against plain refits in a loop."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import InputError
from discrim_core.model import grouped_folds
from discrim_core.model.grouped_folds import Buckets, GroupedFolds

GROUPED = {"column": "subject", "count": 4}
GRID = [{"pool": True}, {"pool": False}, {"method": "knn", "k": 1}, {"method": "knn", "k": 7}]


def refitted(x, y, fold, priors=1, **rule):
    """Each row's verdict, from the rule that is fitted on the other folds."""
    return reference.verdicts(reference.posteriors(reference.by_folds(x, y, y.max() + 1, fold, **rule), priors))


def total_error(y, into):
    return np.mean([np.mean(into[y == t] != t) for t in np.unique(y)])


def folds_of(output):
    return output.scores("crossvalidation", "fold")


@pytest.mark.parametrize("rule", [GRID[0], GRID[3]], ids=["linear", "knn"])
def test_grouped_folds_equal_refits_on_any_chunking(jobs, rule):
    x, y = clusters(0)
    subject = np.random.default_rng(0).integers(0, 25, len(x))
    columns = {"subject": [f"s{each}" for each in subject]}
    outputs = [jobs.fit(x, y, columns=columns, folds=GROUPED, rule=rule, chunk_rows=size) for size in (None, 7)]
    fold = folds_of(outputs[0])
    assert all(len(set(fold[subject == each])) == 1 for each in set(subject))
    assert np.ptp(np.bincount(fold, minlength=4)) <= 2
    for output in outputs:
        assert_array_equal(folds_of(output), fold)
        assert_array_equal(output.scores("crossvalidation", "into"), refitted(x, y, fold, **rule))


def test_labels_that_only_the_subject_explains_get_chance(jobs):
    rng = np.random.default_rng(1)
    subject = np.repeat(np.arange(120), 5)
    x = rng.normal(size=(120, 4))[subject] + 0.01 * rng.normal(size=(600, 4))
    keys = {"columns": {"subject": subject}, "train": {"var": ["x1", "x2", "x3", "x4"]}, "rule": GRID[2]}
    leaky = jobs.fit(x, subject % 2, folds=4, **keys)
    grouped = jobs.fit(x, subject % 2, folds=GROUPED, **keys)
    assert leaky["crossvalidation"]["error_count"]["total"] < 0.02
    assert grouped["crossvalidation"]["error_count"]["total"] == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("n_values", [10, 3 * grouped_folds.MOST_BUCKETS // 2])
def test_few_and_many_values_are_dealt_alike_for_any_chunks(n_values):
    texts = [str(value) for value in range(n_values)]
    sizes = np.random.default_rng(0).integers(3, 6, n_values)
    whole = Buckets.of(texts, sizes, 5)
    half = n_values // 2
    parts = [Buckets.of(texts[half:], sizes[half:], 5), Buckets.of(texts[:half], sizes[:half], 5)]
    deals = [GroupedFolds.of(buckets, 5, 5, "file", "id").folds_of(texts) for buckets in (whole, Buckets.merge(*parts))]
    assert_array_equal(*deals)
    assert len(whole.keys) <= grouped_folds.MOST_BUCKETS
    assert np.ptp(np.bincount(deals[0], sizes, 5)) <= 5


@pytest.mark.parametrize(
    ("subject", "message"),
    [
        ([1, 2, 3] * 30, "only 3 distinct values in column 'subject'"),
        ([*range(40), None, *range(49)], "row 41: the fold column 'subject' is missing"),
        ([*map(str, range(89)), "NA"], "row 90: the fold column 'subject' is missing"),
    ],
)
def test_grouped_folds_that_cannot_be_dealt(jobs, subject, message):
    with pytest.raises(InputError, match=message):
        jobs.fit(*clusters(0), columns={"subject": subject}, folds=GROUPED, chunk_rows=16)


def test_a_text_file_may_have_a_subject_for_every_two_rows(jobs):
    x, y = clusters(0, n=44_000, p=1)
    path = jobs.folder / "visits.csv"
    path.write_text("x,y,subject\n" + "".join(f"{x[i, 0]:.2f},{y[i]},s{i // 2}\n" for i in range(len(y))))
    fold = folds_of(jobs.run(train={"path": str(path), "class": "y"}, validate={"folds": GROUPED}))
    assert_array_equal(fold[::2], fold[1::2])
    assert np.bincount(fold).tolist() == [11_000] * 4


def test_values_on_unusable_rows_take_no_fold(jobs):
    x, y = clusters(0)
    subject = np.arange(90) // 10
    x[subject >= 4, 0] = np.nan
    output = jobs.fit(x, y, columns={"subject": subject}, folds=GROUPED)
    assert output["crossvalidation"]["folds"]["counts"] == [10] * 4


@pytest.mark.parametrize("folds", [3, GROUPED], ids=["stratified", "grouped"])
def test_repeats_equal_single_runs_with_later_seeds(jobs, folds):
    x, y = clusters(2)
    x[5, 1] = np.nan
    keys = {"columns": {"subject": [f"s{i // 3}" for i in range(90)]}, "folds": folds}
    singles = [jobs.fit(x, y, validate={"seed": seed}, **keys) for seed in (4, 5, 6)]
    errors = [single["crossvalidation"]["error_count"]["total"] for single in singles]
    output = jobs.fit(x, y, validate={"seed": 4, "repeats": 3}, chunk_rows=11, **keys)
    repeats = output["crossvalidation"]["repeats"]
    assert len(set(errors)) > 1
    assert_allclose(repeats["error"], errors)
    assert_allclose([repeats["mean"], repeats["sd"]], [np.mean(errors), np.std(errors, ddof=1)])
    assert output["crossvalidation"]["confusion"] == singles[0]["crossvalidation"]["confusion"]
    assert_array_equal(folds_of(output), folds_of(singles[0]))


def test_an_experiment_ranks_by_the_mean_of_its_repeats(jobs):
    x, y = clusters(3)
    deals = [folds_of(jobs.fit(x, y, folds=3, validate={"seed": seed})) for seed in (0, 1)]
    errors = np.zeros((len(GRID), 2))
    for candidate, rule in enumerate(GRID):
        errors[candidate] = [total_error(y, refitted(x, y, fold, **rule)) for fold in deals]
    output = jobs.fit(x, y, folds=3, validate={"repeats": 2}, experiment={"grid": GRID}, chunk_rows=32)
    best = errors.mean(axis=1).argmin()
    assert_allclose([each["error"] for each in output["experiment"]["candidates"]], errors.mean(axis=1))
    assert output["experiment"]["best"] == best
    assert_allclose(output["crossvalidation"]["repeats"]["error"], errors[best])


def nested_by_hand(x, y, fold):
    winners = []
    into = np.empty(len(y), int)
    for outer in range(fold.max() + 1):
        rest = fold != outer
        errors = [total_error(y[rest], refitted(x[rest], y[rest], fold[rest], **rule)) for rule in GRID]
        winners.append(int(np.argmax(np.array(errors) <= min(errors) + 1e-12)))
        into[~rest] = refitted(x, y, fold, **GRID[winners[-1]])[~rest]
    return winners, into


@pytest.mark.parametrize(("folds", "chunk_rows"), [(4, None), (GROUPED, 23)], ids=["stratified", "grouped"])
def test_nested_validation_equals_a_search_inside_each_fold(jobs, folds, chunk_rows):
    x, y = clusters(8, spread=0.9)
    columns = {"subject": [f"s{i // 3}" for i in range(90)]}
    output = jobs.fit(
        x, y, columns=columns, folds=folds, experiment={"grid": GRID, "nested": True}, chunk_rows=chunk_rows
    )
    winners, into = nested_by_hand(x, y, folds_of(output))
    nested = output["experiment"]["nested"]
    assert len(set(winners)) > 1
    assert nested["winners"] == winners
    assert nested["confusion"] == reference.confusion(y, into, 3).tolist()
    assert nested["error_count"]["total"] == pytest.approx(total_error(y, into))


def test_each_by_value_is_nested_by_itself(jobs):
    x, y = clusters(5, n=150, spread=0.6)
    by = np.arange(150) % 2
    output = jobs.fit(x, y, columns={"by": by}, folds=3, experiment={"grid": GRID, "nested": True})
    for value, analysis in enumerate(output["by"]["analyses"]):
        own = by == value
        winners, into = nested_by_hand(x[own], y[own], folds_of(output)[own])
        assert analysis["experiment"]["nested"]["winners"] == winners
        assert analysis["experiment"]["nested"]["confusion"] == reference.confusion(y[own], into, 3).tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"folds": "loo", "validate": {"repeats": 2}}, "repeats needs folds that are dealt"),
        ({"folds": {"column": "site"}, "validate": {"repeats": 2}}, "repeats needs folds that are dealt"),
        ({"folds": "loo", "experiment": {"grid": GRID, "nested": True}}, "three folds or more"),
        ({"folds": {"column": "site"}, "experiment": {"grid": GRID, "nested": True}}, "three folds or more"),
    ],
)
def test_validation_that_has_no_meaning_is_refused(jobs, keys, message):
    with pytest.raises(InputError, match=message):
        jobs.fit(*clusters(0), columns={"site": ["a", "b"] * 45}, **keys)


def test_the_standard_error_is_the_binomial_one(jobs):
    x, y = clusters(6)
    priors = np.array([0.2, 0.3, 0.5])
    output = jobs.fit(x, y, folds=5, rule={"priors": dict(enumerate(priors))})
    into = refitted(x, y, folds_of(output), priors)
    rates = np.array([np.mean(into[y == t] != t) for t in range(3)])
    expected = np.sqrt(np.sum(priors**2 * rates * (1 - rates) / np.bincount(y)))
    assert output["crossvalidation"]["error_count"]["standard_error"] == pytest.approx(expected)


def test_an_experiment_on_many_groups_counts_as_a_single_run_does(jobs):
    rng = np.random.default_rng(0)
    y = np.arange(600) % 120
    x = rng.normal(size=(120, 3))[y] + 0.3 * rng.normal(size=(600, 3))
    output = jobs.fit(x, y, folds=3, experiment={"grid": {"threshold": [0.5, 0.6]}}, chunk_rows=250)
    into = output.scores("crossvalidation", "into")
    assert -1 in into
    assert output["experiment"]["candidates"][0]["error"] == pytest.approx(total_error(y, into))
