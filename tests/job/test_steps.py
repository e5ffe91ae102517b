"""Categories, powers and missing values, each held against a plain refit."""

import json

import numpy as np
import pandas as pd
import plain_steps as plain
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import clusters

from discrim_core import DiscriminantClassifier, InputError, load_model

RULES = {
    "linear": {},
    "quadratic": {"pool": False},
    "blended": {"pool": 0.4},
    "neighbours": {"method": "knn", "k": 7},
    "kernel": {"method": "kernel", "kernel": "normal", "r": 0.8},
}
STEPS = [
    ("linear", False, "drop"),
    ("linear", True, "mean"),
    ("linear", True, "marginal"),
    ("quadratic", False, "mean"),
    ("quadratic", True, "marginal"),
    ("blended", False, "marginal"),
    ("neighbours", True, "mean"),
    ("neighbours", True, "drop"),
    ("kernel", False, "mean"),
]


def saved(jobs, frame, y=None, form="parquet", **columns):
    path = jobs.folder / f"frame-{next(jobs.numbers)}.{form}"
    frame = frame.assign(**columns, **({} if y is None else {"y": y}))
    getattr(frame, f"to_{form}")(path, index=False)
    return str(path)


def train(jobs, frame, y, form="parquet", **columns):
    roles = {role: role for role in ("freq", "weight", "by") if role in columns}
    return {"path": saved(jobs, frame, y, form, **columns), "class": "y", "categorical": "auto", **roles}


