"""Bartlett's test, ANOVA, MANOVA and the canonical analysis, from the groups' moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .covariance import GroupStatistics, per_df


class Homogeneity(NamedTuple):
    chi_square: float
    df: int
    p_value: float


def bartlett(statistics: GroupStatistics) -> Homogeneity | None:
    """The test that the groups share one covariance matrix, over those with more than one row, if two have."""
    from scipy.special import chdtrc

    groups = np.flatnonzero(statistics.moments.count > 1)
    g, p, df = len(groups), statistics.p, statistics.moments.count[groups] - 1
    if g < 2:
        return None
    within = np.array([statistics.whitener(t).log_determinant for t in groups.tolist()])
    correction = 1 - ((1 / df).sum() - 1 / df.sum()) * (2 * p**2 + 3 * p - 1) / (6 * (p + 1) * (g - 1))
    chi_square = float(correction * df @ (statistics.whitener().log_determinant - within))
    df = (g - 1) * p * (p + 1) // 2
    return Homogeneity(chi_square, df, float(chdtrc(df, max(chi_square, 0))))


def _f_test(f: np.ndarray | float, num_df: float, den_df: float) -> dict[str, np.ndarray | float]:
    from scipy.special import fdtrc

    if not den_df > 0:
        f, den_df = f * np.nan, np.nan
    return {"f": f, "num_df": num_df, "den_df": den_df, "p_value": fdtrc(num_df, den_df, f)}


def anova(statistics: GroupStatistics) -> dict[str, np.ndarray | float]:
    n, g, between, pooled = statistics.count, statistics.g, statistics.between_squares, np.diag(statistics.matrix())
    return {
        "total_sd": np.sqrt(per_df(statistics.total_squares, n - 1)),
        "pooled_sd": np.sqrt(pooled),
        "between_sd": np.sqrt(between / (n * (g - 1) / g)),
        "r_square": between / statistics.total_squares,
        **_f_test(between / (g - 1) / pooled, g - 1, statistics.df),
    }


@dataclass(frozen=True)
class Canonical:
    statistics: GroupStatistics
    eigenvalues: np.ndarray  # of E⁻¹H
    raw: np.ndarray  # variables by components

    @classmethod
    def of(cls, statistics: GroupStatistics) -> "Canonical":
        whitening, components = statistics.whitener().whitening, min(statistics.p, statistics.g - 1)
        means = np.sqrt(statistics.moments.weight_sum)[:, None] * statistics.deviations @ whitening
        _, values, vectors = np.linalg.svd(means, full_matrices=False)
        eigenvalues = per_df(values[:components] ** 2, statistics.df)
        unsigned = cls(statistics, eigenvalues, whitening @ vectors[:components].T)
        structure = np.nan_to_num(unsigned.structures()["total_structure"])
        largest = structure[np.abs(structure).argmax(axis=0), np.arange(components)]
        return cls(statistics, eigenvalues, unsigned.raw * np.where(largest < 0, -1, 1))

    def scores(self, x: np.ndarray) -> np.ndarray:
        return ((x - self.statistics.centre) - self.statistics.centre_error) @ self.raw

    def structures(self) -> dict[str, np.ndarray]:
        """The correlations of the variables with the canonical variables."""
        statistics = self.statistics
        within = statistics.within_sscp @ self.raw
        between = (statistics.deviations.T * statistics.moments.weight_sum) @ (statistics.deviations @ self.raw)
        parts = {
            "total_structure": (within + between, statistics.total_squares),
            "between_structure": (between, statistics.between_squares),
            "pooled_structure": (within, np.diag(statistics.within_sscp)),
        }
        return {
            name: sscp / np.sqrt(squares)[:, None] / np.sqrt((self.raw * sscp).sum(axis=0))
            for name, (sscp, squares) in parts.items()
        }

    def table(self) -> dict[str, np.ndarray]:
        statistics = self.statistics
        return {
            "correlation": np.sqrt(self.eigenvalues / (1 + self.eigenvalues)),
            "eigenvalue": self.eigenvalues,
            "proportion": self.eigenvalues / self.eigenvalues.sum(),
            **self.structures(),
            "total_standardized": self.raw * statistics.scale[:, None],
            "pooled_standardized": self.raw * np.sqrt(np.diag(statistics.matrix()))[:, None],
            "raw": self.raw,
            "group_means": statistics.deviations @ self.raw,
        }


def manova(canonical: Canonical) -> dict[str, dict[str, np.ndarray | float]]:
    roots, p, q, v = canonical.eigenvalues, canonical.statistics.p, canonical.statistics.g - 1, canonical.statistics.df
    s, m, n, r = min(p, q), (abs(p - q) - 1) / 2, (v - p - 1) / 2, max(p, q)

    def test(value: float, ratio: float, num_df: float, den_df: float) -> dict[str, np.ndarray | float]:
        return {"value": value, **_f_test(ratio * den_df / num_df, num_df, den_df)}

    log_wilks, pillai, trace = -np.log1p(roots).sum(), (roots / (1 + roots)).sum(), roots.sum()
    t = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p**2 + q**2 > 5 else 1
    rao_df = (v - (p - q + 1) / 2) * t - (p * q - 2) / 2
    if n > 0 and s > 1:
        mckeon_df = 4 + (p * q + 2) * 2 * (2 * n + 1) * (n - 1) / (p * q + 2 * n * (p + q + 1) + 2)
        hotelling_lawley = test(trace, trace * 2 * n / (mckeon_df - 2), p * q, mckeon_df)
    else:  # Pillai and Samson's form, which is exact for one root
        hotelling_lawley = test(trace, trace / s, s * (2 * m + s + 1), 2 * (s * n + 1))
    return {
        "wilks": test(np.exp(log_wilks), np.expm1(-log_wilks / t), p * q, rao_df),
        "pillai": test(pillai, pillai / (1 / (1 + roots)).sum(), s * (2 * m + s + 1), s * (2 * n + s + 1)),
        "hotelling_lawley": hotelling_lawley,
        "roy": test(roots[0], roots[0], r, v - r + q),
    }
