"""Stepwise selection, against a plain version that works from determinants, and against refits."""

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import f as f_distribution
from support import clusters

from discrim_core import DiscriminantClassifier, InputError, load_model


def wilks(x, y, columns):
    own = x[:, sorted(columns)]
    within = own - np.array([own[y == t].mean(axis=0) for t in range(y.max() + 1)])[y]
    total = own - own.mean(axis=0)
    return np.linalg.det(within.T @ within) / np.linalg.det(total.T @ total)


def plain_steps(x, y, method, slentry=0.15, slstay=0.15, include=(), most=np.inf):
    """Each step's action, variable, F and Wilks' lambda; and the variables at the end."""
    (n, p), g = x.shape, y.max() + 1
    model, steps = set(range(p) if method == "backward" else include), []

    def test(j, others):
        ratio, df = wilks(x, y, {*others, j}) / wilks(x, y, others), n - g - len(others)
        f = (1 - ratio) / ratio * df / (g - 1)
        return f, f_distribution.sf(f, g - 1, df), j

    while True:
        leaving = min((test(j, model - {j}) for j in model - set(include)), default=None)
        entering = max((test(j, model) for j in set(range(p)) - model), default=None)
        if method != "forward" and leaving and (leaving[1] > slstay or len(model) > most):
            action, (f, _, j) = "remove", leaving
        elif method != "backward" and entering and entering[1] <= slentry and len(model) < most:
            action, (f, _, j) = "enter", entering
        else:
            return steps, sorted(model)
        model ^= {j}
        steps.append((action, f"x{j + 1}", pytest.approx(f, rel=1e-6), pytest.approx(wilks(x, y, model), rel=1e-6)))


