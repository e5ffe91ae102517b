"""The tree, the filter and the index in memory, on enough rows to take every path, against all the distances."""

import pickle
from math import pi

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from discrim_core import DiscriminantClassifier
from discrim_core.native.search import normal_sums
from discrim_core.native.search.shortlist import MOST_PLACES
from discrim_core.stats.methods.shapes import SHAPES, Ball
from discrim_core.stats.search import points

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N_ROWS = 2500


def draw(kind, n, seed):
    rng = np.random.default_rng(seed)
    plane = np.random.default_rng(0).normal(size=(2, 40))
    x = {
        "round": lambda: rng.normal(size=(n, 3)),
        "heavy tails": lambda: np.round(rng.standard_t(1, size=(n, 5))),
        "few values": lambda: rng.integers(0, 3, (n, 2)).astype(float),
        "one variable": lambda: np.exp(rng.normal(size=(n, 1)) * 20),
        "flat": lambda: np.round(rng.normal(size=(n, 2)) * 20) @ plane,
        "far apart": lambda: rng.normal(size=(n, 21)) + 1e7 * (rng.random((n, 1)) < 0.02),
        "wide": lambda: rng.normal(size=(n, 41)),
    }[kind]()
    return x, rng.integers(0, 3, n)


def shares_of_votes(squared, y, k):
    radius = np.partition(squared, k - 1, axis=1)[:, [k - 1]]
    votes = (squared <= radius * (1 + 1e-9)) @ np.eye(3)[y]
    return votes / votes.sum(axis=1, keepdims=True)


def neighbours(k, metric="identity"):
    return DiscriminantClassifier(method="knn", k=k, metric=metric, priors="proportional")


@pytest.fixture
def calls(monkeypatch):
    """The queries that each way of searching has been given."""
    counts = {"walk": 0, "sift": 0}

    def counted(name, loop):
        def call(queries, *others):
            counts[name] += len(queries)
            return loop(queries, *others)

        return call

    for name in counts:
        monkeypatch.setattr(points, name, counted(name, getattr(points, name)))
    return counts


@pytest.mark.parametrize("kind", ["round", "heavy tails", "few values", "one variable", "flat", "far apart", "wide"])
@pytest.mark.parametrize("walk_cost", [0, np.inf])
def test_the_tree_and_the_filter_find_the_same_rows(monkeypatch, kind, walk_cost):
    monkeypatch.setattr(points, "WALK_COST", walk_cost)
    monkeypatch.setattr("discrim_core.engine.index.keep_rows.CACHED_ROWS", 200)
    x, y = draw(kind, N_ROWS, 1)
    z = np.vstack([draw(kind, 300, 2)[0], x[:20], x[:2] * 1e100])
    squared = cdist(z, x, "sqeuclidean")
    for k in (1, 16, 17, 300, MOST_PLACES + 1):
        assert_allclose(neighbours(k).fit(x, y).predict_proba(z), shares_of_votes(squared, y, k), atol=1e-12)


@pytest.mark.parametrize("walk_cost", [0, np.inf])
@pytest.mark.parametrize("copies", [2, 70, 400])
def test_ties_that_are_met_before_the_nearest_rows(monkeypatch, walk_cost, copies):
    """Enough of them fill a shortlist. Each query leaves its own row out, and some rows count twice."""
    monkeypatch.setattr(points, "WALK_COST", walk_cost)
    rng = np.random.default_rng(copies)
    x = np.vstack([np.repeat(rng.normal(size=(2, 2)), copies, axis=0), rng.normal(size=(600, 2))])
    y = rng.integers(0, 3, len(x))
    freq = rng.choice([1, 1, 1, 2], len(x))
    squared = cdist(x, np.repeat(x, freq, axis=0), "sqeuclidean")
    squared[np.arange(len(x)), freq.cumsum() - 1] = np.inf
    sizes = np.bincount(y, freq)
    for k in (4, 20):
        odds = shares_of_votes(squared, np.repeat(y, freq), k) * sizes / (sizes - np.eye(3)[y])
        found = neighbours(k).cross_val_posterior(x, y, sample_weight=freq)
        assert_allclose(found, odds / odds.sum(axis=1, keepdims=True), atol=1e-12)


@pytest.mark.parametrize(("kind", "chosen"), [("flat", "walk"), ("wide", "sift")])
def test_the_data_choose_the_way_and_not_their_width(calls, kind, chosen):
    rule = neighbours(3).fit(*draw(kind, 20_000, 1))
    calls.update(walk=0, sift=0)
    rule.predict_proba(draw(kind, 200, 2)[0])
    assert calls == {"walk": 0, "sift": 0} | {chosen: 200}


def test_a_small_tree_grows_later_from_the_rule_s_own_rows():
    x, y = draw("round", 1000, 1)
    queries = x[:5] + 0.1
    expected = shares_of_votes(cdist(queries, x, "sqeuclidean"), y, 4)
    rule = neighbours(4).fit(x, y)
    x[:] = 0
    assert_allclose(rule.predict_proba(queries), expected)


