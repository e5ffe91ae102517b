"""Blended and shrunk rules, in every form of the moments, against plain dense formulas and true refits."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from support import clusters

from discrim_core import InputError
from discrim_core.model.rule import fit_rule
from discrim_core.stats.accumulator import Accumulator, Form, moments_of_rows
from discrim_core.stats.low_rank import LowRankWhitener
from discrim_core.stats.methods.settings import NormalSettings
from discrim_core.stats.moments import without_each
from discrim_core.stats.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # tasks keep NumPy quiet

SETTINGS = [
    {"pool": 1},
    {"pool": 0},
    {"pool": 0.3},
    {"pool": 1, "shrinkage": 0.2},
    {"pool": 1, "shrinkage": 1},
    {"pool": 1, "shrinkage": "auto"},
    {"pool": 0, "shrinkage": "auto"},
    {"pool": 0.6, "shrinkage": "auto", "target": "identity"},
]
every_setting = pytest.mark.parametrize("keys", SETTINGS, ids=str)
regularized = pytest.mark.parametrize("keys", SETTINGS[2:], ids=str)


def sample(shape):
    """Variables of unlike units, and weights."""
    x, y = clusters(1, n=60, p=5) if shape.startswith("tall") else clusters(1, n=24, p=40, spread=0.3)
    x *= np.linspace(0.5, 3, x.shape[1])
    if shape.endswith("awkward"):
        x[:, 1] = 0.1
        x[:, 3] = x[:, 2]
        x[5] = x[np.flatnonzero(y == y[5])[-1]]
    return x, y, np.random.default_rng(0).uniform(0.5, 2, len(x))


def fitted(x, y, weight, form, keys, freq=None):
    freq = np.ones(len(x)) if freq is None else freq
    g = y.max() + 1
    moments = moments_of_rows(x, y, g, freq, weight, form)
    return fit_rule(moments, list(map(str, range(g))), [f"x{j}" for j in range(x.shape[1])], NormalSettings(**keys))


def forms(keys):
    return [Form.MATRICES, Form.ROWS, *([Form.POOLED] if keys["pool"] == 1 else [])]


def left_out(rule, x, y, weight, freq=None):
    zeros = np.zeros(len(x), np.int32)
    rows = Rows(x, np.arange(len(x)), zeros, y, zeros, np.ones(len(x)) if freq is None else freq, weight)
    return rule.normal_density.left_out(rows).whole()


@every_setting
@pytest.mark.parametrize("shape", ["tall", "wide", "tall, awkward", "wide, awkward"])
def test_densities_equal_the_dense_formulas(shape, keys):
    x, y, weight = sample(shape)
    new = x + np.random.default_rng(1).normal(size=x.shape)
    plain = reference.Rule(x, y, 3, weight, **keys)
    means = np.array([reference.mean_of(x[y == t], weight[y == t]) for t in range(3)])
    for form in forms(keys):
        rule = fitted(x, y, weight, form, keys)
        assert isinstance(rule.whitener(0), LowRankWhitener) == (form is Form.ROWS and shape.startswith("wide"))
        assert_allclose(rule.normal_density.log_densities(new, True).whole(), plain.log_densities(new), rtol=1e-6)
        assert_allclose(rule.covariance.shrinkage, list(plain.shrinkage.values()), rtol=1e-10)
        for t in range(3):
            expected = plain.squared(new - means[t], t)
            assert_allclose(rule.normal_density.squared_distances(new)[:, t], expected, rtol=1e-6)
            assert_allclose(rule.distances[:, t], plain.squared(means - means[t], t), rtol=1e-6)
            assert_allclose(rule.whitener(t).log_determinant, plain.metrics[t][1], rtol=1e-9)
        if rule.pooled:
            expected = plain.metrics[0][0] @ means.T
            assert_allclose(rule.linear_function.coefficients, expected, atol=1e-6 * np.abs(expected).max())


@every_setting
def test_both_forms_name_the_same_dependent_variables(keys):
    x, y, weight = sample("wide, awkward")
    dense, low_rank = (fitted(x, y, weight, form, keys) for form in (Form.MATRICES, Form.ROWS))
    assert dense.warnings == low_rank.warnings
    assert dense.whitener(0).dependent == low_rank.whitener(0).dependent
    assert (1 in dense.whitener(0).dependent) == ("target" not in keys)  # the identity gives a constant a variance


@pytest.mark.parametrize("keys", [{"pool": 1}, {"pool": 1, "shrinkage": 1e-5}], ids=str)
def test_both_forms_agree_on_smooth_spectra(keys):
    rng = np.random.default_rng(0)
    y = np.arange(45) % 3
    peaks = np.exp(-(((np.linspace(0, 1, 150) - rng.random((20, 1))) / 0.08) ** 2))
    x = (rng.normal(size=(45, 20)) + y[:, None]) @ peaks + 1e-4 * rng.normal(size=(45, 150))
    dense, low_rank = (fitted(x, y, np.ones(45), form, keys).normal_density for form in (Form.MATRICES, Form.ROWS))
    assert_allclose(low_rank.squared_distances(x), dense.squared_distances(x), rtol=1e-5)


@pytest.mark.parametrize("copied", [3, 70])
def test_both_forms_sweep_alike_past_one_block_of_variables(copied):
    x, y = clusters(8, n=150, p=170)
    x[:, copied] = x[:, 1] - x[:, 2]
    x[9] = x[np.flatnonzero(y == y[9])[-1]]  # so that the rank never reaches what the rows allow
    dense, low_rank = (fitted(x, y, np.ones(150), form, {}).whitener(0) for form in (Form.MATRICES, Form.ROWS))
    assert low_rank.dependent == dense.dependent == (copied, *range(147, 170))
    assert_allclose(low_rank.tolerance, dense.tolerance, rtol=1e-4)


@regularized
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_leave_one_out_is_a_true_refit_on_few_rows(shape, keys):
    x, y, weight = sample(shape)
    x, y, weight = x[:24], y[:24], weight[:24]
    y[7] = 3  # a group of one
    x[:, 0] = np.arange(24) == 2  # all of a variable's variance
    expected = reference.leave_one_out(x, y, 4, weight, **keys)
    for form in forms(keys):
        assert_allclose(left_out(fitted(x, y, weight, form, keys), x, y, weight), expected, rtol=1e-6)


@pytest.mark.parametrize("form", [Form.MATRICES, Form.ROWS])
def test_leave_one_out_drops_one_copy_of_a_row(form):
    x, y, weight = sample("wide")
    freq, keys = 1 + np.arange(len(x)) % 2, {"pool": 0.5, "shrinkage": "auto"}
    weight[3] = 0
    expected = reference.leave_one_out(x.repeat(freq, axis=0), y.repeat(freq), 3, weight.repeat(freq), **keys)
    found = left_out(fitted(x, y, weight, form, keys, freq * 1.0), x, y, weight, freq * 1.0)
    assert_allclose(found.repeat(freq, axis=0), expected, rtol=1e-9)


@regularized
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_leave_one_out_on_many_rows_holds_only_the_shrinkage_and_its_target(shape, keys, monkeypatch):
    monkeypatch.setattr("discrim_core.stats.methods.leave_one_out.MOST_REFITTED", 10)
    x, y, weight = sample(shape)
    if shape == "wide" and "shrinkage" not in keys:
        keys = keys | {"shrinkage": 0.01}
    rule = fitted(x, y, weight, Form.ROWS, keys)

    def blends(rest):
        cross = [reference.cross_of(x[rest & (y == t)], weight[rest & (y == t)]) for t in range(3)]
        pooled = sum(cross) / (rest.sum() - 3)
        own = [cross[t] / (np.sum(rest & (y == t)) - 1) for t in range(3)]
        return pooled, [keys["pool"] * pooled + (1 - keys["pool"]) * matrix for matrix in own]

    pooled, whole = blends(np.ones(len(x), dtype=bool))
    target = np.ones(x.shape[1]) if keys.get("target") else np.diag(pooled)
    expected = np.empty((len(x), 3))
    for i in range(len(x)):
        rest = np.arange(len(x)) != i
        for t, (blend, gamma) in enumerate(zip(blends(rest)[1], rule.covariance.shrinkage, strict=True)):
            matrix = (1 - gamma) * blend + gamma * np.mean(np.diag(whole[t]) / target) * np.diag(target)
            d = x[i] - reference.mean_of(x[rest & (y == t)], weight[rest & (y == t)])
            expected[i, t] = -(d @ np.linalg.solve(matrix, d) + np.linalg.slogdet(2 * np.pi * matrix)[1]) / 2
    assert_allclose(left_out(rule, x, y, weight), expected, rtol=1e-8)


@pytest.mark.usefixtures("either_loops")
@pytest.mark.parametrize("form", list(Form))
@pytest.mark.parametrize("p", [3, 70])
def test_moments_are_the_same_however_the_rows_are_cut(p, form):
    x, y = clusters(2, n=40, p=p)
    x = (x + 1e3).astype(np.float32)
    x[:, 1] = 0.1
    weight = np.random.default_rng(0).choice([0, 0.5, 3], len(x))
    fold = np.arange(len(x)) % 4
    cell = (3 * fold + y).astype(np.int32)
    total, other = Accumulator.of(p, form), Accumulator.of(p, form)
    total.extend(np.arange(12) // 3)
    other.extend(np.arange(12) // 3)
    for span in (slice(0, 7), slice(7, 25)):
        total.add(x[span], cell[span], np.ones(40)[span], weight[span])
    other.add(x[25:], 11 - cell[25:], np.ones(15), weight[25:])
    total.absorb(other, np.arange(12)[::-1])

    folds = [total.moments(3 * f + np.arange(3), np.arange(3), 3) for f in range(4)]
    for f, moments in enumerate(without_each(folds)):
        parts = [(x[own].astype(float), weight[own]) for own in ((fold != f) & (y == t) for t in range(3))]
        cross = np.array([reference.cross_of(*part) for part in parts])
        assert_array_equal(moments.count, np.bincount(y[fold != f]))
        assert_allclose(moments.mean, [reference.mean_of(*part) for part in parts], rtol=1e-14)
        assert_allclose(moments.pooled_sscp(), cross.sum(axis=0), atol=1e-11)
        assert_allclose(moments.squares(), np.einsum("tjj->tj", cross), atol=1e-11)
        assert not moments.squares()[:, 1].any()
        chosen = np.array([2, 0])
        assert_allclose(moments.subset(chosen).pooled_sscp(), cross.sum(axis=0)[np.ix_(chosen, chosen)], atol=1e-11)
        if form is not Form.POOLED:
            assert_allclose(moments.regrouped(np.array([3, 0, 1]), 4).group_sscp(3), cross[0], atol=1e-11)


@pytest.mark.parametrize("copied", [False, True])
def test_many_variables_go_through_blas_to_the_same_densities(copied):
    x, y = clusters(3, n=1100, p=210, g=2, spread=0.1)
    x[:, 5] = x[:, 4] if copied else 0
    weight = np.ones(len(x))
    found = fitted(x, y, weight, Form.MATRICES, {"pool": 0}).normal_density.log_densities(x, True).whole()
    assert_allclose(found[::50], reference.Rule(x, y, 2, pool=0).log_densities(x[::50]), rtol=1e-7)


@pytest.mark.usefixtures("either_loops")
@pytest.mark.parametrize("pool", [0, 1])
def test_an_overwhelming_weight_is_fitted_rightly_and_refused_in_leave_one_out(pool):
    x, y, weight = sample("tall")
    weight[4] = 1e17
    rule = fitted(x, y, weight, Form.MATRICES, {"pool": pool})
    others = np.flatnonzero((y == y[4]) & (weight < 1e17))
    d = x[others] - x[4]
    assert_allclose(rule.statistics.sscp(y[4]), d.T @ (d * weight[others, None]), rtol=1e-12)
    with pytest.raises(InputError, match=r"training row 5 has weight 1e\+17"):
        left_out(rule, x, y, weight)
