"""The canonical variables: the c = min(p, g − 1) combinations of the variables that separate the groups best."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Floats

from .covariance import GroupStatistics, per_df
from .whitener import Whitener

Signs = Literal["largest", "sas"]


class Structures(NamedTuple):
    """The correlations of the variables with the canonical variables, each (p, c)."""

    total: Floats
    between: Floats
    pooled: Floats


@dataclass(frozen=True)
class Canonical:
    statistics: GroupStatistics
    eigenvalues: Floats  # (c,), of W⁻¹B
    raw: Floats  # (p, c): the coefficients

    @classmethod
    def of(cls, statistics: GroupStatistics, whitener: Whitener | None = None) -> "Canonical":
        """By this inverse of the pooled matrix, or else the measured one. The signs are those of `largest`."""
        whitener = whitener or statistics.whitener()
        c = min(statistics.p, statistics.g - 1)
        means = whitener.whiten(np.sqrt(statistics.moments.weight_sum)[:, None] * statistics.deviations)
        _, values, vectors = np.linalg.svd(means, full_matrices=False)
        unsigned = cls(statistics, per_df(values[:c] ** 2, statistics.df), whitener.coefficients(vectors[:c].T))
        structure = np.nan_to_num(unsigned.structures().total)
        largest = structure[np.abs(structure).argmax(axis=0), np.arange(c)]
        return replace(unsigned, raw=unsigned.raw * np.where(largest < 0, -1, 1))

    def signed(self, signs: Signs) -> "Canonical":
        return self if signs == "largest" else replace(self, raw=self.raw * self.flips(signs))

    def flips(self, signs: Signs) -> Floats:
        """(c,): 1, or −1 where `signs` turns a canonical variable round."""
        flips = self._sas_flips if signs == "sas" else None
        return np.ones(len(self.eigenvalues)) if flips is None else flips

    @property
    def has_sas_signs(self) -> bool:
        """False for a singular total matrix, where SAS's rule is not known and the usual signs stay."""
        return self._sas_flips is not None

    @cached_property
    def _sas_flips(self) -> Floats | None:
        """With T = L L', SAS makes the entries of L'a sum to more than 0, for each column a of the coefficients."""
        statistics = self.statistics
        if statistics.p >= statistics.moments.n_rows.sum():
            return None
        try:
            factor = np.linalg.cholesky(statistics.total_columns(np.arange(statistics.p)))
        except np.linalg.LinAlgError:
            return None
        return np.where(factor.sum(axis=1) @ self.raw < 0, -1.0, 1.0)

    @property
    def correlations(self) -> Floats:
        """The canonical correlations, (c,)."""
        return np.sqrt(self.eigenvalues / (1 + self.eigenvalues))

    def scores(self, x: Floats) -> Floats:
        """(n, p) to (n, c)."""
        return ((x - self.statistics.centre) - self.statistics.centre_error) @ self.raw

    def structures(self) -> Structures:
        statistics = self.statistics
        within = statistics.within_times(self.raw)
        between = (statistics.deviations.T * statistics.moments.weight_sum) @ (statistics.deviations @ self.raw)
        return Structures(
            total=self._as_correlations(within + between, statistics.total_squares),
            between=self._as_correlations(between, statistics.between_squares),
            pooled=self._as_correlations(within, statistics.within_squares),
        )

    def _as_correlations(self, products: Floats, squares: Floats) -> Floats:
        """From the variables' products with the canonical variables, (p, c), and their own squares, (p,)."""
        canonical_squares = (self.raw * products).sum(axis=0)
        return products / np.sqrt(squares)[:, None] / np.sqrt(canonical_squares)
