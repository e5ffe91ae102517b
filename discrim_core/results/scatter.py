"""Cross-products, covariances and correlations that follow from the stored results, so that those need not hold them.

They are made for the first m variables alone, as many as a table shows, and in plain Python, as the listing is.
"""

from dataclasses import dataclass
from math import fsum, sqrt

from .records.codec import Figure, Matrix, Vector
from .records.job import AnalysisResults


@dataclass(frozen=True)
class Scatter:
    """Centred cross-products: a group's own, the pooled, the between or the total ones."""

    sscp: list[list[float]]  # (m, m)
    df: int
    divisor: float  # which makes them covariances

    def cross_products(self) -> Matrix:
        return [list(row) for row in self.sscp]

    def covariances(self) -> Matrix:
        return [_over(row, [self.divisor] * len(row)) for row in self.sscp]

    def correlations(self) -> Matrix:
        roots = [sqrt(row[j]) for j, row in enumerate(self.sscp)]
        found = []
        for row, own_root in zip(self.sscp, roots, strict=True):
            found.append(_over(row, [own_root * root for root in roots]))
        return found

    def p_value(self, correlation: Figure) -> Figure:
        """Two-sided, from Student's t on one degree of freedom fewer than the matrix has."""
        from scipy.special import betainc

        if correlation is None or self.df < 2:
            return None
        return float(betainc((self.df - 1) / 2, 0.5, max(1 - correlation**2, 0)))


def _over(values: list[float], divisors: list[float]) -> Vector:
    return [value / divisor if divisor > 0 else None for value, divisor in zip(values, divisors, strict=True)]


def _from_covariances(covariances: Matrix | None, df: int, m: int) -> Scatter | None:
    if covariances is None:
        return None
    sscp = []
    for row in covariances[:m]:
        sscp.append([df * (value or 0.0) for value in row[:m]])
    return Scatter(sscp, df, df)


def within(analysis: AnalysisResults, group: int, m: int) -> Scatter | None:
    return _from_covariances(analysis.covariance.within[group].matrix, analysis.counts[group] - 1, m)


def pooled(analysis: AnalysisResults, m: int) -> Scatter | None:
    return _from_covariances(analysis.covariance.pooled.matrix, sum(analysis.counts) - len(analysis.groups), m)


def _deviations(analysis: AnalysisResults, variable: int) -> list[float]:
    """The groups' means less the grand mean: (g,)."""
    grand_mean = analysis.simple.total_mean[variable] or 0.0
    return [(means[variable] or 0.0) - grand_mean for means in analysis.means]


def between(analysis: AnalysisResults, m: int) -> Scatter:
    deviations = [_deviations(analysis, j) for j in range(m)]
    weights = [weight or 0.0 for weight in analysis.weights]

    def product(first: list[float], second: list[float]) -> float:
        return fsum(weight * a * b for weight, a, b in zip(weights, first, second, strict=True))

    sscp = []
    for first in deviations:
        sscp.append([product(first, second) for second in deviations])
    g = len(analysis.groups)
    return Scatter(sscp, g - 1, sum(analysis.counts) * (g - 1) / g)


def total(analysis: AnalysisResults, m: int) -> Scatter | None:
    inner = pooled(analysis, m)
    if inner is None:
        return None
    sscp = []
    for first, second in zip(inner.sscp, between(analysis, m).sscp, strict=True):
        sscp.append([a + b for a, b in zip(first, second, strict=True)])
    df = sum(analysis.counts) - 1
    return Scatter(sscp, df, df)


def standardized_means(analysis: AnalysisResults, scale: Vector, variable: int) -> Vector:
    """One variable's means less its grand mean, over its entry of `scale`: (g,)."""
    deviations = _deviations(analysis, variable)
    return _over(deviations, [scale[variable] or 0.0] * len(deviations))
