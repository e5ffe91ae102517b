"""The loops that add rows to their cells' means and cross-products. There are n rows, p variables and c cells."""

import numpy as np

from discrim_core.arrays import Floats, Integers

from .compiled import compiled
from .inlining import inlined
from .lanes import AHEAD, fetch_row, tile

TILE_ROWS = 128  # a tile stays in the cache, yet outweighs the p² steps of adding its product


@compiled()
def rows_by_cell(cell: Integers, turn: Integers, freq: Floats, weight: Floats, count: Floats) -> Integers:
    """List the rows that have a cell and a weight, each cell's together at its (c,) `turn`. Add to the (c,) counts."""
    starts = np.zeros(len(turn) + 1, np.int64)
    for i in range(len(cell)):
        if cell[i] >= 0:
            count[cell[i]] += freq[i]
            if weight[i] > 0:
                starts[turn[cell[i]] + 1] += 1
    starts = np.cumsum(starts)
    order = np.empty(starts[-1], np.int64)
    for i in range(len(cell)):
        if cell[i] >= 0 and weight[i] > 0:
            order[starts[turn[cell[i]]]] = i
            starts[turn[cell[i]]] += 1
    return order


@inlined
def _tile_end(cell: Integers, order: Integers, start: int) -> int:
    """Where the tile of one cell's rows that begins at `start` in the order ends."""
    low = start
    high = min(start + TILE_ROWS, len(order))
    if cell[order[high - 1]] == cell[order[start]]:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        if cell[order[middle]] == cell[order[start]]:
            low = middle
        else:
            high = middle
    return high


@inlined
def _centre_tile(
    x: Floats,
    order: Integers,
    start: int,
    freq: Floats,
    weight: Floats,
    weight_before: float,
    origin: Floats,
    offset: Floats,
    mean: Floats,
    out: Floats,
) -> float:
    """Move one cell's (p,) mean to take in the next m rows of the order, and return the weight that they add.

    The (m, p) `out` gets rows whose product out'out is what the cell's cross-products gain. `mean` is (p,) of scratch.
    """
    m, p = out.shape
    heaviest = order[start]
    added = 0.0
    for a in range(m):
        i = order[start + a]
        added += freq[i] * weight[i]
        if freq[i] * weight[i] > freq[heaviest] * weight[heaviest]:
            heaviest = i

    # Measured from one of its own values, a constant is exactly 0.
    anchor = x[heaviest]
    mean[:] = 0
    for a in range(m):
        fetch_row(x, order[min(start + a + AHEAD, len(order) - 1)])
        i = order[start + a]
        w = freq[i] * weight[i]
        for j in range(p):
            deviation = np.float64(x[i, j]) - np.float64(anchor[j])
            out[a, j] = deviation
            mean[j] += w * deviation

    # Centring the rows a little off their mean, toward the cell's, adds just the term that merging the two calls for.
    share = added / (weight_before + added)
    lean = np.sqrt(weight_before / (weight_before + added))
    for j in range(p):
        mean[j] /= added
        if weight_before == 0:
            origin[j] = anchor[j]
        gap = (anchor[j] - origin[j]) + (mean[j] - offset[j])
        moved = offset[j] + gap * share
        nearest = origin[j] + moved
        offset[j] = moved + (origin[j] - nearest)
        origin[j] = nearest
        mean[j] -= lean * gap
    for a in range(m):
        i = order[start + a]
        root = np.sqrt(freq[i] * weight[i])
        for j in range(p):
            out[a, j] = (out[a, j] - mean[j]) * root
    return added


@compiled(fastmath=("contract",))
def add_narrow_rows(
    x: Floats,
    cell: Integers,
    order: Integers,
    freq: Floats,
    weight: Floats,
    weight_sum: Floats,
    n_rows: Floats,
    origin: Floats,
    offset: Floats,
    squares: Floats,
    matrix_of: Integers,
    matrices: Floats,
) -> None:
    """Add the ordered rows to their cells, and each cell's cross-products to the (p, p) matrix that serves it."""
    p = x.shape[1]
    centred = tile(TILE_ROWS, p)
    product = tile(p, p)
    scratch = np.empty(p)
    start = 0
    while start < len(order):
        stop = _tile_end(cell, order, start)
        c = cell[order[start]]
        out = centred[: stop - start]
        added = _centre_tile(x, order, start, freq, weight, weight_sum[c], origin[c], offset[c], scratch, out)
        weight_sum[c] += added
        n_rows[c] += stop - start
        np.dot(out.T, out, product)
        matrix = matrices[matrix_of[c]]
        for j in range(p):
            squares[c, j] += product[j, j]
            for k in range(p):
                matrix[j, k] += product[j, k]
        start = stop


@compiled(fastmath=("contract",))
def centre_wide_rows(
    x: Floats,
    cell: Integers,
    order: Integers,
    freq: Floats,
    weight: Floats,
    weight_sum: Floats,
    n_rows: Floats,
    origin: Floats,
    offset: Floats,
    squares: Floats,
    centred: Floats,
) -> None:
    """Add the ordered rows to their cells, but leave the cross-products to BLAS: `centred` gets a row for each."""
    p = x.shape[1]
    scratch = np.empty(p)
    start = 0
    while start < len(order):
        stop = _tile_end(cell, order, start)
        c = cell[order[start]]
        out = centred[start:stop]
        added = _centre_tile(x, order, start, freq, weight, weight_sum[c], origin[c], offset[c], scratch, out)
        weight_sum[c] += added
        n_rows[c] += stop - start
        for a in range(stop - start):
            for j in range(p):
                squares[c, j] += out[a, j] * out[a, j]
        start = stop
