"""EM's steps and the mixture's density, from a given start.

The figures are from R 4.5.3, with mclust 6.1.3 (`mstep` and `estep` within each species) and mda 0.5.5, on iris. Each
species starts as two subclasses: the rows up to its median sepal length, and those above.
"""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

from discrim_core.stats.accumulator import Form, moments_of_rows
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.mixture import NormalMixture
from discrim_core.stats.methods.normal import Normal
from discrim_core.stats.rule_covariance import Recipe, RuleCovariance
from discrim_core.stats.subclasses.start import Sample, row_keys
from discrim_core.stats.subclasses.steps import Sharing, SubclassSums, subclasses_of

X, SPECIES = load_iris(return_X_y=True)
DOUBTFUL = [70, 83, 133]


@pytest.fixture(params=["numpy", "loops"], autouse=True)
def _either_path(request, monkeypatch):
    if request.param == "loops":
        monkeypatch.setattr("discrim_core.native.compiled.INTERPRET_BELOW", 0)


def mixture(species, pool, steps):
    parts = [X[t == SPECIES] for t in species]
    shares = [np.eye(2)[(x[:, 0] > np.median(x[:, 0])).astype(int)] for x in parts]
    origins = [x[:2] for x in parts]
    for _ in range(steps):
        sums = [SubclassSums.about(origin) for origin in origins]
        for own, x, share in zip(sums, parts, shares, strict=True):
            own.add(x, share, np.ones(50), np.ones(50))
        subclasses = subclasses_of(sums, pooled=pool == 1)
        sharings = Sharing.by_likelihood(subclasses, Recipe(pool), 1e-8)
        shares = [sharing.of_rows(x) for sharing, x in zip(sharings, parts, strict=True)]
        origins = [sharing.means for sharing in sharings]
    group = np.arange(len(parts), dtype=np.int32).repeat(50)
    moments = moments_of_rows(
        np.vstack(parts), group, len(parts), np.ones(len(group)), np.ones(len(group)), Form.MATRICES
    )
    whole = RuleCovariance(GroupStatistics(moments, 1e-8), Recipe(pool))
    return NormalMixture(whole, subclasses, Normal.of(subclasses.covariance(Recipe(pool), 1e-8)))


@pytest.mark.parametrize(
    ("pool", "steps", "log_likelihoods", "first_shares", "versicolor"),
    [
        (0, 1, [47.165734121, -1.722177186, -52.992691902], [0.56, 0.52, 0.56], [0.58697167, 0.08270119, 0.39897171]),
        (
            0,
            10,
            [60.613434842, 3.68223661, -42.317188674],
            [0.66036878, 0.66649828, 0.77077164],
            [0.83091411, 0.0205687, 0.23798347],
        ),
        (
            1,
            10,
            [47.373902733, -2.90794397, -58.117671754],
            [0.62938366, 0.67658652, 0.62725531],
            [0.41566893, 0.12572819, 0.35053543],
        ),
    ],
)
def test_each_species_alone_equals_mclust(pool, steps, log_likelihoods, first_shares, versicolor):
    """Its model VVV is `pool: no`, and EEE is `pool: yes`."""
    mixtures = [mixture([t], pool, steps) for t in range(3)]
    log_densities = np.hstack([each.log_densities(X, levels=True).whole() for each in mixtures])
    assert_allclose([log_densities[t == SPECIES, t].sum() for t in range(3)], log_likelihoods, atol=1e-8)
    assert_allclose([each.subclasses.shares[0] for each in mixtures], first_shares, atol=1e-8)
    assert_allclose(reference.posteriors(log_densities)[DOUBTFUL, 1], versicolor, atol=1e-8)


@pytest.mark.parametrize(
    ("steps", "deviance", "first_shares", "versicolor"),
    [
        (1, 15.994394581849, [0.56, 0.52, 0.56], [0.1128897853, 0.0439484142, 0.6880787759]),
        (5, 13.809393836287, [0.6061788993, 0.5622523185, 0.6593523675], [0.1990679114, 0.0731927918, 0.7500130559]),
        (50, 13.855414442157, [0.8207601716, 0.614879815, 0.7435637472], [0.2902935453, 0.1312981796, 0.9191864293]),
    ],
)
def test_one_matrix_for_all_equals_mda(steps, deviance, first_shares, versicolor):
    fitted = mixture([0, 1, 2], 1, steps)
    posteriors = reference.posteriors(fitted.log_densities(X, levels=False).relative)
    assert_allclose(-2 * np.log(posteriors[np.arange(150), SPECIES]).sum(), deviance, atol=1e-9)
    assert_allclose(fitted.subclasses.shares[::2], first_shares, atol=1e-9)
    assert_allclose(posteriors[DOUBTFUL, 1], versicolor, atol=1e-9)


@pytest.mark.parametrize("p", [1, 15, 16, 17, 37])
def test_the_sums_equal_direct_ones(p):
    rng = np.random.default_rng(p)
    x = rng.normal(size=(150, p)) + 1e6
    shares = rng.dirichlet([0.02, 0.02, 1], 150) * [1, 0, 1]
    freq, weight = rng.integers(0, 3, 150).astype(float), rng.random(150)
    sums = SubclassSums.about(x[:3])
    sums.add(x, shares, freq, weight)
    moments = sums.moments()
    for found, k in enumerate([0, 2]):  # the middle one has emptied
        w = shares[:, k] * freq * weight
        assert_allclose(moments.count[found], shares[:, k] @ freq)
        assert_allclose(moments.mean[found], reference.mean_of(x, w), rtol=1e-14)
        assert_allclose(moments.sscp[found], reference.cross_of(x, w), atol=1e-10)


def test_samples_of_parts_merge_into_that_of_the_whole():
    x = np.random.default_rng(0).integers(-2, 3, (500, 3)).astype(float)
    keys = row_keys(x)
    assert len(set(keys)) == len(np.unique(x, axis=0))
    first, second = (Sample.of(keys, x, np.ones(500), index, 20) for index in np.split(np.arange(500), [123]))
    merged = first + second
    assert_array_equal(merged.keys, np.unique(keys)[:20])
    assert_array_equal(merged.mass, [(x == row).all(axis=1).sum() for row in merged.x])