def test_a_fitted_rule_builds_nothing_more(monkeypatch):
    x, y = draw("round", N_ROWS, 1)
    expected = shares_of_votes(cdist(x[:5], x, "sqeuclidean"), y, 4)
    rule = neighbours(4).fit(x, y)
    monkeypatch.setattr("discrim_core.stats.search.block.partition", None)
    assert_allclose(pickle.loads(pickle.dumps(rule)).predict_proba(x[:5]), expected)
    monkeypatch.setattr(points, "grow_branches", None)
    queries = x[:5].copy()
    x[:] = 0  # the rule has its own copy
    assert_allclose(rule.predict_proba(queries), expected)


@pytest.mark.parametrize("kind", ["heavy tails", "few values"])
def test_validation_in_the_order_of_the_index(monkeypatch, kind):
    monkeypatch.setattr("discrim_core.engine.index.indexing.INDEX_BLOCK_NUMBERS", 32 * 400)
    x, y = draw(kind, N_ROWS, 3)
    fold = np.arange(N_ROWS) % 4
    found = neighbours(6, "diagonal").cross_val_posterior(x, y, fold)
    for f in range(4):
        x_rest, y_rest = x[fold != f], y[fold != f]
        residuals = x_rest - np.array([x_rest[y_rest == t].mean(axis=0) for t in range(3)])[y_rest]
        squared = cdist(x[fold == f], x_rest, "seuclidean", V=(residuals**2).sum(axis=0)) ** 2
        odds = shares_of_votes(squared, y_rest, 6) / np.bincount(y_rest) * np.bincount(y)
        assert_allclose(found[fold == f], odds / odds.sum(axis=1, keepdims=True), atol=1e-12)


def test_duplicates_tie_at_distance_zero_where_blas_whitens():
    x, y = draw("wide", 301, 4)
    x = np.vstack([x, x[:150], x[:150]])
    y = np.concatenate([y, np.roll(y[:150], 1), np.roll(y[:150], 2)])
    expected = shares_of_votes(cdist(x[:7], x, "sqeuclidean"), y, 1)
    rule = neighbours(1, "full").fit(x, y)
    assert_allclose([rule.predict_proba(x[[i]])[0] for i in range(7)], expected, atol=1e-12)


def test_the_normal_kernel_skips_only_what_rounding_would_lose(monkeypatch):
    x, y = draw("round", 2 * N_ROWS, 5)
    x = x[:, :2] + 3 * (y[:, None] == 2)
    z = x[:100] + 0.01
    exponents = -cdist(z, x, "sqeuclidean") / (2 * 0.05**2)
    expected = np.column_stack([logsumexp(exponents[:, y == t], axis=1) for t in range(3)])

    bounds = []
    add = normal_sums.add_normal_terms
    monkeypatch.setattr(normal_sums, "add_normal_terms", lambda *given: add(*given) or bounds.append(given[-1].bound))
    keys = {"kernel": "normal", "r": 0.05, "metric": "identity", "priors": "proportional"}
    found = DiscriminantClassifier(method="kernel", **keys).fit(x, y).predict_proba(z)
    assert_allclose(found, softmax(expected, axis=1), rtol=1e-11, atol=1e-290)
    assert np.median(np.concatenate(bounds[-3:])) < 1  # of squared distances that run to 100


@pytest.mark.parametrize("shape", [*SHAPES.values(), Ball(power=1, exponent=1), Ball(power=3, exponent=3)][1:])
def test_a_ball_s_constants_follow_from_its_shape(shape):
    """In the plane, by numerical integration."""

    def integral(function):
        return quad(lambda d: 2 * pi * d * function(d), 0, 1)[0]

    def kernel(d):
        return np.exp(shape.log_peak(2)) * (1 - d**shape.exponent) ** shape.power

    variance = integral(lambda d: d * d * kernel(d)) / 2
    curvature = 1 / (2 * pi)  # of the standard normal density
    assert integral(kernel) == pytest.approx(1)
    best = 2 * integral(lambda d: kernel(d) ** 2) / (variance**2 * curvature)
    assert np.exp(shape.log_radius_constant(2)) == pytest.approx(best)


def test_a_new_shape_is_one_entry(monkeypatch):
    monkeypatch.setitem(SHAPES, "biweight", Ball(power=3, exponent=3))  # the tricube, under a name that is allowed
    x, y = draw("round", 900, 6)
    sums = (1 - (cdist(x[:50], x) / 1.5) ** 3).clip(min=0) ** 3 @ np.eye(3)[y]
    rule = DiscriminantClassifier(method="kernel", kernel="biweight", r=1.5, metric="identity", priors="proportional")
    assert_allclose(rule.fit(x, y).predict_proba(x[:50]), sums / sums.sum(axis=1, keepdims=True), atol=1e-12)
