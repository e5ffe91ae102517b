"""The covariance matrices that one rule scores by."""

from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats

from .covariance import GroupStatistics
from .whitener import Whitener


class RuleCovariance:
    """Each group's matrix V_t. Callers ask here, and never choose between a pooled matrix and a group's own."""

    def __init__(self, statistics: GroupStatistics, pooled: bool, metric: str = "full") -> None:
        self.statistics = statistics
        self.pooled = pooled
        self.metric = metric

    @property
    def is_regularized(self) -> bool:
        """Whether the matrices are blended or shrunk."""
        return False

    @property
    def shrinkage(self) -> Floats:
        """γ for each group, (g,)."""
        return np.zeros(self.statistics.g)

    def whitener(self, group: int) -> Whitener:
        """The inverse of V_t. All groups share one object where the matrix is pooled."""
        return self.statistics.whitener(None if self.pooled else group, self.metric)

    def pooled_whitener(self) -> Whitener:
        """The inverse of the full pooled matrix, shrunk as the rule's own are. Canonical variables use it."""
        return self.statistics.whitener()

    @cached_property
    def between_means(self) -> Floats:
        """(g, g): the squared distance from the row's group mean to the column's group."""
        return self.statistics.distances([self.whitener(t) for t in range(self.statistics.g)])
