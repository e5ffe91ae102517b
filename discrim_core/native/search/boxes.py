"""Places among the boxes of an index's blocks. A place has m coordinates, and a box a low and a high corner."""

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import compiled


@compiled(always=True)
def nearest_boxes(places: Floats, low: Floats, high: Floats) -> Integers:
    """For each of (n, m) places, the nearest of (boxes, m) boxes."""
    nearest = np.zeros(len(places), np.int64)
    box = 0  # a place often lies in the same box as the one before it
    for i in range(len(places)):
        least = np.inf
        for _ in range(len(low)):
            squared = 0.0
            for j in range(places.shape[1]):
                squared += max(low[box, j] - places[i, j], places[i, j] - high[box, j], 0.0) ** 2
            if squared < least:
                least = squared
                nearest[i] = box
            if squared == 0:
                break
            box = (box + 1) % len(low)
    return nearest


@compiled(always=True)
def reaching(places: Floats, bound: Floats, stretch: Floats, low: Floats, high: Floats) -> Integers:
    """Which of (n, m) places reach one box. Along axis j, place i reaches as far as √bound[i] × stretch[j]."""
    found = np.empty(len(places), np.int64)
    n_found = 0
    for i in range(len(places)):
        radius = np.sqrt(max(bound[i], 0.0))
        n_short = 0
        for j in range(places.shape[1]):
            reach = radius * stretch[j]
            n_short += int(places[i, j] + reach < low[j]) + int(places[i, j] - reach > high[j])
        found[n_found] = i
        n_found += int(n_short == 0)
    return found[:n_found]


@compiled(always=True)
def hull(places: Floats, bound: Floats, stretch: Floats, among: Integers) -> tuple[Floats, Floats]:
    """The corners of the box round all that some of the places reach."""
    m = places.shape[1]
    low = np.full(m, np.inf)
    high = np.full(m, -np.inf)
    for i in among:
        radius = np.sqrt(max(bound[i], 0.0))
        for j in range(m):
            low[j] = min(low[j], places[i, j] - radius * stretch[j])
            high[j] = max(high[j], places[i, j] + radius * stretch[j])
    return low, high


@compiled(always=True)
def route(places: Floats, position: Integers, axes: Integers, values: Floats, positions: Integers) -> Integers:
    """Each row's block. The blocks are halved again and again, and entry b of the last three says who goes before b."""
    first = np.zeros(len(places), np.uint32)  # of the blocks that a row may still go to
    stop = np.full(len(places), len(axes), np.uint32)
    # Level by level, so that the processor can work on many rows at once.
    for _ in range(int(np.ceil(np.log2(len(axes))))):
        for i in range(len(places)):
            middle = (first[i] + stop[i]) >> np.uint32(1)  # `first` itself, once one block is left
            value = places[i, axes[middle]]
            is_before = (value < values[middle]) | ((value == values[middle]) & (position[i] < positions[middle]))
            first[i] = first[i] if is_before else middle
            stop[i] = middle if is_before else stop[i]
    return first


@compiled(always=True)
def farthest_coordinates(points: Floats, centre: Floats) -> Floats:
    """(p,): the most by which any of (n, p) points differs from the centre, in each coordinate."""
    farthest = np.zeros(len(centre))
    for row in range(len(points)):
        for j in range(len(centre)):
            farthest[j] = max(farthest[j], abs(points[row, j] - centre[j]))
    return farthest


@compiled(always=True)
def inside(places: Floats, low: Floats, high: Floats) -> Mask:
    """Which of (n, m) places lie in one box."""
    is_inside = np.empty(len(places), np.bool_)
    for i in range(len(places)):
        n_outside = 0
        for j in range(places.shape[1]):
            n_outside += int(places[i, j] < low[j]) + int(places[i, j] > high[j])
        is_inside[i] = n_outside == 0
    return is_inside
