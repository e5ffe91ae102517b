"""A matrix product that gives equal rows equal bits, which BLAS does not promise."""

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.lanes import LANES, load, splat, store


def centred_product(x: Floats, centre: Floats, matrix: Floats) -> Floats:
    """(x − centre) M, for (n, p) rows and a (p, m) matrix."""
    p, m = matrix.shape
    padded = np.zeros((p, m + -m % LANES))
    padded[:, :m] = matrix
    product: Floats = _centred_product(frozen(x), frozen(centre), padded, m)
    return product


@compiled(always=True)
def _centred_product(x: Floats, centre: Floats, padded: Floats, m: int) -> Floats:
    n, p = x.shape
    room = np.empty((1, n * m + LANES))  # each row's spare lanes spill over into the next, which is written later
    for i in range(n):
        for first in range(0, m, LANES):
            sums = splat(0)
            for j in range(p):
                sums = sums + load(padded, j, first) * (x[i, j] - centre[j])
            store(room, 0, i * m + first, sums)
    return room[0, : n * m].reshape(n, m)
