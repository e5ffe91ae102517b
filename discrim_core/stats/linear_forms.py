"""Normal log densities that share a matrix, as a linear function, by whichever routine is quickest for the shape."""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.normal_loops import linear_function, narrow_linear_function

from .whitener import Whitener, squared_lengths

MOST_NARROW = 20  # variables, for the loop that calls no BLAS
MOST_SLOPES = 128  # variables × groups, for the same


@dataclass(frozen=True)
class CentredFunction:
    """The log densities, less what all groups share, as a linear function of a row's deviation from a centre."""

    centre: Floats  # (p,)
    slopes: Floats  # (p, g)
    intercepts: Floats  # (g,)

    @classmethod
    def of(cls, centre: Floats, deviations: Floats, whitener: Whitener) -> "CentredFunction":
        """`deviations` are the (g, p) means less the centre."""
        means = whitener.whiten(deviations)
        return cls(centre, np.ascontiguousarray(whitener.coefficients(means.T)), -squared_lengths(means) / 2)

    def at(self, x: Floats) -> Floats:
        n, p = x.shape
        if not is_large(n, p):
            return (x - self.centre) @ self.slopes + self.intercepts
        loop = narrow_linear_function if p <= MOST_NARROW and self.slopes.size <= MOST_SLOPES else linear_function
        return loop(frozen(x), frozen(self.centre), self.slopes, self.intercepts)
