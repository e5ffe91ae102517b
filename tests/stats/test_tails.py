"""Our own tail probabilities, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from discrim_core.native.compiled import expect, one_thread
from discrim_core.stats import tails

N = 1000


@pytest.fixture(autouse=True)
def small_task():
    with one_thread():
        yield


@pytest.fixture
def draw():
    rng = np.random.default_rng(0)
    return lambda low, high, n=N: np.exp(rng.uniform(np.log(low), np.log(high), n))


def close(found, expected):
    assert_allclose(found, expected, rtol=2e-11, atol=1e-250)


def test_the_tails_are_scipys(draw):
    a, b = draw(1, 2000), draw(1, 2000)
    for spread in 1.2, 1000:  # near the middle, and far into each tail
        ratio = draw(1 / spread, spread)
        x = a * ratio / (a * ratio + b)
        close(tails.beta_below(a, b, x), special.betainc(a, b, x))
        close(tails.f_above(a, b, ratio), special.fdtrc(a, b, ratio))
        close(tails.chi_square_above(a, a * ratio), special.chdtrc(a, a * ratio))


def test_quantiles_are_scipys(draw):
    a, b, probability = draw(0.5, 2000, 30), draw(0.5, 2000, 30), draw(0.01, 0.99, 30)
    close(tails.beta_quantile(a, b, probability), special.betaincinv(a, b, probability))


@pytest.mark.parametrize("n", [0, 1, 20, 100_000])
@pytest.mark.parametrize("probability", [0, 0.05, 1])
def test_binomial_tails_are_scipys(n, probability):
    k = np.array([-1, 0, 1, n // 20, n, n + 1])
    close(tails.binomial_at_least(k, n, probability), stats.binom.sf(k - 1, n, probability))


@pytest.mark.parametrize("df", [3, 0, np.nan, 1e6])
def test_the_edges_are_scipys(df):
    for x in 0, 5e-324, 1, 1e308, np.inf, np.nan, -1:
        close(tails.f_above(4, df, x), special.fdtrc(4, df, x))
        close(tails.beta_below(4, df, x), special.betainc(4, df, x))
        close(tails.beta_quantile(4, df, x if x > 1e-9 else 0), special.betaincinv(4, df, x if x > 1e-9 else 0))
        if not x < 0:  # where SciPy's versions differ
            close(tails.chi_square_above(df, x), special.chdtrc(df, x))


def test_many_values_and_large_tables_are_left_to_scipy(draw):
    f = draw(0.1, 10, 6000).reshape(-1, 3)
    assert_array_equal(tails.f_above(4, [10, 20, 30], f), special.fdtrc(4, [10, 20, 30], f))
    assert not np.array_equal(tails.f_above(4, 10, f[:100]), special.fdtrc(4, 10, f[:100]))
    expect(100_000, 4)
    assert_array_equal(tails.f_above(4, 10, f[:100]), special.fdtrc(4, 10, f[:100]))
