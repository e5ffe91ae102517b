"""What a search keeps of the training rows that it meets: each query's nearest, or a sum over a ball.

The tree walk and the filter only propose pairs of a query and a training row. Both hand them to `offer`.
"""

import sys
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, inlined

EDGE = 1e-9  # squared distances this close, relatively, are equal
UNBOUNDED = sys.float_info.max  # finite, so that the infinities that pad a tile lie beyond it
CROWD = 64  # after so many ties a query stops looking for more, and is left for a second pass

DISTANCE, COPIES, MASS, GROUP = range(4)  # what is kept of a near row
TIES, NEAREST_TIE, FARTHEST_TIE = range(3)  # what is kept of the rows that tie with the farthest of those


class RowMetadata(NamedTuple):
    """Of m training rows, each (m,)."""

    position: Integers
    group: Integers
    freq: Floats  # positive, since the rows are in a fit
    weight: Floats


class SearchState(NamedTuple):
    """Of n queries. All distances are squared. A search for the nearest rows has places; one over a ball has none."""

    bound: Floats  # (n,) a row that is farther than this cannot matter
    floor: Floats  # (n,) a distance up to this is rounding, and stands for 0
    own: Integers  # (n,) the position of the row that the query leaves out, or -1
    sums: Floats  # (n, g) the mass of the ties, or of the ball
    near: Floats  # (n, places, 4) a heap of the nearest rows, with the farthest first
    ties: Floats  # (n, 3)
    squared_radius: float = 1.0  # a ball weights each row by (1 − (distance / radius)^exponent)^power
    exponent: float = 2.0
    power: int = 0


@inlined
def offer(state: SearchState, i: int, squared: float, metadata: RowMetadata, row: int) -> None:
    """Take in a training row that lies within query i's bound."""
    copies = copies_for(state, i, metadata, row)
    if squared <= state.floor[i]:
        squared = 0.0
    if copies > 0:
        mass = copies * metadata.weight[row]
        if state.near.shape[1]:
            _keep_if_near(state, i, squared, copies, mass, metadata.group[row])
        else:
            state.sums[i, metadata.group[row]] += mass * _height(state, squared)


@inlined
def copies_for(state: SearchState, i: int, metadata: RowMetadata, row: int) -> float:
    """How often a training row counts for query i, which may leave one copy out."""
    return metadata.freq[row] - (metadata.position[row] == state.own[i])


@inlined
def bound_beyond(farthest: float, floor: float) -> float:
    """A query's bound, given the farthest row that has a place. It takes in every row that may tie with that."""
    return min(farthest * (1 + EDGE) * (1 + EDGE) + floor, UNBOUNDED)


@inlined
def has_met_rows(state: SearchState, i: int) -> bool:
    n_filled = 0
    for place in range(state.near.shape[1]):
        n_filled += int(state.near[i, place, DISTANCE] < np.inf)
    return n_filled > 0


@inlined
def put_in_place(
    state: SearchState, i: int, place: int, squared: float, copies: float, mass: float, group: int
) -> None:
    state.near[i, place, DISTANCE] = squared
    state.near[i, place, COPIES] = copies
    state.near[i, place, MASS] = mass
    state.near[i, place, GROUP] = group


@inlined
def _height(state: SearchState, squared: float) -> float:
    height = 1.0
    if state.power:
        share = squared / state.squared_radius
        if state.exponent != 2:
            share = share ** (state.exponent / 2)
        for _ in range(state.power):
            height *= 1 - share
    return height


@inlined
def _keep_if_near(state: SearchState, i: int, squared: float, copies: float, mass: float, group: int) -> None:
    """Either this row or the farthest one is left without a place. It still votes if it ties with the farthest."""
    near = state.near
    spare_distance = squared
    spare_mass = mass
    spare_group = np.int64(group)
    if squared < near[i, 0, DISTANCE]:
        spare_distance = near[i, 0, DISTANCE]
        spare_mass = near[i, 0, MASS]
        spare_group = np.int64(near[i, 0, GROUP])
        put_in_place(state, i, _make_room(near, i, squared), squared, copies, mass, group)

    farthest = near[i, 0, DISTANCE]
    edge = min(farthest * (1 + EDGE), UNBOUNDED)
    state.bound[i] = bound_beyond(farthest, state.floor[i])
    ties = state.ties
    if ties[i, TIES] and ties[i, NEAREST_TIE] > edge:  # the farthest has moved in, and left its ties behind
        ties[i, TIES] = 0
        for t in range(state.sums.shape[1]):
            state.sums[i, t] = 0
    if spare_distance <= edge:
        if not ties[i, TIES]:
            ties[i, NEAREST_TIE] = spare_distance
            ties[i, FARTHEST_TIE] = spare_distance
        ties[i, TIES] += 1
        ties[i, NEAREST_TIE] = min(ties[i, NEAREST_TIE], spare_distance)
        ties[i, FARTHEST_TIE] = max(ties[i, FARTHEST_TIE], spare_distance)
        state.sums[i, spare_group] += spare_mass
    if ties[i, TIES] >= CROWD:  # from now on only nearer rows are met, so the ties may start at the farthest itself
        ties[i, NEAREST_TIE] = farthest
        state.bound[i] = farthest * (1 - 1e-15) - 1e-300


@inlined
def _make_room(near: Floats, i: int, squared: float) -> int:
    """Drop the top of query i's heap, and move rows up until the gap is where this distance belongs."""
    places = near.shape[1]
    place = 0
    child = 1
    while child < places:
        sibling = min(child + 1, places - 1)
        child = sibling if near[i, sibling, DISTANCE] > near[i, child, DISTANCE] else child
        if near[i, child, DISTANCE] <= squared:
            break
        for field in range(4):
            near[i, place, field] = near[i, child, field]
        place = child
        child = 2 * child + 1
    return place


@compiled(always=True)
def needs_every_place(near: Floats, enough: float) -> bool:
    """Whether each query has filled its places, and would have too few copies without the farthest row."""
    for i in range(len(near)):
        copies = 0.0
        for place in range(1, near.shape[1]):
            copies += near[i, place, COPIES]
        if copies >= enough or near[i, 0, DISTANCE] == np.inf:
            return False
    return True


@compiled(always=True)
def add_votes(near: Floats, edge: Floats, votes: Floats) -> None:
    """Add to (n, g) votes the mass of each query's near rows, as far as its (n,) edge."""
    for i in range(len(near)):
        for place in range(near.shape[1]):
            if near[i, place, DISTANCE] <= edge[i]:
                votes[i, int(near[i, place, GROUP])] += near[i, place, MASS]
