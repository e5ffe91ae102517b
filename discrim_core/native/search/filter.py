"""Brute force: a float32 product rules most pairs out, and the rest are measured in float64.

It rests on |a − b|² = |a|² + (|b|² − 2 a·b), for a query a and a point b. Rounding a and b to float32 and summing p + 1
terms in any order errs by at most γ (|b|² + 2 |a||b|), with γ = (p + 3) 2⁻²⁴ to first order (Higham, Accuracy and
Stability of Numerical Algorithms, §3.1), and that is at most 2γ (|a|² + |b|²). So with both squared lengths shrunk by
4γ the result never exceeds the true squared distance, and no pair is lost.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers, Singles
from discrim_core.native.compiled import compiled, inlined
from discrim_core.native.lanes import LANES, borrowed, first_lane, lanes_up_to, later_lanes, load, store, tile

from .collect import RowMetadata, SearchState, offer

TEAM = 6  # the queries that meet a tile together: as many sums as AVX2's registers hold
CACHED_ROWS = 2048  # of tiles, which stay in the cache while all the queries go by
REMOTE = 1e30  # a squared length that float32 cannot work with
UNDERFLOW = 1e-30  # covers all that float32 loses near zero


class Filter(NamedTuple):
    """Points, and their float32 copy. That is moved and scaled into the unit cube, so that nothing overflows."""

    points: Floats  # (m, p)
    centre: Floats  # (p,)
    scale: float
    tiles: Singles  # (tiles × (p + 1), LANES): a row for each coordinate of LANES points, then their shrunk |b|²


@inlined
def _shrinkage(p: int) -> float:
    return 1 - (p + 3) * 2.0**-22


@compiled(always=True, fastmath=("reassoc",))
def fill_filter(screen: Filter) -> None:
    """Lay the points out in tiles. A spare lane gets a length of NaN, which is within no bound."""
    points, centre, scale, tiles = screen
    m, p = points.shape
    for row in range(len(tiles) // (p + 1) * LANES):
        top = row // LANES * (p + 1)
        lane = row % LANES
        length = np.nan
        if row < m:
            length = 0.0
            for j in range(p):
                value = (points[row, j] - centre[j]) * scale
                tiles[top + j, lane] = value
                length += value * value
        tiles[top + p, lane] = length * _shrinkage(p)


@compiled(always=True, fastmath=("reassoc",))
def sift(queries: Floats, among: Integers, screen: Filter, metadata: RowMetadata, state: SearchState) -> None:
    """Offer each of the (n, p) queries the points within its bound. `among` gives each one's place in the state."""
    screen, metadata, state = borrowed((screen, metadata, state))
    n, p = queries.shape
    factors, lengths = _in_float32(queries, screen)
    products = tile(TEAM, LANES, np.float32)
    limits = np.empty(TEAM, np.float32)
    n_tiles = len(screen.tiles) // (p + 1)
    batch = max(CACHED_ROWS // (p + 1), 4)

    for first_tile in range(0, n_tiles, batch):
        for first_query in range(0, n, TEAM):
            members = min(TEAM, n - first_query)
            for member in range(members):
                query = first_query + member
                limits[member] = _limit(state.bound[among[query]], lengths[query], screen.scale)
            for number in range(first_tile, min(first_tile + batch, n_tiles)):
                if not _multiply(factors, first_query, screen.tiles, number, limits, products):
                    continue
                for member in range(members):
                    query = first_query + member
                    i = among[query]
                    suspects = lanes_up_to(load(products, member, 0), limits[member])
                    while suspects:
                        row = number * LANES + first_lane(suspects)
                        squared = _squared_distance(queries, query, screen.points, row)
                        if squared <= state.bound[i]:
                            offer(state, i, squared, metadata, row)
                            limits[member] = _limit(state.bound[i], lengths[query], screen.scale)
                        suspects = later_lanes(suspects)


@inlined
def _in_float32(queries: Floats, screen: Filter) -> tuple[Singles, Floats]:
    """−2a for each query, padded to whole teams; and its shrunk |a|², which is −∞ where nothing can be ruled out."""
    n, p = queries.shape
    factors = np.zeros((n + TEAM, p), np.float32)
    lengths = np.full(n, -np.inf)
    for query in range(n):
        length = 0.0
        for j in range(p):
            length += ((queries[query, j] - screen.centre[j]) * screen.scale) ** 2
        if length < REMOTE:
            lengths[query] = length * _shrinkage(p)
            for j in range(p):
                factors[query, j] = -2 * ((queries[query, j] - screen.centre[j]) * screen.scale)
    return factors, lengths


@inlined
def _limit(bound: float, length: float, scale: float) -> float:
    """The most that |b|² − 2 a·b can be for a point within the bound, with room to round it to float32."""
    room = bound * scale * scale - length
    return room + abs(room) * 2.0**-22 + UNDERFLOW


@inlined
def _multiply(factors: Singles, first: int, tiles: Singles, number: int, limits: Singles, products: Singles) -> bool:
    """|b|² − 2 a·b for a team of queries and a tile of points. Stores them, and says so, if any is within its limit.

    The six sums are written out so that they stay in registers. That outruns BLAS, which would store every product.
    """
    p = factors.shape[1]
    top = number * (p + 1)
    sum_0 = sum_1 = sum_2 = sum_3 = sum_4 = sum_5 = load(tiles, top + p, 0)
    for j in range(p):
        coordinates = load(tiles, top + j, 0)
        sum_0 = sum_0 + coordinates * factors[first, j]
        sum_1 = sum_1 + coordinates * factors[first + 1, j]
        sum_2 = sum_2 + coordinates * factors[first + 2, j]
        sum_3 = sum_3 + coordinates * factors[first + 3, j]
        sum_4 = sum_4 + coordinates * factors[first + 4, j]
        sum_5 = sum_5 + coordinates * factors[first + 5, j]
    suspects = lanes_up_to(sum_0, limits[0]) | lanes_up_to(sum_1, limits[1]) | lanes_up_to(sum_2, limits[2])
    suspects |= lanes_up_to(sum_3, limits[3]) | lanes_up_to(sum_4, limits[4]) | lanes_up_to(sum_5, limits[5])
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
