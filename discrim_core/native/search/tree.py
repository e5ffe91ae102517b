"""A tree of boxes over partitioned points, and the walk that finds the points within a query's bound.

Each node has up to LANES branches, so that one run of vector instructions measures a query against all their boxes.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, inlined
from discrim_core.native.lanes import (
    LANES,
    Lanes,
    borrowed,
    first_lane,
    first_value,
    lanes_up_to,
    later_lanes,
    least,
    load,
    maximum,
    splat,
    store,
    tile,
    with_lane,
)

from .collect import RowMetadata, SearchState, bound_beyond, offer
from .partition import shallowest_cut
from .shortlist import Shortlist, enter, hand_over, new_shortlist, restart

START, STOP, CHILD, FIRST_TILE = range(4)  # a branch's points; its node, or LEAF; and where a leaf's tiles start
LEAF = -1
GROWTH = 10  # of a branch's points from level to level. Cuts are uneven, so that about fills a node
NODE_COST = 3  # in tiles


class Tree(NamedTuple):
    """Node 0 is the root. A tile holds up to LANES points of one leaf, with a row for each of the p coordinates."""

    branches: Integers  # (nodes, LANES, 4)
    low: Floats  # (nodes × p, LANES) the corners of the branches' boxes
    high: Floats
    tiles: Floats  # (tiles × p, LANES), padded with infinity
    levels: int


@compiled(always=True)
def grow_branches(cuts: Integers, leaf_size: int) -> tuple[Integers, int, int]:
    """The shape of the tree: its branches, and the numbers of its tiles and of its levels."""
    branches = np.zeros((len(cuts) // (4 * leaf_size) + 1, LANES, 4), np.int64)
    nodes = [(0, len(cuts), 1)]  # each one's start, stop and level; a node comes after its parent
    n_tiles = 0
    node = 0
    while node < len(nodes):
        if node == len(branches):
            branches = np.concatenate((branches, np.zeros_like(branches)))
        start, stop, level = nodes[node]
        _branch_out(cuts, start, stop, leaf_size, branches[node])
        for branch in branches[node]:
            size = branch[STOP] - branch[START]
            if size > leaf_size:
                branch[CHILD] = len(nodes)
                nodes.append((branch[START], branch[STOP], level + 1))
            else:
                branch[CHILD] = LEAF
                branch[FIRST_TILE] = n_tiles
                n_tiles += (size + LANES - 1) // LANES
        node += 1
    return branches[:node], n_tiles, nodes[-1][2]


@inlined
def _branch_out(cuts: Integers, start: int, stop: int, leaf_size: int, branches: Integers) -> None:
    """Divide the largest branch until all are small enough for the level below, or the node is full."""
    small_enough = leaf_size
    while small_enough * GROWTH < stop - start:
        small_enough *= GROWTH
    branches[0, START] = start
    branches[0, STOP] = stop
    for new in range(1, LANES):
        largest = 0
        for lane in range(1, new):
            if branches[lane, STOP] - branches[lane, START] > branches[largest, STOP] - branches[largest, START]:
                largest = lane
        if branches[largest, STOP] - branches[largest, START] <= small_enough:
            break
        middle = shallowest_cut(cuts, branches[largest, START], branches[largest, STOP])
        branches[new, START] = middle
        branches[new, STOP] = branches[largest, STOP]
        branches[largest, STOP] = middle


@compiled(always=True)
def fill_tree(points: Floats, tree: Tree) -> None:
    """Lay the (n, p) points out in tiles, and draw the boxes from the leaves up. The tree starts full of infinities."""
    p = points.shape[1]
    branches, low, high, tiles, _ = tree
    for node in range(len(branches) - 1, -1, -1):
        for lane in range(LANES):
            start = branches[node, lane, START]
            size = branches[node, lane, STOP] - start
            child = branches[node, lane, CHILD]
            first_tile = branches[node, lane, FIRST_TILE]
            for j in range(p):
                lowest = np.inf
                highest = -np.inf
                if child == LEAF:
                    for k in range(size):
                        value = points[start + k, j]
                        tiles[(first_tile + k // LANES) * p + j, k % LANES] = value
                        lowest = min(lowest, value)
                        highest = max(highest, value)
                else:
                    for k in range(LANES):
                        lowest = min(lowest, low[child * p + j, k])
                        highest = max(highest, high[child * p + j, k])
                low[node * p + j, lane] = lowest
                high[node * p + j, lane] = highest


@inlined
def gaps_to_branches(tree: Tree, node: int, queries: Floats, query: int) -> Lanes:
    """The squared distance from a query to each of a node's boxes."""
    p = queries.shape[1]
    squared = splat(0)
    for j in range(p):
        value = queries[query, j]
        outside = maximum(load(tree.low, node * p + j, 0) - value, value - load(tree.high, node * p + j, 0))
        gap = maximum(outside, 0)
        squared = squared + gap * gap
    return squared


