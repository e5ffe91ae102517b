"""Exact searches among whitened rows: for each query, its nearest rows, or a sum over a ball.

Two finders propose pairs: a tree for few variables, and a float32 filter for many. Both may propose too many, never
too few. Each pair is then measured in float64 from differences, and handed to the one reducer, `_offer`.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.native.compiled import compiled, frozen, inlined
from discrim_core.native.lanes import LANES, least, load, minimum, splat, store, tile
from discrim_core.stats.covariance import Whitener
from discrim_core.stats.rows import Rows

EDGE = 1e-9  # distances this close, relatively, are equal
NEAREST = -1  # in place of a kernel's power: keep the nearest rows
DISTANCE, COPIES, MASS, GROUP = range(4)  # what is kept of a near row
LEAF = 32
TREE_VARIABLES = 8
TREE_QUERIES = 64  # fewer do not repay building a tree
CROWD = 2048  # fewer training rows do not repay looking for equal queries


class SearchState(NamedTuple):
    """The state of a search, which each block of training rows updates."""

    power: int  # s in (1 − u)^s, or NEAREST
    bound: np.ndarray  # each query takes only rows at a squared distance below this
    own: np.ndarray  # the position of the row that it leaves out, or -1
    near: np.ndarray  # NEAREST: queries by places by (DISTANCE, COPIES, MASS, GROUP); a heap, the farthest first
    sums: np.ndarray  # otherwise: queries by groups
    squared_radius: float = 0.0

    @classmethod
    def nearest(cls, own: np.ndarray, places: int) -> "SearchState":
        near = np.zeros((len(own), places, 4))
        near[:, :, DISTANCE] = np.inf
        return cls(NEAREST, np.full(len(own), np.inf), own, near, np.empty((0, 0)))

    @classmethod
    def in_ball(cls, own: np.ndarray, squared_radius: np.ndarray | float, groups: int, power: int = 0) -> "SearchState":
        # The ball is closed, and kernels that fall to 0 at its edge are exactly 0 there.
        bound = squared_radius * (1 - EDGE) if power else np.nextafter(squared_radius * (1 + EDGE), np.inf)
        sums, scale = np.zeros((len(own), groups)), float(squared_radius) if power else 0.0
        return cls(power, np.full(len(own), bound), own, np.empty((0, 0, 4)), sums, scale)


def own_positions(rows: Rows, leave_out: bool) -> np.ndarray:
    return rows.position.copy() if leave_out else np.full(len(rows), -1)


def row_metadata_of(training: Rows) -> tuple[np.ndarray, ...]:
    return tuple(frozen(column) for column in (training.position, training.group, training.freq, training.weight))


def whiten(x: np.ndarray, centre: np.ndarray, whitener: Whitener, metric: str) -> np.ndarray:
    """Coordinates in which the metric is Euclidean. Equal rows get equal bits, which BLAS does not promise."""
    if metric == "identity":
        return frozen(x)
    return frozen(_whiten(frozen(x), centre, whitener.whitening))


def search(queries: np.ndarray, points: np.ndarray, training: Rows, found: SearchState) -> None:
    """Update `found` with a block of training rows, whose whitened coordinates are `points`."""
    if not len(points) or not len(queries):
        return
    if found.power == 0 and len(queries) >= TREE_QUERIES and len(points) >= CROWD:
        rows = np.ascontiguousarray(np.column_stack([queries, found.bound]))
        _, first, twin = np.unique(
            rows.view((np.void, rows.strides[0])).ravel(), return_index=True, return_inverse=True
        )
        if 2 * len(first) <= len(queries):
            _count_once(queries, points, training, found, first, twin)
            return
    row_metadata = row_metadata_of(training)
    if points.shape[1] <= TREE_VARIABLES and len(queries) >= TREE_QUERIES:
        from scipy.spatial import cKDTree

        # SciPy's tree puts near rows side by side; the walk is ours, since each query has a bound of its own.
        order, turns = (cKDTree(rows, leafsize=LEAF, compact_nodes=False).indices for rows in (points, queries))
        row_metadata = tuple(frozen(fact.take(order)) for fact in row_metadata)
        _walk(frozen(queries), turns, *_boxes(frozen(points), order), row_metadata, found)
    else:
        centre = np.median(points[:: max(1, len(points) // 64)], axis=0)
        _filter(frozen(queries), frozen(points), centre, row_metadata, found)


def _count_once(
    queries: np.ndarray, points: np.ndarray, training: Rows, found: SearchState, first: np.ndarray, twin: np.ndarray
) -> None:
    """Equal queries share one count of their ball. On discrete data, each would else meet all its duplicates."""
    shared = found._replace(
        bound=found.bound[first], own=np.full(len(first), -1), sums=np.zeros_like(found.sums[first])
    )
    search(queries[first], points, training, shared)
    sums, place = shared.sums[twin], np.minimum(np.searchsorted(training.position, found.own), len(training) - 1)
    here = np.flatnonzero(training.position[place] == found.own)
    own = training[place[here]]
    sums[here, own.group] -= own.copy_left_out * own.weight
    found.sums[:] += sums


@compiled(always=True)
def _whiten(x: np.ndarray, centre: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    n, p = x.shape
    z = np.zeros((n, p))
    for i in range(n):
        for j in range(p):
            deviation = x[i, j] - centre[j]
            for k in range(p):
                z[i, k] += deviation * whitening[j, k]
    return z


@inlined
def _offer(found: SearchState, i: int, squared: float, row_metadata: tuple[np.ndarray, ...], j: int) -> None:
    """Training row j lies within query i's bound."""
    position, group, freq, weight = row_metadata
    copies = freq[j] - 1 if position[j] == found.own[i] else freq[j]
    if copies > 0 and found.power != NEAREST:
        term = copies * weight[j]
        for _ in range(found.power):
            term *= 1 - squared / found.squared_radius
        found.sums[i, group[j]] += term
    elif copies > 0:
        near, place, child = found.near, 0, 1
        while child < near.shape[1]:
            if child + 1 < near.shape[1] and near[i, child + 1, DISTANCE] > near[i, child, DISTANCE]:
                child += 1
            if near[i, child, DISTANCE] <= squared:
                break
            for field in range(4):
                near[i, place, field] = near[i, child, field]
            place, child = child, 2 * child + 1
        near[i, place, DISTANCE], near[i, place, COPIES] = squared, copies
        near[i, place, MASS], near[i, place, GROUP] = copies * weight[j], group[j]
        found.bound[i] = near[i, 0, DISTANCE]


