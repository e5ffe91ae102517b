"""What queries can ask of the training rows: the nearest of them, the mass in a ball, or the normal kernel's sum."""

from abc import ABC, abstractmethod

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import frozen
from discrim_core.native.search import collect, normal_sums
from discrim_core.native.search.collect import EDGE, UNBOUNDED, SearchState
from discrim_core.stats.rows import Rows, take

from .metric import Metric
from .points import Points, nearest_state, side_by_side

FEW_QUERIES = 64  # do not repay looking for equal ones
SMALL_TEAM = 32  # of queries that walk a tree together
LARGE_TEAM = 512


class Search(ABC):
    """Queries that gather something from the training rows, block by block and in any order."""

    bound: Floats  # (n,) the squared distance beyond which no row can matter to a query; it may fall as rows are met

    def __init__(self, x: Floats, metric: Metric, group: int) -> None:
        self.x = x  # (n, p)
        self.metric = metric
        self.group = group  # the only one whose rows it meets; -1 for all

    @abstractmethod
    def meet(self, points: Points, among: Integers) -> None:
        """Show some training rows to some of the queries, given by ascending indices. No pair may meet twice."""

    def _queries(self, among: Integers) -> Floats:
        return self.metric.whiten(self.x if len(among) == len(self.x) else take(self.x, among))


def _own_positions(rows: Rows, leave_out: bool) -> Integers:
    return rows.position.astype(np.int64) if leave_out else np.full(len(rows), -1, np.int64)


class NearestSearch(Search):
    """Keeps a fixed number of each query's nearest rows, and the mass of those that tie with the farthest of them."""

    def __init__(self, rows: Rows, leave_out: bool, metric: Metric, places: int, g: int) -> None:
        super().__init__(rows.x, metric, group=-1)
        self._whitened = metric.whiten(rows.x)
        self._state = nearest_state(_own_positions(rows, leave_out), metric.floor(self._whitened), places, g)
        self._in_order: tuple[Floats, Floats] | None = None
        self.bound = self._state.bound

    def meet(self, points: Points, among: Integers) -> None:
        queries = self._whitened if len(among) == len(self.x) else take(self._whitened, among)
        points.search(queries, among, self._state)

    def squared_radius(self, k: float) -> Floats:
        """(n,): the distance within which k copies of rows lie; or all of them, where there are fewer."""
        enough = k * (1 - 1e-12)
        near = self._state.near
        if collect.needs_every_place(near, enough):
            return near[:, 0, collect.DISTANCE].copy()
        self._in_order = self._in_order or self._sort()
        distances, copies_before = self._in_order
        is_needed = (copies_before < enough) & (distances < np.inf)
        return np.where(is_needed, distances, 0).max(axis=1)

    def _sort(self) -> tuple[Floats, Floats]:
        """(n, places): the distances from the least, and the copies of all the rows before each."""
        near = self._state.near
        order = near[:, :, collect.DISTANCE].argsort(axis=1)
        distances = np.take_along_axis(near[:, :, collect.DISTANCE], order, axis=1)
        copies = np.take_along_axis(near[:, :, collect.COPIES], order, axis=1)
        copies_before = np.zeros_like(copies)
        copies_before[:, 1:] = copies[:, :-1].cumsum(axis=1)
        return distances, copies_before

    def votes(self, squared_radius: Floats) -> Floats:
        """(n, g): the mass of each group within a radius, but for what a crowded query has missed."""
        votes = np.zeros_like(self._state.sums)
        if self.has_any_ties():
            np.copyto(votes, self._state.sums, where=self.has_ties(squared_radius)[:, None])
        collect.add_votes(self._state.near, squared_radius * (1 + EDGE), votes)
        return votes

    def has_any_ties(self) -> bool:
        return bool(self._state.ties[:, collect.TIES].any())

    def has_ties(self, squared_radius: Floats) -> Mask:
        """(n,): whether rows that got no place lie within the radius."""
        ties = self._state.ties
        return (ties[:, collect.TIES] > 0) & (ties[:, collect.NEAREST_TIE] <= squared_radius * (1 + EDGE))

    def is_crowded(self, squared_radius: Floats) -> Mask:
        """(n,): whether the ties were too many to count, or lie on both sides of the edge."""
        ties = self._state.ties
        gave_up = ties[:, collect.TIES] >= collect.CROWD
        straddle = ties[:, collect.FARTHEST_TIE] > squared_radius * (1 + EDGE)
        return self.has_ties(squared_radius) & (gave_up | straddle)


