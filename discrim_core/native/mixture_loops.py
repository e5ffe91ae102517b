"""The loops of mixtures of normals. There are n rows, p variables, and k subclasses in a group or K in all."""

import numpy as np

from discrim_core.arrays import Floats, Integers

from .compiled import compiled
from .inlining import inlined
from .lanes import LANES, exp_neg, load, minimum, splat, store, tile

LEAST_SHARE = 1e-17  # a row with less of a share in a subclass cannot change its sums
TILE_ROWS = 64
NEGLIGIBLE = 60.0  # a term that is exp(−60) of the largest changes no sum


@compiled(fastmath=("contract",))
def add_shared_rows(
    x: Floats,
    shares: Floats,
    freq: Floats,
    weight: Floats,
    origins: Floats,
    count: Floats,
    weight_sum: Floats,
    deviations: Floats,
    products: Floats,
) -> None:
    """Add rows, by their (n, k) shares, to the sums about the (k, p) origins.

    P is p made up to whole lanes. `deviations` is (k, P), and `products` is (k × P, P): k matrices, one under another.
    """
    n, p = x.shape
    width = deviations.shape[1]
    # Tiles lie rows by variables, so that each lane holds one variable.
    padded_origins = tile(len(origins), width)
    values = tile(TILE_ROWS, width)
    centred = tile(TILE_ROWS, width)
    weighted = tile(TILE_ROWS, width)
    for k in range(len(origins)):
        for j in range(p):
            padded_origins[k, j] = origins[k, j]
    for start in range(0, n, TILE_ROWS):
        block = x[start : start + TILE_ROWS]
        for i in range(len(block)):
            for j in range(p):
                values[i, j] = block[i, j]
        for k in range(len(origins)):
            m = 0  # the rows that have a share. The next row overwrites one that has none, which saves a branch
            counted = 0.0
            added = 0.0
            for i in range(len(block)):
                share = shares[start + i, k]
                has_share = (share > LEAST_SHARE) & (freq[start + i] > 0)
                copies = share * freq[start + i] if has_share else 0.0
                w = copies * weight[start + i]
                counted += copies
                added += w
                for j in range(0, width, LANES):
                    deviation = load(values, i, j) - load(padded_origins, k, j)
                    store(centred, m, j, deviation)
                    store(weighted, m, j, deviation * w)
                m += has_share
            count[k] += counted
            weight_sum[k] += added
            if m:
                _add_tile(centred, weighted, m, p, k, deviations, products)


@inlined
def _add_tile(centred: Floats, weighted: Floats, m: int, p: int, k: int, deviations: Floats, products: Floats) -> None:
    """Add the first m rows to subclass k's sums, four rows of its upper triangle at a time."""
    width = deviations.shape[1]
    for column in range(0, width, LANES):
        summed = splat(0)
        for i in range(m):
            summed = summed + load(weighted, i, column)
        store(deviations, k, column, load(deviations, k, column) + summed)
        for j in range(0, min(column + LANES, p), 4):
            a = b = c = d = splat(0)
            for i in range(m):
                deviation = load(centred, i, column)
                a = a + deviation * weighted[i, j]
                b = b + deviation * weighted[i, j + 1]
                c = c + deviation * weighted[i, j + 2]
                d = d + deviation * weighted[i, j + 3]
            row = k * width + j
            store(products, row, column, load(products, row, column) + a)
            store(products, row + 1, column, load(products, row + 1, column) + b)
            store(products, row + 2, column, load(products, row + 2, column) + c)
            store(products, row + 3, column, load(products, row + 3, column) + d)


@compiled()
def mixed_densities(log_densities: Floats, log_shares: Floats, starts: Integers, top: Floats, odds: Floats) -> None:
    """Mix the (n, K) densities of the subclasses, of which group t has those from starts[t] to starts[t + 1].

    A group's log density is top + ln(odds), where `top` is its largest term. Both are (n, g), and are filled.
    """
    n, n_subclasses = log_densities.shape
    # Tiles lie subclasses by rows, so that each lane holds one row.
    terms = tile(n_subclasses, LANES)  # −ln(share × density)
    found = tile(2, LANES)
    for start in range(0, n, LANES):
        block = log_densities[start : start + LANES]
        for i in range(len(block)):
            for k in range(n_subclasses):
                terms[k, i] = -block[i, k] - log_shares[k]
        for t in range(len(starts) - 1):
            least = splat(np.inf)
            for k in range(starts[t], starts[t + 1]):
                least = minimum(least, load(terms, k, 0))
            summed = splat(0)
            for k in range(starts[t], starts[t + 1]):
                summed = summed + exp_neg(minimum(load(terms, k, 0) - least, NEGLIGIBLE))
            store(found, 0, 0, least)
            store(found, 1, 0, summed)
            for i in range(len(block)):
                top[start + i, t] = -found[0, i]
                odds[start + i, t] = found[1, i]
