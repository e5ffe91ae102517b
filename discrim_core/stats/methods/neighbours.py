"""Nearest neighbours, ties included. One search serves every k up to the largest."""

from math import ceil, lgamma, log, pi

import numpy as np

from discrim_core.native.compiled import compiled
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.exact import (
    COPIES,
    DISTANCE,
    EDGE,
    GROUP,
    MASS,
    SearchState,
    own_positions,
    search,
    whiten,
)

from .density import Density, Evaluation, LogDensities
from .settings import NeighbourSettings, Settings


def log_unit_ball(p: int) -> float:
    return p / 2 * log(pi) - lgamma(p / 2 + 1)


def per_group_size(
    log_sums: np.ndarray,
    level: np.ndarray | float,
    statistics: GroupStatistics,
    left_out: Rows | None,
    tie_neutral: bool,
) -> LogDensities:
    """Divide each group's sum by its size, which leave-one-out lessens for the row's own group."""
    whole = log_sums - np.log(np.where(statistics.present, statistics.moments.weight_sum, np.inf))
    if left_out is None:
        return LogDensities(whole, level)
    own, relative = (np.arange(len(left_out)), left_out.group), whole.copy()
    rest = statistics.moments.weight_sum[left_out.group] - left_out.copy_left_out * left_out.weight
    relative[own] = log_sums[own] - np.log(np.where(rest > 0, rest, np.inf))
    return LogDensities(relative, level, whole if tie_neutral else None)


class Neighbours(Density):
    def __init__(self, statistics: GroupStatistics, candidates: list[NeighbourSettings], least_freq: float) -> None:
        self.statistics, self.metric = statistics, candidates[0].metric
        self.whitener = statistics.whitener(None, self.metric)
        self.most = max(settings.neighbours(statistics.count) for settings in candidates)
        # Two spare places: for what is left of the row itself, and to tell whether the ties go on.
        self.places = ceil(self.most / least_freq if least_freq >= 1 else self._places_for_light_rows(least_freq)) + 2
        self.width = 4 * self.places + 2 * statistics.g + statistics.p

    def _places_for_light_rows(self, least_freq: float) -> float:
        # Only sample_weight gives a freq below 1, and then every row has mass, and so is counted in `rows`.
        return min(self.most / least_freq, self.statistics.moments.rows.sum())

    def whiten(self, x: np.ndarray) -> np.ndarray:
        return whiten(x, self.statistics.centre, self.whitener, self.metric)

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Search(self, rows, leave_out)


class _Search(Evaluation):
    """A first pass keeps a fixed number of the nearest rows. Where ties outrun those, a second sums over the ball."""

    wants_training = True

    def __init__(self, density: Neighbours, rows: Rows, leave_out: bool) -> None:
        self.density, self.left_out = density, rows if leave_out else None
        self.queries = density.whiten(rows.x)
        self.found = SearchState.nearest(own_positions(rows, leave_out), density.places)
        self.near: np.ndarray | None = None
        self.crowded = np.zeros(len(rows), dtype=bool)

    def add(self, training: Rows) -> None:
        search(self.queries, self.density.whiten(training.x), training, self.found)

    def end_pass(self) -> None:
        if self.near is not None:
            self.wants_training = False
            return
        near, g = self.found.near, self.density.statistics.g
        self.near = np.take_along_axis(near, near[:, :, DISTANCE].argsort(axis=1)[:, :, None], axis=1)
        _, squared_radius, self.crowded = _votes(self.near, float(self.density.most), g)
        self.queries = self.queries[self.crowded]
        self.found = SearchState.in_ball(self.found.own[self.crowded], squared_radius[self.crowded], g)
        self.wants_training = bool(self.crowded.any())

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        assert isinstance(settings, NeighbourSettings)
        statistics = self.density.statistics
        votes, squared_radius, crowded = _votes(self.near, float(settings.neighbours(statistics.count)), statistics.g)
        # Ties that outrun the places for this k do so for the largest k too, and on the same sphere.
        votes[crowded] = self.found.sums[crowded[self.crowded]]
        log_volume = log_unit_ball(statistics.p) + self.density.whitener.log_determinant / 2
        level = -(log_volume + statistics.p / 2 * np.log(squared_radius)) if levels else 0.0
        return per_group_size(np.log(votes), level, statistics, self.left_out, tie_neutral=True)


@compiled(always=True)
def _votes(near: np.ndarray, k: float, g: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From rows sorted by distance: the groups' votes, the k-th squared distance, and whether ties fill the list."""
    n, places, _ = near.shape
    votes, squared_radius, crowded = np.zeros((n, g)), np.zeros(n), np.ones(n, np.bool_)
    for i in range(n):
        copies = 0.0
        for place in range(places):
            squared = near[i, place, DISTANCE]
            if copies < k * (1 - 1e-12) and squared < np.inf:
                squared_radius[i] = squared
            if squared > squared_radius[i] * (1 + EDGE):
                crowded[i] = False
                break
            copies += near[i, place, COPIES]
            votes[i, int(near[i, place, GROUP])] += near[i, place, MASS]
    return votes, squared_radius, crowded
