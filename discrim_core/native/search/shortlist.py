"""Rows that wait to be offered to one query, so that those which a nearer row soon displaces never reach its heap.

Meanwhile the least distances are kept in order in vector lanes, with the farthest first. That takes no branch that is
hard to foresee, and gives the same bound as the heap would. The first LANES of them, `farthest`, stay in registers.
"""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import inlined
from discrim_core.native.lanes import (
    LANES,
    Lanes,
    first_lane,
    first_value,
    lanes_up_to,
    later_lanes,
    load,
    maximum,
    minimum,
    moved_down,
    store,
    tile,
)

from .collect import COPIES, RowMetadata, SearchState, copies_for, has_met_rows, offer, put_in_place

MOST_PLACES = 512  # with more, a heap is quicker than keeping them in order
SPARE_ENTRIES = 256


class Shortlist(NamedTuple):
    """The caller keeps the number of entries."""

    places: int  # the distances that are kept in order; 0 for a ball, and for very many
    squared: Floats  # (room,) each entry's distance
    rows: Integers  # (room,)
    nearer: Floats  # (sets − 1, LANES) the distances that follow `farthest`
    blank: Floats  # (sets, LANES) all the distances, before any row is met


@inlined
def new_shortlist(state: SearchState) -> Shortlist:
    places = state.near.shape[1] if state.near.shape[1] <= MOST_PLACES else 0
    n_sets = max(1, (places + LANES - 1) // LANES)
    blank = tile(n_sets, LANES)
    for place in range(n_sets * LANES):
        # A spare lane lies below every distance, and so never takes one.
        blank[place // LANES, place % LANES] = np.inf if place < places else -np.inf
    room = 4 * places + SPARE_ENTRIES
    return Shortlist(places, np.empty(room), np.empty(room, np.int64), tile(n_sets - 1, LANES), blank)


@inlined
def restart(shortlist: Shortlist) -> Lanes:
    """Forget the last query's distances. Returns `farthest`."""
    for number in range(len(shortlist.nearer)):
        store(shortlist.nearer, number, 0, load(shortlist.blank, number + 1, 0))
    return load(shortlist.blank, 0, 0)


@inlined
def enter(
    shortlist: Shortlist,
    count: int,
    farthest: Lanes,
    distances: Floats,
    within: int,
    first_row: int,
    metadata: RowMetadata,
    state: SearchState,
    i: int,
) -> tuple[Lanes, int]:
    """List some lanes of a tile, whose distances are (1, LANES). Returns the new `farthest` and the new count."""
    floor = state.floor[i]
    leaves_none_out = state.own[i] < 0
    while within:
        lane = first_lane(within)
        within = later_lanes(within)
        if leaves_none_out or copies_for(state, i, metadata, first_row + lane) > 0:
            squared = distances[0, lane] if distances[0, lane] > floor else 0.0
            shortlist.squared[count] = squared
            shortlist.rows[count] = first_row + lane
            count += 1
            farthest = _put_in_order(shortlist, farthest, squared)
    return farthest, count


@inlined
def _put_in_order(shortlist: Shortlist, farthest: Lanes, squared: float) -> Lanes:
    """Take in one more distance, and drop the greatest. Returns the new `farthest`."""
    following = -np.inf
    for number in range(len(shortlist.nearer) - 1, -1, -1):
        distances = load(shortlist.nearer, number, 0)
        store(shortlist.nearer, number, 0, maximum(minimum(distances, squared), moved_down(distances, following)))
        following = first_value(distances)
    return maximum(minimum(farthest, squared), moved_down(farthest, following))


@inlined
def hand_over(
    shortlist: Shortlist, count: int, farthest: Lanes, bound: float, metadata: RowMetadata, state: SearchState, i: int
) -> None:
    """Give query i those of the entries that are still within the bound."""
    squared = shortlist.squared
    rows = shortlist.rows
    n_kept = 0
    for entry in range(count):
        distance = squared[entry]
        squared[n_kept] = distance
        rows[n_kept] = rows[entry]
        n_kept += int(distance <= bound)

    if not n_kept or n_kept != shortlist.places or has_met_rows(state, i):
        for entry in range(n_kept):
            if squared[entry] <= state.bound[i]:
                offer(state, i, squared[entry], metadata, rows[entry])
        return

    # They just fill the places, so no other row ties with them. In order, they are a heap already.
    for entry in range(n_kept):
        place = _n_beyond(farthest, squared[entry])
        for number in range(len(shortlist.nearer)):
            place += _n_beyond(load(shortlist.nearer, number, 0), squared[entry])
        while state.near[i, place, COPIES]:  # taken by a row at the same distance
            place += 1
        row = rows[entry]
        copies = copies_for(state, i, metadata, row)
        put_in_place(state, i, place, squared[entry], copies, copies * metadata.weight[row], metadata.group[row])
    state.bound[i] = bound


@inlined
def _n_beyond(descending: Lanes, squared: float) -> int:
    return first_lane(lanes_up_to(descending, squared) | 1 << LANES)
