"""Brute force: a product of 16-bit integers rules most pairs out, and the rest are measured in float64.

Queries and points are scaled, pulled in to a ball if they lie outside it, and rounded. Pulling in brings no two points
farther apart, and rounding moves each by at most √p / 2. So a pair within a distance r is within scale × r + √p as
integers, a and b. That is tested exactly, by |a − b|² / 2 = |a|² / 2 + (|b|² / 2 − a·b), and no pair is lost.
A processor multiplies twice as many of these integers at a time as it does float32.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, inlined
from discrim_core.native.lanes import (
    LANES,
    add_pair_products,
    borrowed,
    first_lane,
    lanes_up_to,
    later_lanes,
    load,
    store,
    tile,
)

from .collect import RowMetadata, SearchState, offer

RADIUS = 32_000  # of the ball. A coordinate fits in int16, and |b|² / 2 − a·b in int32
NEVER = 2**31 - 1  # stands for |b|² / 2 in a tile's spare lanes
TEAM = 6  # the queries that meet a tile together: as many sums as AVX2's registers hold
CACHED_ROWS = 2048  # of tiles, which stay in the cache while all the queries go by


class Filter(NamedTuple):
    """Points, and their rounded copy. Each int32 of that holds a pair of coordinates."""

    points: Floats  # (m, p)
    centre: Floats  # (p,)
    scale: float
    tiles: Integers  # (tiles × (pairs + 1), LANES): a row for each pair of LANES points, then their |b|² / 2


@inlined
def _round(point: Floats, screen: Filter, sign: int, scaled: Floats, rounded: Integers) -> int:
    """Put a (p,) point, times the sign, into `rounded` as int16, and return its squared length there."""
    length = 0.0
    for j in range(len(point)):
        value = (point[j] - screen.centre[j]) * screen.scale
        # Clipping, which brings no points farther apart either, keeps the length finite.
        value = value if value < 1e100 else 1e100
        scaled[j] = value if value > -1e100 else -1e100
        length += scaled[j] * scaled[j]
    pull = sign * min(1.0, RADIUS / np.sqrt(length))
    rounded_length = 0.0
    for j in range(len(point)):
        value = np.rint(scaled[j] * pull)
        rounded[j] = np.int32(value)
        rounded_length += value * value
    return int(rounded_length)


@compiled(always=True, fastmath=("reassoc",))
def fill_filter(screen: Filter) -> None:
    """Lay the points out in tiles."""
    screen = borrowed(screen)
    m, p = screen.points.shape
    n_pairs = (p + 1) // 2
    scaled = np.empty(p)
    pairs = np.zeros(n_pairs, np.int32)
    rounded = pairs.view(np.int16)
    for row in range(len(screen.tiles) // (n_pairs + 1) * LANES):
        top = row // LANES * (n_pairs + 1)
        lane = row % LANES
        screen.tiles[top + n_pairs, lane] = NEVER
        if row < m:
            screen.tiles[top + n_pairs, lane] = _round(screen.points[row], screen, 1, scaled, rounded) // 2
            for pair in range(n_pairs):
                screen.tiles[top + pair, lane] = pairs[pair]


@compiled(always=True, fastmath=("reassoc",))
def sift(queries: Floats, among: Integers, screen: Filter, metadata: RowMetadata, state: SearchState) -> None:
    """Offer each of the (n, p) queries the points within its bound. `among` gives each one's place in the state."""
    screen, metadata, state = borrowed((screen, metadata, state))
    n, p = queries.shape
    n_pairs = (p + 1) // 2
    factors = np.zeros((n + TEAM, n_pairs), np.int32)  # −a, padded to whole teams
    lengths = np.empty(n, np.int64)  # |a|²
    limits = np.full(n + TEAM, -NEVER, np.int32)
    scaled = np.empty(p)
    for query in range(n):
        lengths[query] = _round(queries[query], screen, -1, scaled, factors[query].view(np.int16))
        limits[query] = _limit(state.bound[among[query]], lengths[query], screen)

    products = tile(TEAM, LANES, np.int32)
    n_tiles = len(screen.tiles) // (n_pairs + 1)
    batch = max(CACHED_ROWS // (n_pairs + 1), 4)
    for first_tile in range(0, n_tiles, batch):
        for first in range(0, n, TEAM):
            for number in range(first_tile, min(first_tile + batch, n_tiles)):
                if not _multiply(factors, first, screen.tiles, number, limits, products):
                    continue
                for query in range(first, min(first + TEAM, n)):
                    i = among[query]
                    suspects = lanes_up_to(load(products, query - first, 0), limits[query])
                    while suspects:
                        row = number * LANES + first_lane(suspects)
                        squared = _squared_distance(queries, query, screen.points, row)
                        if squared <= state.bound[i]:
                            offer(state, i, squared, metadata, row)
                            limits[query] = _limit(state.bound[i], lengths[query], screen)
                        suspects = later_lanes(suspects)


@inlined
def _limit(bound: float, length: int, screen: Filter) -> int:
    """The most that |b|² / 2 − a·b can be for a point within the bound. The last terms cover float64's rounding."""
    if bound < 0:
        return -NEVER
    reach = np.sqrt(bound + 1e-300) * screen.scale + np.sqrt(len(screen.centre))
    return int(min((reach * reach - length) / 2 + 2, NEVER - 1))


@inlined
def _multiply(
    factors: Integers, first: int, tiles: Integers, number: int, limits: Integers, products: Integers
) -> bool:
    """|b|² / 2 − a·b for a team of queries and a tile of points. Stores them, and says so, if any is within its limit.

    The six sums are written out so that they stay in registers.
    """
    n_pairs = factors.shape[1]
    top = number * (n_pairs + 1)
    sum_0 = sum_1 = sum_2 = sum_3 = sum_4 = sum_5 = load(tiles, top + n_pairs, 0)
    for pair in range(n_pairs):
        pairs = load(tiles, top + pair, 0)
        sum_0 = add_pair_products(sum_0, pairs, factors[first, pair])
        sum_1 = add_pair_products(sum_1, pairs, factors[first + 1, pair])
        sum_2 = add_pair_products(sum_2, pairs, factors[first + 2, pair])
        sum_3 = add_pair_products(sum_3, pairs, factors[first + 3, pair])
        sum_4 = add_pair_products(sum_4, pairs, factors[first + 4, pair])
        sum_5 = add_pair_products(sum_5, pairs, factors[first + 5, pair])
    suspects = lanes_up_to(sum_0, limits[first])
    suspects |= lanes_up_to(sum_1, limits[first + 1])
    suspects |= lanes_up_to(sum_2, limits[first + 2])
    suspects |= lanes_up_to(sum_3, limits[first + 3])
    suspects |= lanes_up_to(sum_4, limits[first + 4])
    suspects |= lanes_up_to(sum_5, limits[first + 5])
    if suspects:
        store(products, 0, 0, sum_0)
        store(products, 1, 0, sum_1)
        store(products, 2, 0, sum_2)
        store(products, 3, 0, sum_3)
        store(products, 4, 0, sum_4)
        store(products, 5, 0, sum_5)
    return suspects != 0


@inlined
def _squared_distance(queries: Floats, query: int, points: Floats, row: int) -> float:
    squared = 0.0
    for j in range(queries.shape[1]):
        squared += (queries[query, j] - points[row, j]) ** 2
    return squared
