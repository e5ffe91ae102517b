"""The normal kernel's sums, Σ mass × exp(−u / 2), where u is the squared distance over the squared radius.

Terms are kept relative to the nearest row's, so that they cannot all underflow. A branch of the tree is skipped where
all the mass that there is, put at its nearest corner, would be lost in rounding the sum.
"""

from math import log
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, inlined
from discrim_core.native.lanes import (
    LANES,
    Lanes,
    borrowed,
    exp_neg,
    first_lane,
    lanes_up_to,
    least,
    load,
    minimum,
    splat,
    store,
    tile,
    total,
)

from .collect import EDGE, UNBOUNDED, RowMetadata
from .tree import CHILD, FIRST_TILE, LEAF, START, STOP, Tree, distances_to_tile, gaps_to_branches

LEAF_SIZE = 20 * LANES
LOST = 54 * log(2)  # a term that is smaller than a sum by this exponent cannot change it in float64
SMALLEST = 600.0  # no exponent goes below −this, where exp is slow


class NormalSums(NamedTuple):
    """Of n queries."""

    bound: Floats  # (n,) the squared distance beyond which all the rows together cannot change the sum
    least_u: Floats  # (n,) the nearest row's u
    sums: Floats  # (n,) Σ mass × exp(−(u − least_u) / 2)
    scale: float  # 1 / radius²
    log_mass: float  # of all the training rows


@compiled(always=True)
def add_normal_terms(
    queries: Floats,
    among: Integers,
    own_rows: Integers,
    team: int,
    tree: Tree,
    metadata: RowMetadata,
    state: NormalSums,
) -> None:
    """Add the tree's points to the sums of the (n, p) queries.

    `among` gives each query's place in the state, and `own_rows` the point that it leaves out, or -1. So many
    queries as make a `team` walk together, so that a leaf is fetched once for all of them.
    """
    tree, metadata, state = borrowed((tree, metadata, state))
    path = np.zeros(tree.levels, np.int64)  # the node in hand at each level
    gaps = np.empty((tree.levels, team, LANES))  # from each of the team to its branches
    team_gaps = tile(tree.levels, LANES)  # the least of those; infinite for a branch that is done
    masses = tile(1, LEAF_SIZE)
    u = tile(1, LEAF_SIZE)
    for first in range(0, len(among), team):
        members = min(team, len(among) - first)
        level = 0
        store(team_gaps, 0, 0, _measure(tree, 0, queries, first, members, gaps[0]))
        while level >= 0:
            nearest = least(load(team_gaps, level, 0))
            if nearest == np.inf:
                level -= 1
                continue
            node = path[level]
            lane = first_lane(lanes_up_to(load(team_gaps, level, 0), nearest))
            team_gaps[level, lane] = np.inf
            branch = tree.branches[node, lane]
            has_masses = False
            for member in range(members):
                query = first + member
                if gaps[level, member, lane] > state.bound[among[query]]:
                    continue
                if branch[CHILD] != LEAF:
                    level += 1
                    path[level] = branch[CHILD]
                    store(team_gaps, level, 0, _measure(tree, branch[CHILD], queries, first, members, gaps[level]))
                    break
                if not has_masses:
                    _load_masses(metadata, branch[START], branch[STOP], masses)
                    has_masses = True
                _add_leaf(tree, branch, queries, query, own_rows[query], metadata, masses, u, state, among[query])


@inlined
def _measure(tree: Tree, node: int, queries: Floats, first: int, members: int, gaps: Floats) -> Lanes:
    """Fill in the (team, LANES) gaps from some queries to a node's branches, and return the least for each branch."""
    nearest = splat(np.inf)
    for member in range(members):
        own_gaps = gaps_to_branches(tree, node, queries, first + member)
        store(gaps, member, 0, own_gaps)
        nearest = minimum(own_gaps, nearest)
    return nearest


@inlined
def _load_masses(metadata: RowMetadata, start: int, stop: int, masses: Floats) -> None:
    for k in range(LEAF_SIZE):
        masses[0, k] = 0
    for row in range(start, stop):
        masses[0, row - start] = metadata.freq[row] * metadata.weight[row]


@inlined
def _fill_u(tree: Tree, first_tile: int, n_tiles: int, queries: Floats, query: int, scale: float, u: Floats) -> None:
    """Two tiles at a time, since each one's sum must wait for its last term."""
    p = queries.shape[1]
    for k in range(0, n_tiles - 1, 2):
        top = (first_tile + k) * p
        first = second = splat(0)
        for j in range(p):
            difference = load(tree.tiles, top + j, 0) - queries[query, j]
            first = first + difference * difference
            difference = load(tree.tiles, top + p + j, 0) - queries[query, j]
            second = second + difference * difference
        store(u, 0, k * LANES, first * scale)
        store(u, 0, (k + 1) * LANES, second * scale)
    if n_tiles % 2:
        last = n_tiles - 1
        store(u, 0, last * LANES, distances_to_tile(tree, first_tile + last, queries, query) * scale)


@inlined
def _add_leaf(
    tree: Tree,
    leaf: Integers,
    queries: Floats,
    query: int,
    own_row: int,
    metadata: RowMetadata,
    masses: Floats,
    u: Floats,
    state: NormalSums,
    i: int,
) -> None:
    """`masses` holds the leaf's, and `u` is room to work in."""
    size = leaf[STOP] - leaf[START]
    _fill_u(tree, leaf[FIRST_TILE], (size + LANES - 1) // LANES, queries, query, state.scale, u)

    own = own_row - leaf[START]
    holds_own = 0 <= own < size
    if holds_own:  # its other copies stay
        masses[0, own] = max(metadata.freq[own_row] - 1, 0) * metadata.weight[own_row]
        u[0, own] = 0 if masses[0, own] else np.inf

    lowest = splat(state.least_u[i])
    for k in range(0, size, LANES):
        lowest = minimum(load(u, 0, k), lowest)
    least_u = least(lowest)
    if least_u < state.least_u[i]:
        state.sums[i] *= np.exp((least_u - state.least_u[i]) / 2)
        state.least_u[i] = least_u

    terms = splat(0)
    for k in range(0, size, LANES):
        exponents = minimum((load(u, 0, k) - least_u) * 0.5, SMALLEST)
        terms = terms + load(masses, 0, k) * exp_neg(exponents)
    state.sums[i] += total(terms)
    last_u = least_u + 2 * (state.log_mass - np.log(state.sums[i]) + LOST)
    state.bound[i] = min(last_u / state.scale * (1 + EDGE), UNBOUNDED)

    if holds_own:
        masses[0, own] = metadata.freq[own_row] * metadata.weight[own_row]
