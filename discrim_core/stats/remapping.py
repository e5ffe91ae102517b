"""The moments of new variables that are linear functions of the old, in whichever form those are kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from discrim_core.arrays import Floats

from .means import Means
from .moments import MatrixMoments, Moments, PooledMoments
from .row_moments import GroupRows, RowMoments

CANCELLED = 1e-13  # a sum that is below this share of its terms is only their rounding

Map = Callable[[Floats], Floats]


def remapped(moments: Moments, means: Means, squares: Floats, linear_part: Map, of_rows: Map) -> Moments:
    """`means` and the (g, q) `squares` are the new variables'. Where a square is 0, so are its cross-products.

    `of_rows` maps (n, p) rows to (n, q). `linear_part` is the same map less any constant, along the last axis.
    """
    g, q = squares.shape
    if isinstance(moments, RowMoments):
        blocks = []
        for t in sorted({block.group for block in moments.blocks}):
            rows = GroupRows.joined(t, [block for block in moments.blocks if block.group == t])
            blocks.append(replace(rows, x=of_rows(rows.x)))
        # The counts are of rows with no weight too, which are not kept.
        return replace(RowMoments.of(blocks, g, q, moments.stands_for_matrices), count=moments.count)

    def cross_products(sscp: Floats, varies: Floats) -> Floats:
        mapped = linear_part(linear_part(sscp).T)
        return np.where(np.outer(varies > 0, varies > 0), (mapped + mapped.T) / 2, 0.0)

    if not moments.has_group_matrices:
        return PooledMoments(*means.arrays(), squares, cross_products(moments.pooled_sscp(), squares.sum(axis=0)))
    sscp = np.empty((g, q, q))
    for t in range(g):
        sscp[t] = cross_products(moments.group_sscp(t), squares[t])
    return MatrixMoments(*means.arrays(), sscp)
