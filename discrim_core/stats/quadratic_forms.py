"""Squared distances from many rows to some means, by whichever routine is quickest for the shape."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.normal_loops import COORDINATES_AT_ONCE, quadratic_function, subtract_mean
from discrim_core.native.triangles import multiply_by_upper

from .whitener import DenseWhitener, Whitener

MOST_NARROW = 128  # variables; with more, a triangle outgrows the cache, and BLAS is quicker than our loop
SLAB_ROWS = 512  # that go to BLAS at a time
SLAB_NUMBERS = 2**22  # in the deviations that are whitened at a time


class QuadraticForms:
    """For each of g means, the function peak − d² / 2, where d is a row's distance by that mean's whitener."""

    def __init__(self, origins: Floats, offsets: Floats, whiteners: Sequence[Whitener]) -> None:
        self.origins = origins  # (g, p)
        self.offsets = offsets  # (g, p)
        self.whiteners = whiteners
        self.dense = [whitener for whitener in whiteners if isinstance(whitener, DenseWhitener)]

    def at(self, x: Floats, peaks: Floats) -> Floats:
        """(n, g), at (n, p) rows, for (g,) peaks."""
        n, p = x.shape
        g = len(peaks)
        if len(self.dense) < g or not is_large(n + g, p):
            return peaks - self._by_whiteners(x) / 2
        if p <= MOST_NARROW:
            return quadratic_function(frozen(x), frozen(self.origins), frozen(self.offsets), self._factors, peaks)
        return peaks - self._by_triangles(frozen(x)) / 2

    def _by_whiteners(self, x: Floats) -> Floats:
        squared = np.empty((len(x), len(self.whiteners)))
        height = max(1, SLAB_NUMBERS // x.shape[1])
        for start in range(0, len(x), height):
            slab = slice(start, start + height)
            for t, whitener in enumerate(self.whiteners):
                deviations = x[slab] - self.origins[t]
                deviations -= self.offsets[t]
                squared[slab, t] = whitener.squared_distances(deviations)
        return squared

    def _by_triangles(self, x: Floats) -> Floats:
        squared = np.empty((len(x), len(self.dense)))
        room = np.empty((min(SLAB_ROWS, len(x)), x.shape[1]))
        for start in range(0, len(x), SLAB_ROWS):
            slab = slice(start, start + SLAB_ROWS)
            whitened = room[: len(x[slab])]
            for t, whitener in enumerate(self.dense):
                subtract_mean(x[slab], frozen(self.origins[t]), frozen(self.offsets[t]), whitened)
                multiply_by_upper(whitened, whitener.triangle)
                squared[slab, t] = np.vecdot(whitened, whitened)
        return squared

    @cached_property
    def _factors(self) -> Floats:
        """The lower triangles, with rows of zeros to make up a whole number of steps of the loop."""
        g, p = self.origins.shape
        factors = np.zeros((g, p + -p % COORDINATES_AT_ONCE, p))
        for t, whitener in enumerate(self.dense):
            factors[t, :p] = whitener.triangle.T
        return factors
