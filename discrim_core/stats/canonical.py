"""The canonical variables: the c = min(p, g − 1) combinations of the variables that separate the groups best."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers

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
    is_defined: bool  # false where the pooled matrix is singular even without the redundant variables
    redundant: tuple[int, ...] = ()  # the variables that are left out, with coefficient 0

    @classmethod
    def of(cls, statistics: GroupStatistics, whitener: Whitener | None = None) -> "Canonical":
        """By this inverse of the pooled matrix, or else the measured one. The signs are those of `largest`."""
        whitener = whitener or statistics.whitener()
        c = min(statistics.p, statistics.g - 1)
        redundant = whitener.dependent if _is_only_redundant(statistics, whitener) else ()
        if redundant and whitener is statistics.whitener():
            kept = np.flatnonzero(whitener.swept)
            rest = statistics.subset(kept)
            own_eigenvalues, own_raw = _solved(rest, rest.whitener())
            eigenvalues = np.pad(own_eigenvalues, (0, c - len(own_eigenvalues)))
            raw = np.zeros((statistics.p, c))
            raw[kept, : own_raw.shape[1]] = own_raw
        else:  # a shrunk matrix is singular only in constants, to which the quasi inverse gives 0
            eigenvalues, raw = _solved(statistics, whitener)
        unsigned = cls(statistics, eigenvalues, raw, bool(redundant) or not whitener.is_singular, redundant)
        structure = np.nan_to_num(unsigned.structures().total)
        largest = structure[np.abs(structure).argmax(axis=0), np.arange(c)]
        return replace(unsigned, raw=raw * np.where(largest < 0, -1, 1))

    @property
    def n_variables(self) -> int:
        """Those that are not redundant: the p of the tests."""
        return self.statistics.p - len(self.redundant)

    def signed(self, signs: Signs) -> "Canonical":
        """As the output gives it: with these signs, and no more canonical variables than `n_variables`."""
        if signs == "largest" and not self.redundant:
            return self
        c = self.n_variables
        return replace(self, eigenvalues=self.eigenvalues[:c], raw=(self.raw * self.flips(signs))[:, :c])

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
        if self.redundant or statistics.p >= statistics.moments.n_rows.sum():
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


def _solved(statistics: GroupStatistics, whitener: Whitener) -> tuple[Floats, Floats]:
    """The (c,) eigenvalues and the (p, c) coefficients."""
    c = min(statistics.p, statistics.g - 1)
    means = whitener.whiten(np.sqrt(statistics.moments.weight_sum)[:, None] * statistics.deviations)
    _, values, vectors = np.linalg.svd(means, full_matrices=False)
    return per_df(values[:c] ** 2, statistics.df), whitener.coefficients(vectors[:c].T)


def _is_only_redundant(statistics: GroupStatistics, whitener: Whitener) -> bool:
    """Whether the variables that make the matrix singular are explained by the others over the whole sample too.

    One that is explained only within the groups separates them perfectly, and its eigenvalue would be infinite.
    """
    if not whitener.is_singular or not whitener.rank:
        return False
    dependent = np.flatnonzero(~whitener.swept)
    if not statistics.total_squares[dependent].any():
        return True
    if whitener is not statistics.whitener() or whitener.rank >= statistics.max_rank:
        return False
    unexplained = _unexplained_squares(statistics, np.flatnonzero(whitener.swept))
    return bool((unexplained <= statistics.singular * statistics.total_squares)[dependent].all())


def _unexplained_squares(statistics: GroupStatistics, by: Integers) -> Floats:
    """(p,): each variable's total sum of squares, less what its regression on these variables explains."""
    products = statistics.total_columns(by) / statistics.scale[by]  # (p, k)
    slopes = np.linalg.lstsq(products[by] / statistics.scale[by, None], products.T, rcond=None)[0]
    return statistics.total_squares - (products * slopes.T).sum(axis=1)
