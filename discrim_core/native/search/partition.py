"""Putting near points side by side, by cutting space in two again and again.

The outcome is an order, and the depth of the cut between each point and the one before it. Those *cuts* hold the shape
of a k-d tree without any coordinates. So they serve any subset of the points, under any metric.
"""

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import compiled, inlined
from discrim_core.native.lanes import borrowed

NO_CUT = 255  # between the points of one cell
DEEPEST = 200  # leaves room for the cuts between blocks
CELL = 32  # points; so few are not cut again
SAMPLE = 24  # the points that choose a cut


@compiled(always=True)
def partition(points: Floats) -> tuple[Integers, Integers]:
    """The (n,) order of (n, p) points, and their (n,) cuts as uint8."""
    n, p = points.shape
    order = np.arange(n)
    cuts = np.full(n, NO_CUT, np.uint8)
    is_below = np.empty(n, np.bool_)
    others = np.empty(n, np.int64)
    moments = np.empty((2, p))
    points = borrowed(points)
    cells = [(0, n, 0)]
    while cells:
        start, stop, depth = cells.pop()
        if stop - start <= CELL or depth > DEEPEST:
            continue
        middle = start
        for step in ((stop - start + SAMPLE - 1) // SAMPLE, 1):  # all the points choose, if the sample's are equal
            if not start < middle < stop:
                axis, value = _widest_axis(points, order, start, stop, step, moments)
                middle = start + _divide(points, order[start:stop], axis, value, is_below, others)
        if start < middle < stop:
            cuts[middle] = depth
            cells.append((middle, stop, depth + 1))
            cells.append((start, middle, depth + 1))
    return order, cuts


@inlined
def _widest_axis(
    points: Floats, order: Integers, start: int, stop: int, step: int, moments: Floats
) -> tuple[int, float]:
    """The axis of greatest variance, and the mean along it.

    A cut at the mean, unlike one at the median, never parts equal values, and soon sets outliers apart.
    """
    p = points.shape[1]
    origin = order[start]
    for j in range(p):
        moments[0, j] = 0
        moments[1, j] = 0
    count = 0
    for place in range(start, stop, step):
        count += 1
        for j in range(p):
            deviation = points[order[place], j] - points[origin, j]
            moments[0, j] += deviation
            moments[1, j] += deviation * deviation
    axis = 0
    widest = 0.0
    for j in range(p):
        squares = moments[1, j] - moments[0, j] * moments[0, j] / count
        if squares > widest:
            axis = j
            widest = squares
    return axis, points[origin, axis] + moments[0, axis] / count


@inlined
def _divide(points: Floats, order: Integers, axis: int, value: float, is_below: Mask, others: Integers) -> int:
    """Put the points below the value first, and return their number. Each side keeps its order.

    `is_below` and `others` are room to work in.
    """
    for place in range(len(order)):
        is_below[place] = points[np.uint64(order[place]), axis] < value
    n_below = 0
    for place in range(len(order)):
        # Writing to both sides costs less than a branch that cannot be foreseen.
        point = order[place]
        step = int(is_below[place])
        order[np.uint64(n_below)] = point
        others[np.uint64(place - n_below)] = point
        n_below += step
    rest = order[n_below:]
    for place in range(len(rest)):
        rest[place] = others[place]
    return n_below


@inlined
def shallowest_cut(cuts: Integers, start: int, stop: int) -> int:
    """Where a run of points divides. Of equally shallow cuts, the one that is nearest to the middle."""
    inner = cuts[start + 1 : stop]
    depth = np.uint8(NO_CUT)
    for place in range(len(inner)):
        depth = min(depth, inner[place])
    before = (len(inner) - 1) // 2
    after = len(inner) // 2
    while inner[before] != depth and inner[after] != depth:
        before -= 1
        after += 1
    return start + 1 + (before if inner[before] == depth else after)


@compiled(always=True)
def cuts_among(cuts: Integers, kept: Integers) -> Integers:
    """The cuts of a subset of the points, given by ascending indices: the shallowest across each gap."""
    among = np.full(len(kept), NO_CUT, np.uint8)
    for k in range(1, len(kept)):
        for place in range(kept[k - 1] + 1, kept[k] + 1):
            among[k] = min(among[k], cuts[place])
    return among
