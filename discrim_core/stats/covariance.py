"""The groups' means and covariance matrices as they were measured, whatever form their moments are kept in."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from discrim_core.arrays import Floats, Integers

from .low_rank import LowRankWhitener, RowSpan
from .means import TrainingRow
from .moments import Moments, without_noise
from .row_moments import RowMoments
from .whitener import DenseWhitener, DiagonalWhitener, Whitener

Value = TypeVar("Value")


def per_df(sscp: Floats, df: float) -> Floats:
    """Cross-products as covariances; zero where no degrees of freedom are left."""
    return sscp / df if df > 0 else np.zeros_like(sscp)


class GroupStatistics:
    """What the groups' moments give. W and T are the within and total cross-products.

    Where a method takes a `group`, None stands for all the groups pooled. Only `within_sscp`, `sscp` and `matrix` are
    of size (p, p), so all else serves wide data too.
    """

    def __init__(self, moments: Moments, singular: float) -> None:
        self.moments = moments
        self.singular = singular
        self.g, self.p = moments.origin.shape
        self.present = moments.weight_sum > 0  # (g,) a training part may lack a group
        n_groups = int(np.count_nonzero(self.present))
        self.count = float(moments.count[self.present].sum())
        self.df = self.count - n_groups
        self.max_rank = float(moments.n_rows.sum() - n_groups)
        self._shared: dict[Hashable, Any] = {}

        shares = moments.weight_sum / (moments.weight_sum.sum() or 1)
        anchor = moments.origin[shares.argmax()]
        self.centre = anchor + shares @ moments.means_from(anchor)  # (p,) a float near the grand mean
        from_centre = moments.means_from(self.centre)
        self.centre_error = shares @ from_centre  # (p,) the grand mean less the centre
        self.deviations = from_centre - self.centre_error  # (g, p) the groups' means less the grand mean
        self.deviations[~self.present] = 0

    def subset(self, variables: Integers) -> "GroupStatistics":
        """The statistics of these variables alone."""
        return type(self)(self.moments.subset(variables), self.singular)

    def without_row(self, row: TrainingRow) -> "GroupStatistics":
        fewer = GroupStatistics(self.moments.without_row(row), self.singular)
        if not isinstance(self.moments, RowMoments):
            # The row may have been all of a variable's variance, and then only rounding is left in the means.
            fewer.total_squares = without_noise(fewer.total_squares, self.total_squares)
        return fewer

    @cached_property
    def pooled_only(self) -> "GroupStatistics":
        """The same statistics with no matrix for each group, which makes them cheaper to take a row from."""
        return self if self.wide_rows() is not None else GroupStatistics(self.moments.as_pooled(), self.singular)

    @property
    def has_group_matrices(self) -> bool:
        """False where only the pooled matrix was kept. Each group's variances are known even then."""
        return self.moments.has_group_matrices

    @cached_property
    def within_sscp(self) -> Floats:
        """W, (p, p)."""
        return self.moments.pooled_sscp()

    @cached_property
    def group_squares(self) -> Floats:
        """The diagonal of each group's cross-products, (g, p)."""
        return self.moments.squares()

    @cached_property
    def within_squares(self) -> Floats:
        """The diagonal of W, (p,)."""
        return self.group_squares.sum(axis=0)

    @cached_property
    def between_squares(self) -> Floats:
        """The diagonal of T − W, (p,)."""
        return self.moments.weight_sum @ self.deviations**2

    @cached_property
    def total_squares(self) -> Floats:
        """The diagonal of T, (p,)."""
        return self.within_squares + self.between_squares

    @cached_property
    def scale(self) -> Floats:
        """The standard deviations over the whole sample, (p,), with 1 for a constant."""
        deviation = np.sqrt(per_df(self.total_squares, self.count - 1))
        return np.where(deviation > 0, deviation, 1.0)

    def within_columns(self, variables: Integers) -> Floats:
        """k columns of W, (p, k)."""
        moments = self.wide_rows()
        if moments is None:
            return self.within_sscp[:, variables]
        centred = moments.centred()
        return centred.T @ centred[:, variables]

    def total_columns(self, variables: Integers) -> Floats:
        """k columns of T, (p, k)."""
        weighted = self.moments.weight_sum[:, None] * self.deviations[:, variables]
        return self.within_columns(variables) + self.deviations.T @ weighted

    def within_times(self, columns: Floats) -> Floats:
        """W times a (p, k) matrix."""
        moments = self.wide_rows()
        if moments is None:
            return self.within_sscp @ columns
        centred = moments.centred()
        return centred.T @ (centred @ columns)

    def df_of(self, group: int | None = None) -> float:
        return self.df if group is None else float(self.moments.count[group]) - 1

    def max_rank_of(self, group: int | None = None) -> float:
        """The rank that the number of rows allows."""
        return self.max_rank if group is None else float(self.moments.n_rows[group]) - 1

    def variances(self, group: int | None = None) -> Floats:
        """The diagonal of `matrix`, (p,)."""
        squares = self.within_squares if group is None else self.group_squares[group]
        return per_df(squares, self.df_of(group))

    def sscp(self, group: int | None = None) -> Floats:
        """The centred cross-products, (p, p). Wide data's are not kept."""
        if group is not None:
            return self.moments.group_sscp(group)
        return self.within_sscp if self.wide_rows() is None else self.moments.pooled_sscp()

    def matrix(self, group: int | None = None) -> Floats:
        """The covariance matrix, (p, p)."""
        return per_df(self.sscp(group), self.df_of(group))

    def whitener(self, group: int | None = None, metric: str = "full") -> Whitener:
        """The inverse of the measured matrix, for the tests and tables. A rule knows the one that it scores by."""
        owner = None if metric == "identity" else group
        return self.shared(("whitener", owner, metric), lambda: self._invert(owner, metric))

    def shared(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """A costly value, made once for all the rules that are fitted to these statistics."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def _invert(self, group: int | None, metric: str) -> Whitener:
        if metric == "identity":
            return DiagonalWhitener.identity(self.p)
        if metric == "diagonal":
            return DiagonalWhitener.of(self.variances(group), self.scale, self.singular)
        moments = self.wide_rows(group)
        if moments is None:
            return DenseWhitener.of(self.matrix(group), self.scale, self.singular, self.max_rank_of(group))
        weights = per_df(np.ones(self._n_rows(group)), self.df_of(group))
        span = RowSpan(moments, group, weights)
        return LowRankWhitener.quasi_inverse(span, self.scale, self.singular, self.max_rank_of(group))

    def _n_rows(self, group: int | None) -> int:
        return int(self.moments.n_rows.sum() if group is None else self.moments.n_rows[group])

    def wide_rows(self, group: int | None = None) -> RowMoments | None:
        """The moments, if they are kept as rows and those are the smaller form of this matrix."""
        if isinstance(self.moments, RowMoments) and self._n_rows(group) < self.p:
            return self.moments
        return None

    def target(self, name: str) -> Floats:
        """The diagonal that shrinkage moves toward, (p,)."""
        return np.ones(self.p) if name == "identity" else self.variances()

    def inverse_roots(self, target: str) -> Floats:
        """What puts each variable in units of its target's root, (p,); 0 for one that has no target."""
        roots = np.sqrt(self.target(target))
        return np.divide(1, roots, out=np.zeros(self.p), where=roots > 0)

    def row_products(self, group: int | None, target: str) -> Floats:
        """The (k, k) products of wide data's centred rows, in the target's units. A whole grid of rules shares them."""
        return self.shared(("row products", group, target), lambda: self._row_products(group, target))

    def _row_products(self, group: int | None, target: str) -> Floats:
        assert isinstance(self.moments, RowMoments)
        centred = self.moments.centred(group)
        centred *= self.inverse_roots(target)
        return centred @ centred.T
