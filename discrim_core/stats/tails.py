"""Tail probabilities of the beta, F, χ² and binomial distributions.

To import SciPy's takes a sixth of a small job. So for a small table, a few values with moderate parameters come from
the usual continued fractions, which agree with SciPy's to 10 digits or more. All else goes to SciPy. The choice never
rests on what happens to be imported, so a run repeats.
"""

from collections.abc import Callable, Iterator
from itertools import count
from math import exp, inf, lgamma, log, log1p, nan

import numpy as np
from numpy.typing import ArrayLike

from discrim_core.arrays import Floats
from discrim_core.native.compiled import on_large_table

_FEW = 1500  # values
_LEAST = 0.5  # of a parameter. Beyond these two, differences lose digits
_MOST = 2000
_PRECISION = 1e-15
_TINY = 1e-300


def beta_below(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Floats:
    """P(X ≤ x), for X of the beta distribution. Here and below, the arguments broadcast."""
    return _each(lambda a, b, x: _beta(a, b, x, 1 - x), "betainc", a, b, x)


def beta_quantile(a: ArrayLike, b: ArrayLike, probability: ArrayLike) -> Floats:
    """The x for which `beta_below` is that probability."""
    return _each(_beta_quantile, "betaincinv", a, b, probability, cost=50)


def f_above(num_df: ArrayLike, den_df: ArrayLike, f: ArrayLike) -> Floats:
    return _each(_f_above, "fdtrc", num_df, den_df, f)


def chi_square_above(df: ArrayLike, x: ArrayLike) -> Floats:
    return _each(lambda df, x: _gamma_above(df / 2, x / 2), "chdtrc", df, x)


def binomial_at_least(k: ArrayLike, n: ArrayLike, probability: ArrayLike) -> Floats:
    """P(X ≥ k) in n trials, for whole k."""
    k = np.asarray(k)
    n = np.asarray(n)
    tail = beta_below(np.maximum(k, 1), np.maximum(n - k + 1, 1), probability)
    return np.select([k <= 0, k > n], [1.0, 0.0], tail)


def _each(plain: Callable[..., float], in_scipy: str, *arguments: ArrayLike, cost: int = 1) -> Floats:
    """All arguments but the last are the distribution's parameters."""
    arrays = np.broadcast_arrays(*(np.asarray(argument, np.float64) for argument in arguments))
    are_few = cost * arrays[0].size <= _FEW and not on_large_table()
    if are_few and all(((each >= _LEAST) & (each <= _MOST)).all() for each in arrays[:-1]):
        values = map(plain, *(each.ravel().tolist() for each in arrays))
        return np.fromiter(values, np.float64).reshape(arrays[0].shape)
    import scipy.special

    return np.asarray(getattr(scipy.special, in_scipy)(*arrays))


def _f_above(num_df: float, den_df: float, f: float) -> float:
    if not 0 <= f < inf:
        return 0.0 if f == inf else nan
    whole = den_df + num_df * f
    return _beta(den_df / 2, num_df / 2, den_df / whole, num_df * f / whole) if whole < inf else 0.0


def _beta(a: float, b: float, x: float, y: float) -> float:
    """y is 1 − x, which the caller may know to more digits."""
    if not (x > 0 and y > 0):
        return x if x == 0 or y == 0 else nan
    log_x, log_y = (log(x), log1p(-x)) if x < y else (log1p(-y), log(y))
    scale = exp(a * log_x + b * log_y + lgamma(a + b) - lgamma(a) - lgamma(b))
    if x < (a + 1) / (a + b + 2):  # where the fraction converges quickly
        return scale / a / _continued_fraction(1, _beta_terms(a, b, x))
    return 1 - scale / b / _continued_fraction(1, _beta_terms(b, a, y))


def _beta_terms(a: float, b: float, x: float) -> Iterator[tuple[float, float]]:
    for m in count():
        yield -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1
        yield (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2)), 1


def _beta_quantile(a: float, b: float, probability: float) -> float:
    if not 0 < probability < 1:
        return probability if probability in (0, 1) else nan
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high:
        if _beta(a, b, middle, 1 - middle) < probability:
            low = middle
        else:
            high = middle
    return high


def _gamma_above(a: float, x: float) -> float:
    if not 0 < x < inf:
        return {0: 1.0, inf: 0.0}.get(x, nan)
    scale = exp(a * log(x) - x - lgamma(a))
    if x > a + 1:
        terms = ((k * (a - k), x + 2 * k + 1 - a) for k in count(1))
        return scale / _continued_fraction(x + 1 - a, terms) if scale else 0.0
    term = total = 1 / a
    k = 0
    while term > total * _PRECISION:
        k += 1
        term *= x / (a + k)
        total += term
    return 1 - scale * total


def _continued_fraction(first: float, terms: Iterator[tuple[float, float]]) -> float:
    """first + n₁ / (d₁ + n₂ / (d₂ + …)), for terms (n, d), by Lentz's method."""
    value = upper = first
    lower = 0.0
    n_settled = 0  # odd and even terms differ in size, so both must have ceased to matter
    while n_settled < 2:
        numerator, denominator = next(terms)
        upper = denominator + numerator / upper or _TINY
        lower = 1 / (denominator + numerator * lower or _TINY)
        value *= upper * lower
        n_settled = 0 if abs(upper * lower - 1) > _PRECISION else n_settled + 1
    return value
