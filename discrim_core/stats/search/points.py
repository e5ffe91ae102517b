"""Training rows under one metric, and the two ways to meet them. Trials on a few queries choose between the two."""

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen
from discrim_core.native.lanes import LANES, tile
from discrim_core.native.search.collect import DISTANCE, UNBOUNDED, RowMetadata, SearchState
from discrim_core.native.search.filter import RADIUS, Filter, blank_tiles, fill_filter, sift
from discrim_core.native.search.partition import NO_CUT, partition
from discrim_core.native.search.tree import Tree, fill_tree, grow_branches, walk
from discrim_core.stats.rows import Rows, take

from .metric import Metric

LEAF_SIZE = 4 * LANES
TRIAL_QUERIES = 16
FEW_ROWS = 512  # are met at once by brute force
FEW_VARIABLES = 3  # always repay a tree, so no trial is made
WALK_COST = 8  # of a tile in the walk, over one in the filter
FILTER_START = 500  # in its tiles: the cost of the rows that pass the filter while a bound is still loose
FEW_QUERIES = 256  # do not repay putting near ones side by side


class Points:
    """Each of the tree and the filter is built when first needed. `cuts` is None for rows in no useful order."""

    def __init__(self, rows: Rows, cuts: Integers | None, metric: Metric) -> None:
        self.x = rows.x
        self.cuts = cuts
        self.metric = metric
        self.metadata = RowMetadata(frozen(rows.position), frozen(rows.group), frozen(rows.freq), frozen(rows.weight))
        self._trees: dict[int, Tree] = {}
        self._filter: Filter | None = None

    def tree(self, leaf_size: int = LEAF_SIZE) -> Tree:
        if leaf_size not in self._trees:
            cuts = np.full(len(self.x), NO_CUT, np.uint8) if self.cuts is None else self.cuts
            self._trees[leaf_size] = _grow(self.metric.whiten(self.x), cuts, leaf_size)
        return self._trees[leaf_size]

    def filter(self) -> Filter:
        if self._filter is None:
            self._filter = _lay_out(self.metric.whiten(self.x))
        return self._filter

    def find(self, positions: Integers) -> Integers:
        """The index of the row at each of these positions in the input, or -1."""
        if positions.max() < 0:
            return np.full(len(positions), -1)
        own_positions = self.metadata.position
        order = np.argsort(own_positions)
        places = np.searchsorted(own_positions[order], positions).clip(max=len(order) - 1)
        return np.where(own_positions[order[places]] == positions, order[places], -1)

    def search(self, queries: Floats, among: Integers, state: SearchState) -> None:
        """Offer (n, p) whitened queries the rows within their bounds. `among` gives each one's place in the state."""
        if self.cuts is None:
            sift(frozen(queries), frozen(among), self.filter(), self.metadata, state)
            return
        if len(among) <= TRIAL_QUERIES:
            self._walk(queries, among, state)
            return

        order = side_by_side(queries) if len(among) >= FEW_QUERIES else np.arange(len(among))
        is_tried = np.zeros(len(order), dtype=bool)
        is_tried[:: len(order) // TRIAL_QUERIES + 1] = True
        tried = order[is_tried]
        rest = order[~is_tried]
        work_per_query = self._walk(queries[tried], among[tried], state) / len(tried)
        if work_per_query * WALK_COST <= len(self.x) / LANES + FILTER_START:
            self._walk(take(queries, rest), among[rest], state)
        else:
            sift(frozen(take(queries, rest)), frozen(among[rest]), self.filter(), self.metadata, state)

    def _walk(self, queries: Floats, among: Integers, state: SearchState) -> int:
        return int(walk(frozen(queries), frozen(among), self.tree(), self.metadata, state))


def side_by_side(points: Floats) -> Integers:
    """An order in which near points follow each other. As queries, they then find their leaves in the cache."""
    order: Integers = partition(frozen(points))[0]
    return order


def nearest_state(own: Integers, floor: Floats, places: int, g: int) -> SearchState:
    """For queries that have met no row yet."""
    n = len(own)
    near = np.zeros((n, places, 4))
    near[:, :, DISTANCE] = np.inf
    return SearchState(np.full(n, UNBOUNDED), floor, own, np.zeros((n, g)), near, np.zeros((n, 3)))


def trial_rows(p: int) -> int:
    """The size of the sample on which `cutting_pays` tries a tree."""
    return min(max(2**18 // p, 2 * FEW_ROWS), 4096)


def cutting_pays(x: Floats, metric: Metric) -> bool:
    """Whether a tree could skip much of these (n, p) rows: on a sample, a few of them look for their nearest."""
    n, p = x.shape
    if n <= FEW_ROWS:
        return False
    if p <= FEW_VARIABLES:
        return True
    size = min(n, trial_rows(p))
    sample = metric.whiten(x if size == n else take(x, np.arange(size) * n // size))
    order, cuts = partition(sample)
    sample = frozen(take(sample, order))

    position = np.arange(size)
    ones = frozen(np.ones(size))
    metadata = RowMetadata(frozen(position), frozen(np.zeros(size, np.int32)), ones, ones)
    own = position[:: size // TRIAL_QUERIES].copy()
    state = nearest_state(own, np.zeros(len(own)), places=1, g=1)
    work = walk(frozen(sample[own]), frozen(position[: len(own)]), _grow(sample, cuts, LEAF_SIZE), metadata, state)
    # With more rows, a query meets a smaller share of them.
    return bool(work / len(own) < size / LANES * 0.75)


def _grow(points: Floats, cuts: Integers, leaf_size: int) -> Tree:
    p = points.shape[1]
    branches, n_tiles, levels = grow_branches(frozen(cuts), leaf_size)
    low = tile(len(branches) * p, LANES)
    high = tile(len(branches) * p, LANES)
    tree = Tree(branches, low, high, tile(n_tiles * p, LANES), levels)
    tree.tiles.fill(np.inf)
    fill_tree(points, tree)
    return tree


def _lay_out(points: Floats) -> Filter:
    """The filter's ball holds most of the points. Were it to hold every outlier, the rest might all round alike."""
    m, p = points.shape
    sample = points[:: m // 64 + 1]
    centre = np.sort(sample, axis=0)[len(sample) // 2].copy()
    lengths = np.sort(np.linalg.norm(sample - centre, axis=1))
    usual = lengths[len(lengths) * 3 // 4] or np.inf
    radius = np.clip(min(2 * lengths[-1], 8 * usual), 1e-150, 1e150)
    screen = Filter(points, centre, float(RADIUS / radius), blank_tiles(m, p))
    fill_filter(screen)
    return screen
