"""The loops of the linear and quadratic rules. There are n rows, p variables and g groups."""

import numpy as np

from discrim_core.arrays import Floats

from .compiled import compiled
from .lanes import AHEAD, LANES, below, exp_neg, fetch_row, load, minimum, splat, store, tile

COORDINATES_AT_ONCE = 4  # of `quadratic_function`, whose factors have a multiple of so many rows


@compiled()
def linear_function(x: Floats, centre: Floats, slopes: Floats, intercepts: Floats) -> Floats:
    """(x − centre) slopes + intercepts, (n, g), for (p, g) slopes. Each tile is centred within the cache."""
    n, p = x.shape
    height = min(64 if p <= 64 else 256, n + 1)
    out = np.empty((n, len(intercepts)))
    centred = tile(height, p)
    for start in range(0, n, height):
        block = x[start : start + height]
        scores = out[start : start + height]
        for i in range(len(block)):
            fetch_row(x, min(start + i + AHEAD, n - 1))
            for j in range(p):
                centred[i, j] = block[i, j] - centre[j]
        np.dot(centred[: len(block)], slopes, scores)
        for i in range(len(block)):
            for t in range(len(intercepts)):
                scores[i, t] += intercepts[t]
    return out


@compiled()
def narrow_linear_function(x: Floats, centre: Floats, slopes: Floats, intercepts: Floats) -> Floats:
    """The same, for so few variables and groups that a call of BLAS would cost more than a tile's arithmetic."""
    n, p = x.shape
    g = len(intercepts)
    height = 4 * LANES
    out = np.empty((n, g))
    # Tiles lie variables by rows, so that each lane holds one row.
    centred = tile(p, height)
    sums = tile(1, height)
    for start in range(0, n, height):
        block = x[start : start + height]
        scores = out[start : start + height]
        for j in range(p):
            for i in range(len(block)):
                centred[j, i] = block[i, j] - centre[j]
        for t in range(g):
            for i in range(0, height, LANES):
                score = splat(0)
                for j in range(p):
                    score = score + load(centred, j, i) * slopes[j, t]
                store(sums, 0, i, score + intercepts[t])
            for i in range(len(block)):
                scores[i, t] = sums[0, i]
    return out


@compiled(fastmath=("reassoc", "contract"))
def single_linear_function(x: Floats, centre: Floats, slopes: Floats, intercept: float) -> Floats:
    """(x − centre) slopes + intercept, (n,), for (p,) slopes."""
    n, p = x.shape
    out = np.empty(n)
    for i in range(n):
        fetch_row(x, min(i + AHEAD, n - 1))
        score = 0.0
        for j in range(p):
            score += (x[i, j] - centre[j]) * slopes[j]
        out[i] = score + intercept
    return out


@compiled()
def logistic(log_odds: Floats, underflow: float, posterior: Floats) -> None:
    """Fill two groups' (n, 2) posteriors from the second's (n,) log odds. Odds below exp(−underflow) are 0."""
    height = 4 * LANES
    behind = tile(1, height)
    shares = tile(2, height)  # of the likelier group, and of the other
    for start in range(0, len(log_odds), height):
        block = log_odds[start : start + height]
        out = posterior[start : start + height]
        for i in range(len(block)):
            behind[0, i] = abs(block[i])
        for i in range(0, height, LANES):
            gap = load(behind, 0, i)
            odds = exp_neg(minimum(gap, underflow)) * below(gap, underflow)  # lanes cannot branch
            top = 1 / (odds + 1)
            store(shares, 0, i, top)
            store(shares, 1, i, odds * top)
        for i in range(len(block)):
            likelier = int(block[i] > 0)
            out[i, likelier] = shares[0, i]
            out[i, 1 - likelier] = shares[1, i]


@compiled()
def quadratic_function(x: Floats, origins: Floats, offsets: Floats, factors: Floats, peaks: Floats) -> Floats:
    """peak − |L (x − mean)|² / 2, (n, g), for each group's (p,) mean and lower triangle L."""
    n, p = x.shape
    height = 2 * LANES if p <= 64 else 5 * LANES
    out = np.empty((n, len(peaks)))
    # Tiles lie variables by rows, so that each lane holds one row.
    values = tile(p, height)
    centred = tile(p, height)
    squared = tile(1, height)
    for start in range(0, n, height):
        block = x[start : start + height]
        scores = out[start : start + height]
        for i in range(len(block)):
            fetch_row(x, min(start + i + height, n - 1))
            for j in range(p):
                values[j, i] = block[i, j]
        for t in range(len(peaks)):
            for i in range(0, len(block), LANES):
                store(squared, 0, i, splat(0))
                for j in range(p):
                    store(centred, j, i, (load(values, j, i) - origins[t, j]) - offsets[t, j])
            for j in range(0, p, COORDINATES_AT_ONCE):
                for i in range(0, len(block), LANES):
                    a = b = c = d = splat(0)
                    for k in range(min(j + COORDINATES_AT_ONCE, p)):
                        deviation = load(centred, k, i)
                        a = a + deviation * factors[t, j, k]
                        b = b + deviation * factors[t, j + 1, k]
                        c = c + deviation * factors[t, j + 2, k]
                        d = d + deviation * factors[t, j + 3, k]
                    store(squared, 0, i, load(squared, 0, i) + a * a + b * b + c * c + d * d)
            for i in range(len(block)):
                scores[i, t] = peaks[t] - squared[0, i] / 2
    return out


@compiled()
def subtract_mean(x: Floats, origin: Floats, offset: Floats, out: Floats) -> None:
    """Write (n, p) rows less a (p,) mean into `out`."""
    for i in range(len(x)):
        for j in range(x.shape[1]):
            out[i, j] = (x[i, j] - origin[j]) - offset[j]