def assert_posteriors(found, log_densities):
    assert_allclose(found, reference.posteriors(log_densities), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("folds", [4, "loo"])
@pytest.mark.parametrize(("name", "power", "incomplete"), STEPS)
def test_steps_equal_plain_refits(jobs, name, power, incomplete, folds):
    frame, y = plain.raw_table(1, n=96)
    frame.iloc[5] = None
    new, _ = plain.raw_table(2, n=40, missing=0.2)
    new.iloc[0] = None
    new.loc[1, "job"] = "pirate"
    w = np.random.default_rng(0).uniform(0.5, 2, len(y))
    keys = RULES[name]
    output = jobs.run(
        train=train(jobs, frame, y, weight=w),
        test={"path": saved(jobs, new, form="csv", row=np.arange(40))},
        rule={**keys, "power": power, "incomplete": incomplete},
        validate={"folds": folds},
        cluster={"chunk_rows": 37},
    )

    levels = plain.levels_of(frame)
    x, z = plain.dummies(frame, levels), plain.dummies(new, levels)
    assert output["variables"] == ["income", "job=free", "job=none", "balance", "age", "owner=yes"]
    assert output["levels"] == {"job": ["fixed", "free", "none"], "owner": ["no", "yes"]}
    assert any("'pirate' in 1 " in warning for warning in output["warnings"])
    if power:
        powers = plain.powers_of(x, w)
        assert output["rule"]["powers"] == powers
        assert powers[0] < 0.5 < 1 < powers[3]
        x, z = plain.powered(x, powers), plain.powered(z, powers)
    expected = plain.log_densities(x, y, w, z, incomplete, **keys)
    assert_posteriors(output.scores("test"), expected)
    with pytest.warns(UserWarning, match="'pirate' in 1"):
        assert_posteriors(load_model(output.path / "model.zarr").predict_proba(new), expected)
    whole = plain.log_densities(x, y, w, x, incomplete, **keys)
    assert_posteriors(output.scores("resubstitution"), whole)

    # A row in no fit is scored by the whole sample's rule, if at all.
    held_out = whole.copy()
    in_fit = ~np.isnan(x).all(axis=1) if incomplete == "mean" else ~np.isnan(x).any(axis=1)
    if folds == "loo":
        rows = plain.filled(x, plain.fills_of(x, w))[in_fit]
        held_out[in_fit] = reference.leave_one_out(rows, y[in_fit], 3, w[in_fit], **keys)
    else:
        fold = output.scores("crossvalidation", "fold")
        assert_array_equal(fold >= 0, in_fit)
        for f in range(folds):
            rest = fold != f
            held_out[~rest] = plain.log_densities(x[rest], y[rest], w[rest], x[~rest], incomplete, **keys)
    assert_posteriors(output.scores("crossvalidation"), held_out)


@pytest.mark.parametrize(("name", "power", "incomplete"), STEPS)
def test_the_estimator_takes_text_columns_and_gaps(name, power, incomplete):
    frame, y = plain.raw_table(3)
    new, _ = plain.raw_table(4, n=30, missing=0.2)
    keys = RULES[name]
    levels = plain.levels_of(frame)
    x, z, w = plain.dummies(frame, levels), plain.dummies(new, levels), np.ones(len(y))
    if power:
        x, z = (plain.powered(each, plain.powers_of(x, w)) for each in (x, z))
    rule = DiscriminantClassifier(**keys, categorical="auto", power=power, incomplete=incomplete)
    expected = plain.log_densities(x, y, w, z, incomplete, **keys)
    assert_posteriors(rule.fit(frame, y).predict_proba(new), expected)
    if name == "linear":
        assert_posteriors(reference.posteriors(rule.decision_function(new)), expected)

    fold = np.arange(len(y)) % 3
    found = rule.cross_val_posterior(frame, y, fold)
    complete = ~np.isnan(x).any(axis=1) & (fold == 0)
    expected = plain.log_densities(x[fold > 0], y[fold > 0], w[fold > 0], x[complete], incomplete, **keys)
    assert_posteriors(found[complete], expected)


def test_the_estimator_takes_categories_polars_and_arrays_alike():
    polars = pytest.importorskip("polars")
    frame, y = plain.raw_table(5, missing=0)
    x = plain.dummies(frame, plain.levels_of(frame))
    expected = reference.Rule(x, y, 3).log_densities(x)
    coded = frame.assign(job=frame.job.map({"fixed": 1, "free": 2, "none": 10}))
    in_polars = polars.DataFrame(frame.to_dict("list"))
    for table, categorical in [
        (coded.astype({"job": "category", "owner": "category"}), "auto"),
        (coded, ["job", "owner"]),
        (in_polars, "auto"),
        (in_polars.cast({"job": polars.Categorical}), "auto"),
        (frame.to_numpy(), [1, 4]),
        (frame.to_numpy(), "auto"),
    ]:
        assert_posteriors(DiscriminantClassifier(categorical=categorical).fit(table, y).predict_proba(table), expected)
    with pytest.raises(InputError, match="categorical"):
        DiscriminantClassifier().fit(frame, y)
    with pytest.raises(InputError, match=r"'jb' is none.*job"):
        DiscriminantClassifier(categorical=["jb"]).fit(frame, y)


@pytest.mark.parametrize("incomplete", ["mean", "marginal"])
def test_by_values_and_freq_equal_separate_jobs_on_repeated_rows(jobs, incomplete):
    frame, y = plain.raw_table(6, n=240)
    by = np.arange(len(y)) % 2
    frame.loc[by == 1, "income"] = np.log(frame.income)  # so that the two need different powers
    freq = np.random.default_rng(1).integers(0, 4, len(y))
    rule = {"power": True, "incomplete": incomplete, "pool": "no"}
    together = jobs.run(train=train(jobs, frame, y, by=by, freq=freq), rule=rule, cluster={"chunk_rows": 50})
    for value in (0, 1):
        rows = np.repeat(np.flatnonzero(by == value), freq[by == value])
        alone = jobs.run(train=train(jobs, frame.iloc[rows], y[rows]), rule=rule)
        assert_allclose(together.scores("resubstitution")[rows], alone.scores("resubstitution"), atol=1e-9)
    assert np.isnan(together.scores("resubstitution")[freq == 0]).all()


def test_a_grid_of_powers_equals_each_candidate_alone(jobs):
    frame, y = plain.raw_table(7, n=300)
    section = train(jobs, frame, y)
    rule = {"incomplete": "mean"}
    grid = {"power": [False, True], "pool": ["yes", "no"]}
    search = jobs.run(train=section, rule=rule, validate={"folds": 4}, experiment={"grid": grid, "nested": True})
    errors = []
    for power in grid["power"]:
        for pool in grid["pool"]:
            alone = jobs.run(train=section, rule=rule | {"power": power, "pool": pool}, validate={"folds": 4})
            errors.append(alone["crossvalidation"]["error_count"]["total"])
    assert errors[:2] != errors[2:]
    assert [each["error"] for each in search["experiment"]["candidates"]] == pytest.approx(errors)


@pytest.mark.parametrize("shape", [(30, 50), (200, 70), (6000, 5)])
@pytest.mark.parametrize("matrices", [True, False])
def test_filled_means_in_every_form_of_moments(jobs, shape, matrices):
    x, y = clusters(8, *shape)
    x += 1e6
    x[np.random.default_rng(0).random(shape) < 0.1] = np.nan
    keys = {"shrinkage": 0.2} if shape[1] > shape[0] else {}
    output = jobs.fit(x, y, rule={"incomplete": "mean", **keys}, folds=3, output={"matrices": matrices})
    rest = output.scores("crossvalidation", "fold") != 1
    held = np.flatnonzero(~rest)[:20]
    expected = plain.log_densities(x[rest] - 1e6, y[rest], np.ones(rest.sum()), x[held] - 1e6, "mean", **keys)
    assert_allclose(output.scores("crossvalidation")[held], reference.posteriors(expected), atol=1e-6)


def test_a_wild_value_in_one_fold_does_not_spoil_its_filled_means(jobs):
    x, y = clusters(9, n=120)
    x[::7, 0] = np.nan
    x[1, 0] = 1e12
    fold = np.arange(len(y)) % 3
    output = jobs.fit(x, y, columns={"part": fold}, rule={"incomplete": "mean"}, folds={"column": "part"})
    held = (fold == 1) & (np.arange(len(y)) > 1)
    expected = plain.log_densities(x[fold != 1], y[fold != 1], np.ones(80), x[held], "mean")
    assert_posteriors(output.scores("crossvalidation")[held], expected)


def test_a_variable_that_is_constant_without_a_fold_stays_so_when_filled(jobs):
    x, y = clusters(10, n=90)
    fold = np.repeat([0, 1, 2], [60, 15, 15])
    x[:, 2] = np.where(fold == 0, 0.7, 0.1)
    x[::4, 2] = np.nan
    output = jobs.fit(x, y, columns={"part": fold}, rule={"incomplete": "mean"}, folds={"column": "part"})
    expected = reference.Rule(x[60:, :2], y[60:], 3).log_densities(x[:60, :2])
    assert_allclose(output.scores("crossvalidation")[:60], reference.posteriors(expected), atol=1e-6)


@pytest.mark.parametrize("keys", [{"pool": "no", "shrinkage": 0.3}, {"shrinkage": "auto"}, {"pool": "no"}])
@pytest.mark.parametrize("p", [6, 40])
def test_the_marginal_density_is_that_of_the_matrix_cut_down(jobs, either_loops, keys, p):
    x, y = clusters(11, n=36 if "shrinkage" in keys else 400, p=p)
    if "shrinkage" not in keys:
        x[:, 1] = x[:, 0] + 1e-3 * x[:, 1] + 50 * y  # which makes the short formula cancel
    new = x[:12] + 1e-4
    new[np.random.default_rng(2).random(new.shape) < 0.3] = np.nan
    rule = keys | {"incomplete": "marginal"}
    output = jobs.fit(x, y, test=new, rule=rule, output={"densities": True, "typicality": True})
    whole = reference.Rule(x, y, 3, pool=keys.get("pool") != "no", shrinkage=keys.get("shrinkage", 0))
    for row, found, typicality in zip(
        new, output.scores("test", "log_density"), output.scores("test", "typicality"), strict=True
    ):
        has = ~np.isnan(row)
        tails = []
        for t in range(3):
            matrix = np.linalg.inv(whole.metrics[t][0]) if "shrinkage" in keys else np.cov(x[y == t].T)
            matrix, deviation = matrix[np.ix_(has, has)], (row - x[y == t].mean(axis=0))[has]
            squared, k, n = deviation @ np.linalg.solve(matrix, deviation), has.sum(), (y == t).sum()
            assert found[t] == pytest.approx(-(squared + np.linalg.slogdet(2 * np.pi * matrix)[1]) / 2, rel=1e-6)
            by_f = stats.f.sf(squared * n / (n + 1) * (n - k) / (n - 1) / k, k, n - k)
            tails.append(stats.chi2.sf(squared, k) if "shrinkage" in keys else by_f)
        assert typicality == pytest.approx(max(tails), rel=1e-5)


def test_the_marginal_density_of_a_singular_matrix(jobs):
    x, y = clusters(12, p=4)
    x[:, 3] = x[:, 0] + x[:, 1]
    new = x[:20].copy()
    new[np.arange(20), np.arange(20) % 4] = np.nan
    output = jobs.fit(x, y, test=new, rule={"incomplete": "marginal", "pool": "no"})
    assert_posteriors(output.scores("test"), plain.log_densities(x, y, np.ones(len(y)), new, "marginal", pool=False))


@pytest.mark.parametrize("trained", ["drop", "mean"])
@pytest.mark.parametrize("incomplete", ["drop", "mean", "marginal"])
def test_incomplete_beside_a_saved_model(jobs, trained, incomplete):
    x, y = clusters(13)
    new = x[:15] + 0.2
    new[::2, 1] = np.nan
    model = jobs.fit(x, y, rule={"pool": "no", "incomplete": trained}).path / "model.zarr"
    assert json.loads((model / "zarr.json").read_text())["attributes"]["format"] == (1 if trained == "drop" else 3)
    output = jobs.run(model=str(model), test={"path": jobs.table(new)}, rule={"incomplete": incomplete})
    expected = plain.log_densities(x, y, np.ones(len(y)), new, incomplete, pool=False)
    assert_posteriors(output.scores("test"), expected)
    assert_posteriors(load_model(output.path / "model.zarr").predict_proba(new), expected)


@pytest.mark.parametrize("keys", [{}, {"method": "knn", "k": 5}])
def test_selection_among_levels_needs_only_their_columns(jobs, keys):
    frame, y = plain.raw_table(14, n=200)
    rule = {
        "select": "forward",
        "include": ["job=none", "age"],
        "max_variables": 2,
        "power": True,
        "incomplete": "mean",
    }
    new = frame[["age", "job"]]
    output = jobs.run(train=train(jobs, frame, y), test={"path": saved(jobs, new)}, rule=rule | keys)
    assert output["variables"] == ["job=none", "age"]
    x, w = plain.dummies(frame, plain.levels_of(frame)), np.ones(len(y))
    x = plain.powered(x, plain.powers_of(x, w))[:, [2, 4]]
    has_any = ~np.isnan(x).all(axis=1)
    x = plain.filled(x, plain.fills_of(x, w))
    expected = reference.Rule(x, y, 3, **keys).log_densities(x[has_any])
    assert_posteriors(output.scores("test")[has_any], expected)
    assert_posteriors(load_model(output.path / "model.zarr").predict_proba(new)[has_any], expected)


@pytest.mark.parametrize("keys", [{}, {"pool": False}, {"method": "knn", "k": 5}, {"shrinkage": 0.1}])
def test_an_update_may_bring_new_levels(jobs, keys):
    frame, y = plain.raw_table(15, n=240, missing=0)
    later = np.arange(len(y)) >= 120
    frame.loc[later & (frame.age > 46), "job"] = (
        "apprentice"  # which sorts first, and so takes the place of no variable
    )
    frame.loc[later & (frame.age < 38), "owner"] = "shared"
    first = jobs.run(train=train(jobs, frame[~later], y[~later]), rule=keys)
    section = {"path": saved(jobs, frame[later], y[later]), "class": "y", "update": str(first.path / "model.zarr")}
    updated = jobs.run(train=section, test={"path": saved(jobs, frame)})
    x = plain.dummies(frame, plain.levels_of(frame))
    expected = reference.Rule(x, y, 3, **keys).log_densities(x)
    assert_posteriors(updated.scores("test"), expected)
    rule = DiscriminantClassifier(**keys, categorical="auto").partial_fit(frame[~later], y[~later])
    assert_posteriors(rule.partial_fit(frame[later], y[later]).predict_proba(frame), expected)


def test_levels_are_read_as_labels_are(jobs):
    x, y = clusters(16)
    frame = pd.DataFrame({"x": x[:, 0], "code": np.resize(["10", "2.0", "2", "NA", "-999", "1"], len(y))})
    frame["remark"] = [f"row {i}" for i in range(len(y))]
    section = train(jobs, frame, y, "csv") | {"missing": [-999]}
    output = jobs.run(train=section | {"categorical": ["code"]})
    assert output["variables"] == ["x", "code=2", "code=10"]
    assert output["rows"]["used"] == 60
    assert any("'remark'" in note and "train.categorical" in note for note in output["notes"])
    assert any("more than 50 levels: 'remark'" in note for note in jobs.run(train=section)["notes"])
    with pytest.raises(InputError, match=r"remark.*train\.categorical"):
        jobs.run(train=section | {"categorical": [], "var": ["x", "remark"]})


@pytest.mark.parametrize("incomplete", ["mean", "marginal"])
def test_incomplete_rows_are_counted_and_have_their_own_error(jobs, incomplete):
    frame, y = plain.raw_table(19, n=300)
    lacks = frame.isna().any(axis=1).to_numpy()
    grid = {"experiment": {"grid": {"priors": ["equal"]}, "nested": True}, "validate": {"folds": 3}}
    output = jobs.run(train=train(jobs, frame, y), rule={"incomplete": incomplete}, **grid)
    validated = output["crossvalidation"]
    wrong = output.scores("crossvalidation", "into") != y
    assert validated["rows"] == {"scored": 300, "labelled": 300, "incomplete": lacks.sum()}
    expected = np.mean([wrong[lacks & (y == t)].mean() for t in range(3)])
    assert validated["incomplete"]["error_count"]["total"] == pytest.approx(expected)
    assert output["experiment"]["nested"]["confusion"] == validated["confusion"]
    assert "Rows that Lack a Variable" in (output.path / "report.html").read_text()


def test_drift_is_in_the_users_units_and_compares_levels(jobs):
    frame, y = plain.raw_table(20, n=3000)
    new, _ = plain.raw_table(21, n=2000)
    model = jobs.run(train=train(jobs, frame, y), rule={"power": True, "incomplete": "mean"}).path

    def scored(batch):
        return jobs.run(model=str(model), test={"path": saved(jobs, batch)})

    clean = scored(new)
    assert clean["warnings"] == []
    expected = (new.income.mean() - frame.income.mean()) / frame.income.std()
    assert clean["test"]["variables"]["shift"][0] == pytest.approx(expected, rel=1e-3)
    drift = clean["test"]["levels"]["job"]
    for shares, table in ((drift["training"], frame), (drift["test"], new)):
        assert shares == pytest.approx(table.job.value_counts(normalize=True).sort_index().tolist())

    for batch, words in [
        (new.assign(age=new.age * 12), "'age' seems to be in other units: its values are about 12 times"),
        (new.assign(job=new.job.where(new.index % 5 == 0, "fixed")), "levels of 'job' have shifted: 'fixed'"),
        (new.assign(balance=np.nan), "Most test rows lack 'balance'"),
    ]:
        assert any(words in warning for warning in scored(batch)["warnings"])


def test_the_warning_on_unscored_rows_offers_the_cure(jobs):
    x, y = clusters(22)
    new = x[:5].copy()
    new[0, 0] = np.nan
    assert any("rule.incomplete: marginal" in warning for warning in jobs.fit(x, y, test=new)["warnings"])


def test_too_many_levels_are_refused_with_the_cure(jobs):
    x, y = clusters(17, n=1001)
    with pytest.raises(InputError, match=r"'name' has more than 1,000 levels.*train\.id"):
        jobs.fit(x, y, columns={"name": np.arange(1001)}, train={"categorical": ["name"]})


def test_what_cannot_work_is_refused_by_name(jobs):
    x, y = clusters(18)
    with pytest.raises(InputError, match="marginal needs normal theory"):
        jobs.fit(x, y, rule={"method": "knn", "k": 3, "incomplete": "marginal"})
    with pytest.raises(InputError, match="cannot vary incomplete"):
        jobs.fit(x, y, folds=3, experiment={"grid": {"incomplete": ["drop", "mean"]}})
    neighbours = jobs.fit(x, y, rule={"method": "knn", "k": 3}).path / "model.zarr"
    with pytest.raises(InputError, match="marginal needs normal theory"):
        jobs.run(model=str(neighbours), test={"path": jobs.table(x)}, rule={"incomplete": "marginal"})
    for rule in ({"power": True}, {"incomplete": "mean"}):
        with pytest.raises(InputError, match="needs all its rows"):
            jobs.fit(x + 1, y, train={"update": str(neighbours)}, rule=rule)
        with pytest.raises(InputError, match="powers or filled means"):
            jobs.fit(x + 1, y, train={"update": str(jobs.fit(x, y, rule=rule).path)})
        with pytest.raises(InputError, match="partial_fit"):
            DiscriminantClassifier(**rule).partial_fit(x, y)
