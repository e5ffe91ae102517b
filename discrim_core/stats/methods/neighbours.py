"""Nearest neighbours, ties included. One search serves every k up to the largest."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.metric import Metric
from discrim_core.stats.search.searches import BallSearch, NearestSearch, Search

from .density import Density, Evaluation, LogDensities, per_group_size
from .settings import NeighbourSettings, Settings
from .shapes import log_unit_ball


class Neighbours(Density):
    def __init__(self, statistics: GroupStatistics, candidates: list[NeighbourSettings], least_freq: float) -> None:
        self.statistics = statistics
        self.metric = Metric.pooled(statistics, candidates[0].metric)
        self.largest_k = max(settings.neighbours(statistics.count) for settings in candidates)
        self.places = ceil(self.largest_k / least_freq)  # so many rows hold k copies
        if least_freq < 1:  # only sample_weight gives that, and then every row has mass, and so is counted in n_rows
            self.places = max(1, min(self.places, int(statistics.moments.n_rows.sum())))
        self.width = 4 * self.places + 2 * statistics.g + statistics.p + 8

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Votes(self, rows, leave_out)


class _Votes(Evaluation):
    """A first pass finds the nearest rows. Where very many tie with the k-th, a second sums over the ball."""

    def __init__(self, density: Neighbours, rows: Rows, leave_out: bool) -> None:
        self.density = density
        self.rows = rows
        self.leave_out = leave_out
        places = density.places
        if leave_out and rows.freq.max() > 1:  # what is left of the row itself may be lighter than any other
            places += 1
        self.nearest = NearestSearch(rows, leave_out, density.metric, places, density.statistics.g)
        self.crowded = np.empty(0, np.int64)  # the rows that need the second pass
        self.balls: BallSearch | None = None

    def searches(self) -> Iterator[Sequence[Search]]:
        yield [self.nearest]
        density = self.density
        if not self.nearest.has_any_ties():
            return
        squared_radius = self.nearest.squared_radius(density.largest_k)
        self.crowded = np.flatnonzero(self.nearest.is_crowded(squared_radius))
        if len(self.crowded):
            rows = self.rows[self.crowded]
            g = density.statistics.g
            self.balls = BallSearch(rows, self.leave_out, density.metric, squared_radius[self.crowded], -1, g)
            yield [self.balls]

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        assert isinstance(settings, NeighbourSettings)
        statistics = self.density.statistics
        squared_radius = self.nearest.squared_radius(settings.neighbours(statistics.count))
        votes = self.nearest.votes(squared_radius)
        if self.balls is not None:
            # Ties that outrun the places for this k do so for the largest k too, and on the same sphere.
            is_tied = self.nearest.has_ties(squared_radius)[self.crowded]
            votes[self.crowded[is_tied]] = self.balls.sums()[is_tied]
        log_unit_volume = log_unit_ball(statistics.p) + self.density.metric.whitener.log_determinant / 2
        level = -(log_unit_volume + statistics.p / 2 * np.log(squared_radius)) if levels else 0.0
        left_out = self.rows if self.leave_out else None
        return per_group_size(np.log(votes), level, statistics, left_out, tie_neutral=True)
