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
    Lanes,
    add_pair_products,
    borrowed,
    first_lane,
    has_many_registers,
    lanes_up_to,
    later_lanes,
    load,
    minimum,
    store,
    tile,
)

from .collect import UNBOUNDED, RowMetadata, SearchState, offer

RADIUS = 32_000  # of the ball. A coordinate fits in int16, and |b|² / 2 − a·b in int32
NEVER = 2**31 - 1  # stands for |b|² / 2 in a tile's spare lanes
TEAM = 6  # the queries that meet a tile together: as many sums as AVX2's registers hold
CACHED_ROWS = 2048  # of tiles, which stay in the cache while all the queries go by
MOST_TILES = 64  # in such a batch, so that a team's products stay in the nearest cache

TeamLanes = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


class Filter(NamedTuple):
    """Points, and their rounded copy. Each int32 of that holds a pair of coordinates."""

    points: Floats  # (m, p)
    centre: Floats  # (p,)
    scale: float
    tiles: Integers  # (tiles × (pairs + 1), LANES): a row for each pair of LANES points, then their |b|² / 2


class _Query(NamedTuple):
    point: Floats  # (p,)
    i: int  # its place in the state
    length: int  # |a|²


@inlined
def _round(points: Floats, row: int, screen: Filter, sign: int, rounded: Integers, place: int) -> int:
    """Put a point, times the sign, into a row of int16, and return its squared length there."""
    p = points.shape[1]
    length = 0.0
    for j in range(p):
        length += _scaled(points, row, j, screen) ** 2
    pull = sign * min(1.0, RADIUS / np.sqrt(length))
    rounded_length = 0.0
    for j in range(p):
        value = np.rint(_scaled(points, row, j, screen) * pull)
        rounded[place, j] = np.int32(value)
        rounded_length += value * value
    return int(rounded_length)


@inlined
def _scaled(points: Floats, row: int, j: int, screen: Filter) -> float:
    """Clipping, which brings no points farther apart either, keeps a length finite."""
    value = (points[row, j] - screen.centre[j]) * screen.scale
    value = value if value < 1e100 else 1e100
    return value if value > -1e100 else -1e100