@compiled(always=True)
def _boxes(points: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Halve the ordered rows down to leaves, and bound each part. Node b's halves are nodes 2b and 2b + 1."""
    (n, p), leaves = points.shape, 1
    while leaves * LEAF < n:
        leaves *= 2
    starts = np.arange(leaves + 1) * n // leaves
    tiles = np.full((leaves * p, LEAF), np.inf)
    low, high = np.full((2 * leaves, p), np.inf), np.full((2 * leaves, p), -np.inf)
    for leaf in range(leaves):
        for a in range(starts[leaf + 1] - starts[leaf]):
            for j in range(p):
                value = points[order[starts[leaf] + a], j]
                tiles[leaf * p + j, a] = value
                low[leaves + leaf, j] = min(low[leaves + leaf, j], value)
                high[leaves + leaf, j] = max(high[leaves + leaf, j], value)
    for node in range(leaves - 1, 0, -1):
        for j in range(p):
            low[node, j] = min(low[2 * node, j], low[2 * node + 1, j])
            high[node, j] = max(high[2 * node, j], high[2 * node + 1, j])
    return tiles, starts, low, high


@compiled(always=True)
def _walk(
    queries: np.ndarray,
    turns: np.ndarray,
    tiles: np.ndarray,
    starts: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    row_metadata: tuple[np.ndarray, ...],
    found: SearchState,
) -> None:
    leaves, p = len(starts) - 1, queries.shape[1]
    nodes, gaps, squared, bound = np.empty(64, np.int64), np.empty(64), tile(1, LEAF), found.bound
    for i in turns:  # near queries in turn, which find their leaves in the cache
        nodes[0], gaps[0], waiting = 1, 0.0, 1
        while waiting:
            waiting -= 1
            node = nodes[waiting]
            if gaps[waiting] >= bound[i]:
                continue
            if node >= leaves:
                leaf = node - leaves
                for first in range(0, LEAF, LANES):
                    sums = splat(0)
                    for j in range(p):
                        difference = load(tiles, leaf * p + j, first) - queries[i, j]
                        sums = sums + difference * difference
                    store(squared, 0, first, sums)
                    for a in range(first, first + LANES if least(sums) < bound[i] else first):
                        if squared[0, a] < bound[i]:
                            _offer(found, i, squared[0, a], row_metadata, starts[leaf] + a)
                continue
            left = right = 0.0
            for j in range(p):
                value = queries[i, j]
                left += max(low[2 * node, j] - value, value - high[2 * node, j], 0.0) ** 2
                right += max(low[2 * node + 1, j] - value, value - high[2 * node + 1, j], 0.0) ** 2
            # The nearer half goes on top, so that the bound falls early.
            nodes[waiting], nodes[waiting + 1] = 2 * node + (right > left), 2 * node + (right <= left)
            gaps[waiting], gaps[waiting + 1] = max(left, right), min(left, right)
            waiting += 2


@compiled(always=True, fastmath=("reassoc",))
def _filter(
    queries: np.ndarray,
    points: np.ndarray,
    centre: np.ndarray,
    row_metadata: tuple[np.ndarray, ...],
    found: SearchState,
) -> None:
    """Rule most pairs out by a float32 product, using |a − b|² = |a|² + (|b|² − 2 a·b).

    Rounding a and b to float32 and summing p + 1 products in any order errs by at most γ (|b|² + 2 |a||b|), with
    γ = (p + 3) 2⁻²⁴ to first order (Higham, Accuracy and Stability of Numerical Algorithms, §3.1), and that is at most
    2γ (|a|² + |b|²). So with both squared lengths shrunk by 4γ the result never exceeds the true squared distance.
    The points are scaled into the unit cube, so that nothing overflows, and 1e-30 covers what underflows.
    """
    (n, p), height, width = queries.shape, 64, 256
    batch, lows = max(1, 512 // (p + 1)), tile(1, LANES, np.float32)
    shrink, bound, reach = 1 - (p + 3) * 2.0**-22, found.bound, 1e-150
    for b in range(len(points)):
        for j in range(p):
            reach = max(reach, abs(points[b, j] - centre[j]))
    scale = 1 / reach

    left, lengths = np.zeros((-(-n // height) * height, p + 1), np.float32), np.empty(n)
    for i in range(n):
        length = 0.0
        for j in range(p):
            length += ((queries[i, j] - centre[j]) * scale) ** 2
        lengths[i] = length * shrink if length < 1e30 else -np.inf  # too remote for float32: nothing is ruled out
        for j in range(p if length < 1e30 else 0):
            left[i, j] = -2 * (queries[i, j] - centre[j]) * scale
        left[i, p] = 1

    # A batch of tiles stays in the cache while the queries go by, and so do the lists of the queries that meet it.
    right, products = tile(batch * (p + 1), width, np.float32), tile(height, width, np.float32)
    for start in range(0, len(points), batch * width):
        firsts = range(start, min(start + batch * width, len(points)), width)
        for t, first in enumerate(firsts):
            _lay_out(points[first : first + width], centre, scale, shrink, right[t * (p + 1) : (t + 1) * (p + 1)])
        for top in range(0, n, height):
            for t, first in enumerate(firsts):
                np.dot(left[top : top + height], right[t * (p + 1) : (t + 1) * (p + 1)], products)
                for i in range(top, min(top + height, n)):
                    room = bound[i] * scale * scale - lengths[i]
                    cut = np.float32(room + abs(room) * 2.0**-22 + 1e-30)
                    lowest = load(products, i - top, 0)
                    for b in range(LANES, width, LANES):
                        lowest = minimum(load(products, i - top, b), lowest)
                    if least(lowest) > cut:
                        continue
                    store(lows, 0, 0, lowest)
                    for lane in range(LANES):
                        for b in range(lane, min(width, len(points) - first) if lows[0, lane] <= cut else 0, LANES):
                            if products[i - top, b] <= cut:
                                squared = 0.0
                                for j in range(p):
                                    squared += (queries[i, j] - points[first + b, j]) ** 2
                                if squared < bound[i]:
                                    _offer(found, i, squared, row_metadata, first + b)


@inlined
def _lay_out(points: np.ndarray, centre: np.ndarray, scale: float, shrink: float, columns: np.ndarray) -> None:
    """A column for each point: b, then its shrunk |b|². Spare columns are too far from any query to matter."""
    m, p = points.shape
    columns[:p, m:], columns[p, m:] = 0, 3e38
    for b in range(m):
        length = 0.0
        for j in range(p):
            value = (points[b, j] - centre[j]) * scale
            columns[j, b] = value
            length += value * value
        columns[p, b] = length * shrink
