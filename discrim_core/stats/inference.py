"""Tests of equal covariances and of equal means, from the groups' moments.

There are p variables; q is the number of groups less one, and `df` the degrees of freedom within the groups.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats

from .covariance import GroupStatistics, per_df
from .tails import chi_square_above, f_above


class Homogeneity(NamedTuple):
    chi_square: float
    df: int
    p_value: float


class FTest(NamedTuple):
    """A statistic, and the F that tests it. F and its p-value are NaN where no degrees of freedom are left."""

    value: float
    f: float
    num_df: float
    den_df: float
    p_value: float


class FTests(NamedTuple):
    """Many F statistics on the same degrees of freedom."""

    f: Floats
    num_df: float
    den_df: float
    p_value: Floats  # of the same shape


class Anova(NamedTuple):
    total_sd: Floats  # (p,), as are the others
    pooled_sd: Floats
    between_sd: Floats
    r_square: Floats
    tests: FTests


class Manova(NamedTuple):
    wilks: FTest
    pillai: FTest
    hotelling_lawley: FTest
    roy: FTest


def bartlett(statistics: GroupStatistics) -> Homogeneity | None:
    """The test that the groups share one covariance matrix, over those with more than one row, if two have."""
    groups = np.flatnonzero(statistics.moments.count > 1)
    g = len(groups)
    p = statistics.p
    if g < 2:
        return None
    own_df = statistics.moments.count[groups] - 1
    within = np.array([statistics.whitener(t).log_determinant for t in groups.tolist()])
    correction = 1 - ((1 / own_df).sum() - 1 / own_df.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (g - 1))
    chi_square = float(correction * own_df @ (statistics.whitener().log_determinant - within))
    df = (g - 1) * p * (p + 1) // 2
    return Homogeneity(chi_square, df, float(chi_square_above(df, max(chi_square, 0))))


def _f_tests(f: Floats, num_df: float, den_df: float) -> FTests:
    if not den_df > 0:
        f = np.full_like(f, np.nan)
        den_df = np.nan
    return FTests(f, num_df, den_df, f_above(num_df, den_df, f))


def _f_test(value: float, ratio: float, num_df: float, den_df: float) -> FTest:
    """`ratio` is that of the two sums of squares."""
    test = _f_tests(np.asarray(ratio * den_df / num_df), num_df, den_df)
    return FTest(float(value), float(test.f), num_df, test.den_df, float(test.p_value))


def anova(statistics: GroupStatistics) -> Anova:
    n = statistics.count
    q = statistics.g - 1
    between = statistics.between_squares
    pooled = statistics.variances()
    return Anova(
        total_sd=np.sqrt(per_df(statistics.total_squares, n - 1)),
        pooled_sd=np.sqrt(pooled),
        between_sd=np.sqrt(between / (n * q / statistics.g)),
        r_square=between / statistics.total_squares,
        tests=_f_tests(between / q / pooled, q, statistics.df),
    )


def distance_tests(statistics: GroupStatistics, squared: Floats) -> FTests:
    """Hotelling's test of each pair of means, from their squared distances by the pooled matrix, (g, g)."""
    counts = statistics.moments.count
    den_df = statistics.df - statistics.p + 1
    pair_sizes = np.outer(counts, counts) / np.add.outer(counts, counts)
    return _f_tests(pair_sizes * squared * den_df / (statistics.df * statistics.p), statistics.p, den_df)


def wilks_test(log_wilks: float, p: int, q: int, df: float) -> FTest:
    """Rao's F for Wilks' lambda, given as its logarithm."""
    power = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1
    den_df = (df - (p - q + 1) / 2) * power - (p * q - 2) / 2
    return _f_test(np.exp(log_wilks), np.expm1(-log_wilks / power), p * q, den_df)


def pillai_test(trace: float, p: int, q: int, df: float, shortfall: float | None = None) -> FTest:
    """`shortfall` is min(p, q) less the trace, for a caller who knows it more exactly than a subtraction would."""
    s = min(p, q)
    if shortfall is None:
        shortfall = s - trace
    return _f_test(trace, np.divide(trace, shortfall), float(s * max(p, q)), s * (df - p + s))


def _hotelling_lawley_test(trace: float, p: int, q: int, df: float) -> FTest:
    s = min(p, q)
    n = (df - p - 1) / 2
    if n > 0 and s > 1:
        mckeon_df = 4 + (p * q + 2) * 2 * (2 * n + 1) * (n - 1) / (p * q + 2 * n * (p + q + 1) + 2)
        return _f_test(trace, trace * 2 * n / (mckeon_df - 2), p * q, mckeon_df)
    # Pillai and Samson's form, which is exact for one root.
    return _f_test(trace, trace / s, float(s * max(p, q)), 2 * (s * n + 1))


def manova(roots: Floats, p: int, q: int, df: float) -> Manova:
    """From the min(p, q) eigenvalues of W⁻¹B, the largest first."""
    larger = max(p, q)
    return Manova(
        wilks=wilks_test(-np.log1p(roots).sum(), p, q, df),
        pillai=pillai_test((roots / (1 + roots)).sum(), p, q, df, shortfall=(1 / (1 + roots)).sum()),
        hotelling_lawley=_hotelling_lawley_test(roots.sum(), p, q, df),
        roy=_f_test(roots[0], roots[0], larger, df - larger + q),
    )


def dimension_tests(roots: Floats, p: int, q: int, df: float) -> list[FTest]:
    """For each of those eigenvalues, the test that it and all after it are zero."""
    log_ratios = -np.cumsum(np.log1p(roots)[::-1])[::-1]
    return [wilks_test(log_ratio, p - k, q - k, df) for k, log_ratio in enumerate(log_ratios)]


def adjusted_correlations(correlations: Floats, p: int, q: int, n: float) -> Floats:
    """Lawley's correction of the (c,) canonical correlations of n rows; NaN where it misleads."""
    squares = correlations**2
    gaps = squares[:, None] - squares  # (c, c)
    np.fill_diagonal(gaps, np.inf)
    others = (squares / gaps).sum(axis=1)
    bias = (1 - squares) / (2 * (n - 1) * correlations) * (p + q - 2 - squares + 2 * (1 - squares) * others)
    adjusted = correlations - bias
    ceiling = np.inf
    for k, value in enumerate(adjusted):
        if np.isfinite(value) and value <= min(correlations[k], ceiling):
            ceiling = value
        else:
            adjusted[k] = np.nan
    return adjusted
