"""The covariance matrices that one rule scores by: pooled or the groups' own, or a blend; whole or shrunk.

After Friedman (1989), with λ the pooled matrix's share, γ the shrinkage and D the target:

    A_t = (1 − λ) S_t + λ S
    V_t = (1 − γ) A_t + γ c_t D,   where c_t is the mean diagonal entry of R_t = D^−½ A_t D^−½
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from discrim_core.arrays import Floats

from .covariance import GroupStatistics
from .low_rank import LowRankWhitener, RowSpan
from .whitener import DenseWhitener, Whitener, squared_lengths

CANCELLING = 1e-3  # a distance below this share of its ends' distances from the centre is measured from differences


@dataclass(frozen=True)
class Recipe:
    """How a rule makes its matrices from the measured ones. Each field is taken from the setting of its name."""

    pool: float  # λ
    shrinkage: float | Literal["auto"] = 0.0  # γ
    target: str = "variances"
    metric: str = "full"

    @property
    def is_regularized(self) -> bool:
        return 0 < self.pool < 1 or self.is_shrunk

    @property
    def is_shrunk(self) -> bool:
        """Whether any field changes the pooled matrix itself. A new one counts as soon as it leaves its default."""
        return self != Recipe(self.pool, target=self.target, metric=self.metric)


class Mixture(NamedTuple):
    """The matrix own × (the group's cross-products) + pooled × (the pooled cross-products) + ridge × D."""

    group: int | None  # None where only the pooled matrix has a part
    own: float
    pooled: float
    ridge: float = 0.0


class Shrinkage(NamedTuple):
    amount: float  # γ
    level: float  # c


class RuleCovariance:
    """Each group's matrix V_t. Callers ask here, and never choose between a pooled matrix and a group's own."""

    def __init__(self, statistics: GroupStatistics, recipe: Recipe) -> None:
        self.statistics = statistics
        self.recipe = recipe
        self.pooled = recipe.pool == 1
        self.is_regularized = recipe.is_regularized  # blended or shrunk
        self._shrinkages: dict[int | None, Shrinkage] = {}

    @property
    def shrinkage(self) -> Floats:
        """γ for each group, (g,)."""
        return np.array([self._shrinkage(self._owner(t)).amount for t in range(self.statistics.g)])

    def whitener(self, group: int) -> Whitener:
        """The inverse of V_t. All groups share one object where the matrix is pooled."""
        if self.is_regularized:
            return self.inverse(self.mixture(group))
        return self.statistics.whitener(self._owner(group), self.recipe.metric)

    def pooled_whitener(self) -> Whitener:
        """The inverse of the full pooled matrix, shrunk as the rule's own are. Canonical variables use it."""
        return self.inverse(self.mixture(None)) if self.recipe.is_shrunk else self.statistics.whitener()

    def mixture(self, group: int | None, lost_own: float = 0, lost_pooled: float = 0) -> Mixture:
        """V_t; or, with D, c_t and γ held, what it would be with so many fewer degrees of freedom."""
        owner = self._owner(group)
        blend = self._blend(owner, lost_own, lost_pooled)
        amount, level = self._shrinkage(owner)
        return Mixture(owner, (1 - amount) * blend.own, (1 - amount) * blend.pooled, amount * level)

    def inverse(self, mixture: Mixture) -> Whitener:
        return self.statistics.shared((mixture, self.recipe.target), lambda: self._invert(mixture))

    @cached_property
    def between_means(self) -> Floats:
        """(g, g): the squared distance from the row's group mean to the column's group."""
        statistics, moments = self.statistics, self.statistics.moments
        squared = np.zeros((statistics.g, statistics.g))
        doubtful = ~np.eye(statistics.g, dtype=bool)
        if self.pooled:  # one product serves all the pairs
            means = self.whitener(0).whiten(moments.means_from(statistics.centre))
            ends = np.add.outer(squared_lengths(means), squared_lengths(means))
            squared = ends - 2 * (means @ means.T)
            np.fill_diagonal(squared, 0)
            doubtful &= ~(squared > CANCELLING * ends)
        for t in np.flatnonzero(doubtful.any(axis=0)).tolist():
            others = np.flatnonzero(doubtful[:, t])
            gaps = moments.means_at(others).means_from(moments.origin[t]) - moments.offset[t]
            squared[others, t] = self.whitener(t).squared_distances(gaps)
        return squared

    def _owner(self, group: int | None) -> int | None:
        return None if self.pooled else group

    def _pool(self, owner: int | None) -> float:
        return 1.0 if owner is None else self.recipe.pool

    def _blend(self, owner: int | None, lost_own: float = 0, lost_pooled: float = 0) -> Mixture:
        """A_t."""
        own_df = self.statistics.df_of(owner) - lost_own
        pooled_df = self.statistics.df - lost_pooled
        own = (1 - self._pool(owner)) / own_df if own_df > 0 else 0.0
        pooled = self._pool(owner) / pooled_df if pooled_df > 0 else 0.0
        return Mixture(owner, own, pooled)

    @cached_property
    def _target(self) -> Floats:
        """The diagonal of D, (p,)."""
        return self.statistics.target(self.recipe.target)

    def _shrinkage(self, owner: int | None) -> Shrinkage:
        if not self.recipe.shrinkage:
            return Shrinkage(0.0, 0.0)
        if owner not in self._shrinkages:
            blend = self._blend(owner)
            level = self._level(blend)
            asked = self.recipe.shrinkage
            amount = self._oracle_shrinkage(blend, level) if asked == "auto" else asked
            self._shrinkages[owner] = Shrinkage(amount, level)
        return self._shrinkages[owner]

    def _level(self, mixture: Mixture) -> float:
        """The mean diagonal entry, in the target's units."""
        varying = self._target > 0
        ratios = self._diagonal(mixture)[varying] / self._target[varying]
        return float(ratios.mean()) if len(ratios) else 0.0

    def _oracle_shrinkage(self, blend: Mixture, level: float) -> float:
        """The oracle approximating shrinkage of Chen, Wiesel, Eldar and Hero (2010)."""
        if not level > 0:
            return 1.0
        span = self._span(blend)
        if span is None:
            inverse_roots = self.statistics.inverse_roots(self.recipe.target)
            standardized = inverse_roots[:, None] * self._matrix(blend) * inverse_roots
        else:
            standardized = span.weighted(self.statistics.row_products(span.group, self.recipe.target))
        # R_t is taken over its mean diagonal entry, which changes no ratio, and keeps the squares from overflowing.
        trace_of_square = float(np.sum((standardized / level) ** 2))
        n_varying = int(np.count_nonzero(self._target > 0))
        excess = trace_of_square - n_varying
        if not excess > 0:
            return 1.0
        pool = self._pool(blend.group)
        df = (1 - pool) * max(self.statistics.df_of(blend.group), 0) + pool * self.statistics.df
        return min(1.0, (trace_of_square + n_varying**2) / ((df + 1) * excess))

    def _diagonal(self, mixture: Mixture) -> Floats:
        diagonal = mixture.pooled * self.statistics.within_squares + mixture.ridge * self._target
        if mixture.own:
            diagonal += mixture.own * self.statistics.group_squares[mixture.group]
        return diagonal

    def _matrix(self, mixture: Mixture) -> Floats:
        matrix = np.diag(mixture.ridge * self._target)
        if mixture.own:
            matrix += mixture.own * self.statistics.sscp(mixture.group)
        if mixture.pooled:
            matrix += mixture.pooled * self.statistics.within_sscp
        return matrix

    def _whose_rows(self, mixture: Mixture) -> int | None:
        return mixture.group if self.recipe.pool == 0 else None

    def _span(self, mixture: Mixture) -> RowSpan | None:
        """The mixture less its ridge, where the rows are the smaller form of it."""
        group = self._whose_rows(mixture)
        moments = self.statistics.wide_rows(group)
        if moments is None:
            return None
        is_own = moments.groups_of_rows(group) == mixture.group
        return RowSpan(moments, group, np.where(is_own, mixture.own + mixture.pooled, mixture.pooled))

    def _invert(self, mixture: Mixture) -> Whitener:
        statistics, scale, singular = self.statistics, self.statistics.scale, self.statistics.singular
        # A sweep cannot tell a ridge below its criterion from none.
        has_ridge = mixture.ridge > 0 and mixture.ridge > singular * self._level(mixture)
        max_rank = np.inf if has_ridge else statistics.max_rank_of(self._whose_rows(mixture))
        span = self._span(mixture)
        if span is None:
            return DenseWhitener.of(self._matrix(mixture), scale, singular, max_rank)
        if not has_ridge:
            return LowRankWhitener.quasi_inverse(span, scale, singular, max_rank)
        gram = statistics.row_products(span.group, self.recipe.target)
        diagonal = self._diagonal(mixture)
        return LowRankWhitener.shrunk(span, gram, mixture.ridge, self._target, diagonal, scale, singular)
