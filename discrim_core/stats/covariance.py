"""The groups' means and covariance matrices as they were measured, whatever form their moments are kept in."""

from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers

from .moments import Moments
from .whitener import DenseWhitener, DiagonalWhitener, Whitener


def per_df(sscp: Floats, df: float) -> Floats:
    """Cross-products as covariances; zero where no degrees of freedom are left."""
    return sscp / df if df > 0 else np.zeros_like(sscp)


def scale_from(total_squares: Floats, count: float) -> Floats:
    """The (p,) standard deviations, with 1 for a constant."""
    deviation = np.sqrt(per_df(total_squares, count - 1))
    return np.where(deviation > 0, deviation, 1.0)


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
        self._whiteners: dict[tuple[int | None, str], Whitener] = {}

        shares = moments.weight_sum / (moments.weight_sum.sum() or 1)
        anchor = moments.origin[shares.argmax()]
        self.centre = anchor + shares @ moments.means_from(anchor)  # (p,) a float near the grand mean
        from_centre = moments.means_from(self.centre)
        self.centre_error = shares @ from_centre  # (p,) the grand mean less the centre
        self.deviations = from_centre - self.centre_error  # (g, p) the groups' means less the grand mean
        self.deviations[~self.present] = 0

    def subset(self, variables: Integers) -> "GroupStatistics":
        """The statistics of these variables alone."""
        return GroupStatistics(self.moments.subset(variables), self.singular)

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
        return scale_from(self.total_squares, self.count)

    def within_columns(self, variables: Integers) -> Floats:
        """k columns of W, (p, k)."""
        return self.within_sscp[:, variables]

    def total_columns(self, variables: Integers) -> Floats:
        """k columns of T, (p, k)."""
        weighted = self.moments.weight_sum[:, None] * self.deviations[:, variables]
        return self.within_columns(variables) + self.deviations.T @ weighted

    def within_times(self, columns: Floats) -> Floats:
        """W times a (p, k) matrix."""
        return self.within_sscp @ columns

    def df_of(self, group: int | None = None) -> float:
        return self.df if group is None else float(self.moments.count[group]) - 1

    def variances(self, group: int | None = None) -> Floats:
        """The diagonal of `matrix`, (p,)."""
        squares = self.within_squares if group is None else self.group_squares[group]
        return per_df(squares, self.df_of(group))

    def sscp(self, group: int | None = None) -> Floats:
        """The centred cross-products, (p, p)."""
        return self.within_sscp if group is None else self.moments.group_sscp(group)

    def matrix(self, group: int | None = None) -> Floats:
        """The covariance matrix, (p, p)."""
        return per_df(self.sscp(group), self.df_of(group))

    def whitener(self, group: int | None = None, metric: str = "full") -> Whitener:
        """The inverse of the measured matrix, for the tests and tables. A rule knows the one that it scores by."""
        key = (None if metric == "identity" else group, metric)
        if key not in self._whiteners:
            self._whiteners[key] = self._invert(group, metric)
        return self._whiteners[key]

    def _invert(self, group: int | None, metric: str) -> Whitener:
        if metric == "identity":
            return DiagonalWhitener.identity(self.p)
        if metric == "diagonal":
            return DiagonalWhitener.of(self.variances(group), self.scale, self.singular)
        max_rank = self.max_rank if group is None else self.moments.n_rows[group] - 1
        return DenseWhitener.of(self.matrix(group), self.scale, self.singular, max_rank)

    def distances(self, whiteners: list[Whitener]) -> Floats:
        """(g, g): squared, from the row's group mean to the column's group, by that group's whitener."""
        moments = self.moments
        squared = np.empty((self.g, self.g))
        for t, whitener in enumerate(whiteners):
            squared[:, t] = whitener.squared_distances(moments.means_from(moments.origin[t]) - moments.offset[t])
        return squared