@inlined
def distances_to_tile(tree: Tree, number: int, queries: Floats, query: int) -> Lanes:
    """The squared distance from a query to each of a tile's points."""
    p = queries.shape[1]
    squared = splat(0)
    for j in range(p):
        difference = load(tree.tiles, number * p + j, 0) - queries[query, j]
        squared = squared + difference * difference
    return squared


@compiled(always=True)
def walk(queries: Floats, among: Integers, tree: Tree, metadata: RowMetadata, state: SearchState) -> int:
    """Offer each of the (n, p) queries the points within its bound. Returns the work that this took, in tiles.

    `among` gives each query's place in the state. The nearest branch is taken first, so that the bound falls early.
    """
    return _walk(queries, among, tree, metadata, state, new_shortlist(state))


@inlined
def _walk(
    queries: Floats, among: Integers, tree: Tree, metadata: RowMetadata, state: SearchState, shortlist: Shortlist
) -> int:
    queries, tree, metadata, state, shortlist = borrowed((queries, tree, metadata, state, shortlist))
    path = np.zeros(tree.levels, np.int64)  # the node in hand at each level
    gaps = tile(tree.levels, LANES)  # to its branches; infinite for those that are done
    squared = tile(1, LANES)
    work = 0
    for query in range(len(among)):
        i = among[query]
        bound = state.bound[i]
        farthest = restart(shortlist)
        count = 0
        level = 0
        store(gaps, 0, 0, gaps_to_branches(tree, 0, queries, query))
        while level >= 0:
            waiting = load(gaps, level, 0)
            if not lanes_up_to(waiting, bound):
                level -= 1
                continue
            node = path[level]
            lane = first_lane(lanes_up_to(waiting, least(waiting)))
            store(gaps, level, 0, with_lane(waiting, lane, np.inf))
            child = tree.branches[node, lane, CHILD]
            if child != LEAF:
                level += 1
                path[level] = child
                store(gaps, level, 0, gaps_to_branches(tree, child, queries, query))
                work += NODE_COST
                continue

            number = tree.branches[node, lane, FIRST_TILE]
            for first_row in range(tree.branches[node, lane, START], tree.branches[node, lane, STOP], LANES):
                distances = distances_to_tile(tree, number, queries, query)
                number += 1
                work += 1
                within = lanes_up_to(distances, bound)
                if not within:
                    continue
                store(squared, 0, 0, distances)
                # A ball needs no shortlist. Many ties fill one, and only the heap can tell when to stop counting them.
                if shortlist.places and count <= len(shortlist.rows) - LANES:
                    farthest, count = enter(shortlist, count, farthest, squared, within, first_row, metadata, state, i)
                    bound = min(bound, bound_beyond(first_value(farthest), state.floor[i]))
                    continue
                while within:
                    k = first_lane(within)
                    if squared[0, k] <= state.bound[i]:
                        offer(state, i, squared[0, k], metadata, first_row + k)
                    within = later_lanes(within)
                bound = min(bound, state.bound[i])
        hand_over(shortlist, count, farthest, bound, metadata, state, i)
    return work