class BallSearch(Search):
    """Sums mass × (1 − (distance / radius)^exponent)^power over a ball round each query.

    With a power of 0 the ball is closed. Otherwise the terms are exactly 0 at its edge.
    """

    def __init__(
        self,
        rows: Rows,
        leave_out: bool,
        metric: Metric,
        squared_radius: Floats | float,
        group: int,
        g: int,
        power: int = 0,
        exponent: float = 2.0,
    ) -> None:
        bound = np.full(len(rows), squared_radius * (1 - EDGE if power else 1 + EDGE)).clip(max=UNBOUNDED)
        own = _own_positions(rows, leave_out)
        self._left_out = rows if leave_out else None
        # Equal queries share one count of their ball. On discrete data, each would else meet all its duplicates.
        self._twins = None if power else _twins(rows.x, bound)
        if self._twins is None:
            super().__init__(rows.x, metric, group)
        else:
            distinct = self._twins[0]
            super().__init__(rows.x[distinct], metric, group)
            bound = bound[distinct]
            own = np.full(len(distinct), -1, np.int64)
        floor = metric.floor(metric.whiten(self.x)) if group < 0 else np.zeros(len(bound))
        self.bound = bound + floor
        self._state = SearchState(
            bound=self.bound,
            floor=floor,
            own=own,
            sums=np.zeros((len(bound), g if group < 0 else 1)),
            near=np.empty((0, 0, 4)),
            ties=np.empty((0, 3)),
            squared_radius=float(squared_radius) if power else 1.0,
            exponent=float(exponent),
            power=power,
        )

    def meet(self, points: Points, among: Integers) -> None:
        points.search(self._queries(among), among, self._state)

    def sums(self) -> Floats:
        """(n, g); or (n, 1) for a search of one group."""
        if self._twins is None:
            return self._state.sums
        sums = self._state.sums[self._twins[1]]
        if self._left_out is not None:
            rows = self._left_out
            own_mass = rows.copy_left_out * rows.weight
            if self.group < 0:
                sums[np.arange(len(rows)), rows.group] -= own_mass
            else:
                sums[:, 0] -= np.where(rows.group == self.group, own_mass, 0)
        return sums


def _twins(x: Floats, bound: Floats) -> tuple[Integers, Integers] | None:
    """Where most of the (n, p) queries equal another: one of each kind, and each query's kind."""
    n, p = x.shape
    if n < FEW_QUERIES or 2 * len(np.unique(x @ np.sqrt(np.arange(2, p + 2)))) > n:
        return None
    queries = np.ascontiguousarray(np.column_stack([x, bound]))
    as_bytes = queries.view((np.void, queries.strides[0])).ravel()
    _, distinct, kinds = np.unique(as_bytes, return_index=True, return_inverse=True)
    return distinct, kinds


class NormalSearch(Search):
    """Sums mass × exp(−u / 2) over a group's rows, whose whole mass is given. u is (distance / radius)²."""

    def __init__(self, rows: Rows, leave_out: bool, metric: Metric, radius: float, group: int, mass: float) -> None:
        super().__init__(rows.x, metric, group)
        n = len(rows)
        self._own = _own_positions(rows, leave_out)
        self.bound = np.full(n, UNBOUNDED)
        self.least_u = np.full(n, np.inf)  # the nearest row's
        self.relative_sums = np.zeros(n)  # over the nearest row's exp(−u / 2)
        scale = min(1 / radius / radius, 1e290)
        self._state = normal_sums.NormalSums(self.bound, self.least_u, self.relative_sums, scale, float(np.log(mass)))

    def meet(self, points: Points, among: Integers) -> None:
        queries = self._queries(among)
        team = LARGE_TEAM  # without cuts, every query meets every leaf
        if points.cuts is not None:
            team = SMALL_TEAM
            order = side_by_side(queries)
            queries = take(queries, order)
            among = among[order]
        own_rows = points.find(self._own[among])
        tree = points.tree(normal_sums.LEAF_SIZE)
        normal_sums.add_normal_terms(frozen(queries), frozen(among), own_rows, team, tree, points.metadata, self._state)
