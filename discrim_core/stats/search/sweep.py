"""Showing searches the training rows: every block, or those that an index's bounds cannot rule out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen
from discrim_core.native.search import boxes
from discrim_core.native.search.collect import UNBOUNDED

from .block import IndexBlock, Scope
from .index import Bounds, SearchIndex
from .searches import Search
from .training import Training


class ScopedSearch(NamedTuple):
    """A search, and the training rows that it is to meet."""

    search: Search
    scope: Scope


def sweep(training: Training, scoped_searches: Sequence[ScopedSearch]) -> None:
    """Let each query meet, once, every training row that can matter to it."""
    index = training.index
    if index is None:
        _meet_all((IndexBlock(rows.fitted()) for rows in training()), scoped_searches)
        return
    # A ball in transformed variables, or in only some, has no known reach in the index's.
    unbounded = [scoped for scoped in scoped_searches if index.bounds is None or scoped.scope.transform is not None]
    bounded = [scoped for scoped in scoped_searches if index.bounds is not None and scoped.scope.transform is None]
    if unbounded:
        _meet_all(map(index.block, range(index.n_blocks)), unbounded)
    if bounded and index.bounds:
        _meet_within_bounds(index, index.bounds, bounded)


def _meet_all(blocks: Iterable[IndexBlock], scoped_searches: Sequence[ScopedSearch]) -> None:
    by_stratum = defaultdict(list)
    for scoped in scoped_searches:
        by_stratum[scoped.scope.stratum].append(scoped)
    for block in blocks:
        for stratum in block.strata.keys() & by_stratum.keys():
            for scoped in by_stratum[stratum]:
                _meet(block.strata[stratum], scoped, np.arange(len(scoped.search.x)))


def _meet(block: IndexBlock, scoped: ScopedSearch, among: Integers) -> None:
    search = scoped.search
    points = block.points(scoped.scope, search.group, search.metric, len(among))
    if points is not None:
        search.meet(points, among)


class _Balls:
    """The balls round one search's queries, in an index's frame. They shrink as the search's bounds fall."""

    def __init__(self, scoped: ScopedSearch, bounds: Bounds, places: Floats, slack: Floats) -> None:
        self.scoped = scoped
        self.places = places  # (n, m)
        self.slack = slack  # (m,)
        self.stretch = bounds.frame.stretch(scoped.search.metric)  # (m,)
        self.home = np.full(len(places), -1)  # the block that each query has met first

    def hull(self, among: Integers) -> tuple[Floats, Floats]:
        low, high = boxes.hull(self.places, self.scoped.search.bound, self.stretch, among)
        return low - self.slack, high + self.slack

    def reaching(self, bounds: Bounds, number: int) -> Integers:
        """The queries that have yet to meet a block, and need to."""
        low = bounds.low[number] - self.slack
        high = bounds.high[number] + self.slack
        among: Integers = boxes.reaching(self.places, self.scoped.search.bound, self.stretch, low, high)
        return among[self.home[among] != number]


class _Visit(NamedTuple):
    balls: _Balls
    among: Integers


def _meet_within_bounds(index: SearchIndex, bounds: Bounds, scoped_searches: Sequence[ScopedSearch]) -> None:
    all_balls = _place(scoped_searches, bounds)

    # A query with no bound gets one from the block that it lies in.
    homes = defaultdict(list)
    for balls in all_balls:
        blocks = bounds.touching(*balls.hull(np.arange(len(balls.places))))
        if len(blocks) and balls.scoped.search.bound.min() == UNBOUNDED:
            balls.home = bounds.nearest(balls.places, blocks)
            for number in np.flatnonzero(np.bincount(balls.home)).tolist():
                homes[number].append(_Visit(balls, np.flatnonzero(balls.home == number)))
    for number, visits in homes.items():
        _visit(index.block(number), bounds, visits)

    callers = defaultdict(list)
    for balls in all_balls:
        for number in bounds.touching(*balls.hull(np.arange(len(balls.places)))):
            callers[number].append(balls)
    for number in bounds.nearest_first(all_balls[0].places[0], np.array(list(callers), dtype=np.int64)):
        visits = [_Visit(balls, balls.reaching(bounds, number)) for balls in callers[number]]
        visits = [visit for visit in visits if len(visit.among)]
        if visits:
            _visit(index.block(number), bounds, visits)


def _place(scoped_searches: Sequence[ScopedSearch], bounds: Bounds) -> list[_Balls]:
    """A kernel has a search for each group, all with the same queries, which are placed once."""
    all_balls: list[_Balls] = []
    for scoped in scoped_searches:
        x = scoped.search.x
        if all_balls and all_balls[-1].scoped.search.x is x and all_balls[-1].scoped.scope is scoped.scope:
            places = all_balls[-1].places
            slack = all_balls[-1].slack
        else:
            places = frozen(bounds.frame.places(x, scoped.scope.stratum))
            slack = bounds.frame.slack(x)
        all_balls.append(_Balls(scoped, bounds, places, slack))
    return all_balls


def _visit(block: IndexBlock, bounds: Bounds, visits: Sequence[_Visit]) -> None:
    """Queries from beside a block reach only its fringe. That is cut out first, and only that is whitened."""
    by_stratum = defaultdict(list)
    for visit in visits:
        by_stratum[visit.balls.scoped.scope.stratum].append(visit)
    for stratum in block.strata.keys() & by_stratum.keys():
        part = block.strata[stratum]
        lows, highs = zip(*(balls.hull(among) for balls, among in by_stratum[stratum]), strict=True)
        places = bounds.frame.places(part.rows.x, stratum)
        fringe = part.where(boxes.inside(frozen(places), np.min(lows, axis=0), np.max(highs, axis=0)))
        for balls, among in by_stratum[stratum]:
            _meet(fringe, balls.scoped, among)