def sample(seed, n=120):
    """Two useful variables, a blurred sum of them that enters first and then leaves, and noise."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(n) % 3)
    useful = rng.normal(size=(n, 2)) + y[:, None]
    blurred = useful.sum(axis=1) + 0.6 * rng.normal(size=n)
    noise = rng.normal(size=(n, 4)) + 0.15 * y[:, None] * rng.normal(size=4)
    return np.column_stack([noise[:, :2], useful[:, 0] * 1e4 + 1e6, blurred, useful[:, 1], noise[:, 2:]]), y


def steps_of(out):
    return [(step["action"], step["variable"], step["f"], step["wilks"]) for step in out["selection"]["steps"]]


@pytest.mark.parametrize("method", ["stepwise", "forward", "backward"])
@pytest.mark.parametrize(
    ("keys", "plain"),
    [
        ({}, {}),
        ({"slstay": 0.4}, {"slentry": 0.4, "slstay": 0.4}),
        ({"include": "X1", "max_variables": 2}, {"include": [0], "most": 2}),
    ],
)
def test_steps(jobs, method, keys, plain):
    x, y = sample(3)
    out = jobs.fit(x, y, rule={"select": method, **keys}, validate={"resubstitution": False})
    steps, kept = plain_steps(x, y, method, **plain)
    assert steps_of(out) == steps
    assert out["variables"] == [f"x{j + 1}" for j in kept]
    assert out["selection"]["candidates"] == [f"x{j + 1}" for j in range(7)]


def test_the_estimator_selects_alike_and_some_variable_leaves_again():
    actions = []
    for seed in range(12):
        x, y = sample(seed)
        steps, kept = plain_steps(x, y, "stepwise")
        actions += [step[0] for step in steps]
        rule = DiscriminantClassifier(select="stepwise").fit(x, y)
        assert_array_equal(rule.get_support(indices=True), kept)
        narrow = DiscriminantClassifier().fit(x[:, kept], y)
        x[:, ~rule.get_support()] = np.nan
        assert_allclose(rule.predict_proba(x), narrow.predict_proba(x[:, kept]), atol=1e-10)
        assert_allclose(rule.transform(x), narrow.transform(x[:, kept]), atol=1e-8)
        assert_allclose(rule.decision_function(x), narrow.decision_function(x[:, kept]), atol=1e-8)
    assert "remove" in actions


def test_the_last_step_agrees_with_manova(jobs):
    out = jobs.fit(*sample(3), rule={"select": "stepwise", "slentry": 0.5}, validate={"resubstitution": False})
    last, manova = out["selection"]["steps"][-1], out["manova"]
    assert_allclose([last["wilks"], last["ascc"]], [manova["wilks"]["value"], manova["pillai"]["value"] / 2])
    assert_allclose(last["ascc_p_value"], manova["pillai"]["p_value"], rtol=1e-6)


METHODS = [{}, {"pool": False}, {"method": "knn", "k": 5}, {"method": "kernel", "kernel": "normal"}]


@pytest.mark.parametrize(("keys", "chunk_rows"), list(zip(METHODS, [None, 17, 50, None], strict=True)))
def test_each_fold_selects_for_itself_and_the_model_needs_only_its_own(jobs, keys, chunk_rows):
    (x, y), (new, _) = sample(1), sample(2, 30)
    kept = plain_steps(x, y, "stepwise", 0.3, 0.3)[1]
    frame = pd.DataFrame(new[:, kept], columns=[f"x{j + 1}" for j in kept])
    frame.to_parquet(path := str(jobs.folder / "new.parquet"))
    output = {"canonical": True, "typicality": True}
    rule = {"select": "stepwise", "slentry": 0.3, **keys}
    out = jobs.fit(x, y, rule=rule, folds=5, test=path, chunk_rows=chunk_rows, output=output)

    fold, expected, chosen = out.scores("crossvalidation", "fold"), np.empty((len(x), 3)), []
    for f in range(5):
        own = plain_steps(x[fold != f], y[fold != f], "stepwise", 0.3, 0.3)[1]
        chosen += own
        refit = reference.Rule(x[fold != f][:, own], y[fold != f], 3, **keys)
        expected[fold == f] = reference.posteriors(refit.log_densities(x[fold == f][:, own]))
    assert_allclose(out.scores("crossvalidation"), expected, atol=1e-7)
    times = {each["variable"]: each["count"] for each in out["selection"]["chosen_in_folds"]}
    assert times == {f"x{j + 1}": chosen.count(j) for j in {*chosen, *kept}}
    assert min(times.values()) < 5
    assert_allclose(DiscriminantClassifier(**rule).cross_val_posterior(x, y, fold), expected, atol=1e-7)

    expected = reference.posteriors(reference.Rule(x[:, kept], y, 3, **keys).log_densities(new[:, kept]))
    assert_allclose(out.scores("test"), expected, atol=1e-7)
    assert_allclose(load_model(out.path).predict_proba(frame), expected, atol=1e-7)
    assert_allclose(jobs.run(model=str(out.path), test={"path": path}).scores("test"), expected, atol=1e-7)


def test_leave_one_out_holds_the_selection_and_warns(jobs):
    x, y = sample(1)
    out = jobs.fit(x, y, rule={"select": "forward"}, folds="loo")
    kept = plain_steps(x, y, "forward")[1]
    assert_allclose(
        out.scores("crossvalidation"), reference.posteriors(reference.leave_one_out(x[:, kept], y, 3)), 1e-6
    )
    assert any("optimistic" in warning for warning in out["warnings"])
    page = (out.path / "report.html").read_text("utf-8")
    assert "Forward Selection Summary" in page
    assert "lambda by step" in page


def test_by_values_select_apart(jobs):
    (first, y), site = sample(1), np.repeat(["a", "b"], 120)
    second = np.roll(first, 1, axis=1)
    x = np.vstack([first, second])
    rule = {"select": "forward", "max_variables": 1}
    test = jobs.table(x, by=site)
    out = jobs.fit(x, np.tile(y, 2), columns={"by": site}, rule=rule, folds=3, test=test)
    (j,) = plain_steps(first, y, "forward", most=1)[1]
    assert [analysis["variables"] for analysis in out["by"]["analyses"]] == [[f"x{j + 1}"], [f"x{j + 2}"]]
    expected = np.tile(reference.posteriors(reference.Rule(first[:, [j]], y, 3).log_densities(first[:, [j]])), (2, 1))
    assert_allclose(out.scores("test"), expected, atol=1e-7)
    assert_allclose(load_model(out.path).predict_proba(x[:, [j, j + 1]], by={"by": site}), expected, atol=1e-7)


def test_a_grid_over_selection(jobs):
    x, y = sample(1)
    grid = {"select": [None, "forward"], "max_variables": [1, 3]}
    out = jobs.fit(x, y, folds=5, experiment={"grid": grid})
    singles = [{}, {"select": "forward", "max_variables": 1}, {"select": "forward", "max_variables": 3}]
    errors = [jobs.fit(x, y, folds=5, rule=rule)["crossvalidation"]["error_count"]["total"] for rule in singles]
    assert_allclose([candidate["error"] for candidate in out["experiment"]["candidates"]], errors)
    assert len(set(errors)) > 1


def test_wide_data_take_the_same_steps(jobs):
    x, y = sample(4, 30)
    x = np.column_stack([x, np.random.default_rng(0).normal(size=(30, 60))])
    out = jobs.fit(x, y, rule={"select": "stepwise", "slentry": 0.03})
    assert steps_of(out) == plain_steps(x, y, "stepwise", 0.03, 0.03)[0]


@pytest.mark.filterwarnings("ignore")
def test_noise_is_not_learnt():
    y, errors = np.arange(60) % 2, []
    for seed in range(8):
        x = np.random.default_rng(seed).normal(size=(60, 500))
        held_out = DiscriminantClassifier(select="stepwise").cross_val_posterior(x, y, 10, seed=seed)
        errors.append(np.mean(held_out.argmax(axis=1) != y))
    assert 0.42 < np.mean(errors) < 0.58


@pytest.mark.filterwarnings("ignore:The pooled covariance matrix is singular")
@pytest.mark.parametrize("method", ["stepwise", "backward"])
def test_twins_constants_and_a_perfect_separator(method):
    x, y = clusters(0, p=2, spread=2)
    rule = DiscriminantClassifier(select=method)
    assert_array_equal(
        rule.fit(np.column_stack([x[:, 0], np.ones(90), x]), y).get_support(), [True, False, False, True]
    )
    assert rule.fit(np.column_stack([x, y]), y).get_support()[2]
    assert rule.score(np.column_stack([x, y]), y) == 1


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"select": "forward", "slentry": 1e-300}, "keeps no variable. Raise rule.slentry"),
        ({"select": "forward", "include": "x33"}, "'x33', which is no variable. Did you mean 'x3'"),
        ({"select": "forward", "include": ["x1", "x2"], "max_variables": 1}, "more variables than max_variables"),
        ({"slentry": 0.1}, "needs rule.select"),
    ],
)
def test_refusals(jobs, rule, message):
    with pytest.raises(InputError, match=message):
        jobs.fit(*sample(1), rule=rule)
