"""Coordinates in which a rule's distances are Euclidean."""

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import frozen
from discrim_core.native.search.product import centred_product
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.whitener import Whitener, squared_lengths

NARROW = 32  # a full matrix of more variables is left to BLAS
RESOLUTION = 1e-10  # of a point's length: BLAS may round equal rows so far apart


class Metric:
    """`kind` is the setting `metric`, and `centre` a (p,) row near the data."""

    def __init__(self, kind: str, whitener: Whitener, centre: Floats) -> None:
        self.kind = kind
        self.whitener = whitener
        self.centre = centre
        self._by_blas = kind == "full" and len(centre) > NARROW

    @classmethod
    def pooled(cls, statistics: GroupStatistics, kind: str) -> "Metric":
        return cls(kind, statistics.whitener(None, kind), statistics.centre)

    def whiten(self, x: Floats) -> Floats:
        """(n, p) rows as (n, p) points."""
        if self.kind == "identity":
            return frozen(x)
        if self.kind == "diagonal" or self._by_blas:
            return frozen(self.whitener.whiten(x - self.centre))
        return frozen(centred_product(x, self.centre, self.whitener.whitening))

    def floor(self, points: Floats) -> Floats:
        """For each of (n, p) points, the squared distance at which `whiten` might put an equal row."""
        if self._by_blas:
            return squared_lengths(points) * RESOLUTION**2
        return np.zeros(len(points))

    def stretch(self, axes: Floats) -> Floats:
        """How far a ball of radius 1 reaches along each of (p, m) axes, which are linear functions of the raw rows."""
        return np.linalg.norm(np.linalg.solve(self.whitener.whitening, axes), axis=0)