def blank_tiles(m: int, p: int) -> Integers:
    """For m points. They are multiplied two tiles at a time."""
    n_tiles = 2 * -(-m // (2 * LANES))
    return tile(n_tiles * ((p + 1) // 2 + 1), LANES, np.int32)


@compiled(always=True, fastmath=("reassoc",))
def fill_filter(screen: Filter) -> None:
    """Lay the points out in tiles."""
    screen = borrowed(screen)
    m, p = screen.points.shape
    n_pairs = (p + 1) // 2
    pairs = np.zeros((LANES, n_pairs + 1), np.int32)  # a tile, before it is transposed
    rounded = pairs.view(np.int16)
    for number in range(len(screen.tiles) // (n_pairs + 1)):
        for lane in range(LANES):
            row = number * LANES + lane
            if row < m:
                pairs[lane, n_pairs] = _round(screen.points, row, screen, 1, rounded, lane) // 2
            else:
                pairs[lane, :n_pairs] = 0
                pairs[lane, n_pairs] = NEVER
        own_tile = screen.tiles[number * (n_pairs + 1) :]
        for pair in range(n_pairs + 1):
            for lane in range(LANES):
                own_tile[pair, lane] = pairs[lane, pair]


@compiled(always=True, fastmath=("reassoc",))
def sift(queries: Floats, among: Integers, screen: Filter, metadata: RowMetadata, state: SearchState) -> None:
    """Offer each of the (n, p) queries the points within its bound. `among` gives each one's place in the state."""
    queries, screen, metadata, state = borrowed((queries, screen, metadata, state))
    n, p = queries.shape
    n_pairs = (p + 1) // 2
    factors = np.zeros((n + TEAM, n_pairs), np.int32)  # −a, padded to whole teams
    lengths = np.empty(n, np.int64)  # |a|²
    limits = np.empty(n, np.int64)
    rounded = factors.view(np.int16)
    for query in range(n):
        lengths[query] = _round(queries, query, screen, -1, rounded, query)
        limits[query] = _limit(state.bound[among[query]], lengths[query], screen)

    n_tiles = len(screen.tiles) // (n_pairs + 1)
    batch = 2 * min(max(CACHED_ROWS // (n_pairs + 1), 4) // 2, MOST_TILES // 2)
    products = tile(batch, TEAM * LANES, np.int32)  # a row for each tile, with each query's lanes side by side
    lowest = tile(1, TEAM * LANES, np.int32)  # of each column
    for first_tile in range(0, n_tiles, batch):
        size = min(batch, n_tiles - first_tile)
        for first in range(0, n, TEAM):
            _multiply(factors, first, screen.tiles, first_tile, size, products, lowest)
            for query in range(first, min(first + TEAM, n)):
                column = (query - first) * LANES
                if not lanes_up_to(load(lowest, 0, column), limits[query]):
                    continue
                own = _Query(queries[query], among[query], lengths[query])
                if state.bound[own.i] == UNBOUNDED:  # it takes the likeliest points first, so that few others pass
                    guess = _guess(lowest, column, state.near.shape[1])
                    _measure(own, products[:size], column, first_tile, guess, screen, metadata, state)
                limits[query] = _measure(own, products[:size], column, first_tile, NEVER, screen, metadata, state)


@inlined
def _measure(
    query: _Query,
    products: Integers,
    column: int,
    first_tile: int,
    most: int,
    screen: Filter,
    metadata: RowMetadata,
    state: SearchState,
) -> int:
    """Measure the points whose products are within `most` and the query's limit, and strike them off.

    Returns the limit that is left.
    """
    limit = _limit(state.bound[query.i], query.length, screen)
    for number in range(len(products)):
        suspects = lanes_up_to(load(products, number, column), min(most, limit))
        while suspects:
            lane = first_lane(suspects)
            suspects = later_lanes(suspects)
            products[number, column + lane] = NEVER
            row = (first_tile + number) * LANES + lane
            squared = _squared_distance(query.point, screen.points, row)
            if squared <= state.bound[query.i]:
                offer(state, query.i, squared, metadata, row)
                limit = _limit(state.bound[query.i], query.length, screen)
    return limit


@inlined
def _guess(lowest: Integers, column: int, places: int) -> int:
    """A product that a few more points than a query's places lie within, from the lowest in each of its lanes."""
    guess = NEVER
    for lane in range(column, column + LANES):
        n_within = 0
        for other in range(column, column + LANES):
            n_within += int(lowest[0, other] <= lowest[0, lane])
        guess = min(guess, lowest[0, lane] if n_within >= min(places, LANES) else NEVER)
    return guess


@inlined
def _limit(bound: float, length: int, screen: Filter) -> int:
    """The most that |b|² / 2 − a·b can be for a point within the bound. The last terms cover float64's rounding."""
    if bound < 0:
        return -NEVER
    reach = np.sqrt(bound + 1e-300) * screen.scale + np.sqrt(len(screen.centre))
    return int(min((reach * reach - length) / 2 + 2, NEVER - 1))


@inlined
def _multiply(
    factors: Integers, first: int, tiles: Integers, first_tile: int, size: int, products: Integers, lowest: Integers
) -> None:
    """|b|² / 2 − a·b for a team of queries and an even number of tiles, and the lowest in each column."""
    n_pairs = factors.shape[1]
    for column in range(TEAM * LANES):
        lowest[0, column] = NEVER
    for number in range(0, size, 2):
        top = (first_tile + number) * (n_pairs + 1)
        next_top = top + n_pairs + 1
        sums = _for_team(load(tiles, top + n_pairs, 0))
        next_sums = _for_team(load(tiles, next_top + n_pairs, 0))
        if has_many_registers():
            for pair in range(n_pairs):
                sums = _add(sums, load(tiles, top + pair, 0), factors, first, pair)
                next_sums = _add(next_sums, load(tiles, next_top + pair, 0), factors, first, pair)
        else:
            for pair in range(n_pairs):
                sums = _add(sums, load(tiles, top + pair, 0), factors, first, pair)
            for pair in range(n_pairs):
                next_sums = _add(next_sums, load(tiles, next_top + pair, 0), factors, first, pair)
        for member in range(TEAM):
            column = member * LANES
            store(products, number, column, sums[member])
            store(products, number + 1, column, next_sums[member])
            store(lowest, 0, column, minimum(minimum(sums[member], next_sums[member]), load(lowest, 0, column)))


@inlined
def _for_team(lanes: Lanes) -> TeamLanes:
    return lanes, lanes, lanes, lanes, lanes, lanes


@inlined
def _add(sums: TeamLanes, pairs: Lanes, factors: Integers, first: int, pair: int) -> TeamLanes:
    """The six sums are written out so that they stay in registers."""
    return (
        add_pair_products(sums[0], pairs, factors[first, pair]),
        add_pair_products(sums[1], pairs, factors[first + 1, pair]),
        add_pair_products(sums[2], pairs, factors[first + 2, pair]),
        add_pair_products(sums[3], pairs, factors[first + 3, pair]),
        add_pair_products(sums[4], pairs, factors[first + 4, pair]),
        add_pair_products(sums[5], pairs, factors[first + 5, pair]),
    )


@inlined
def _squared_distance(point: Floats, points: Floats, row: int) -> float:
    squared = 0.0
    for j in range(len(point)):
        squared += (point[j] - points[row, j]) ** 2
    return squared
