"""Kernel densities: sums over every training row of a group, by one of the shapes in `shapes`."""

from collections.abc import Iterator, Sequence

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.metric import Metric
from discrim_core.stats.search.searches import BallSearch, NormalSearch, Search

from .density import Density, Evaluation, LogDensities, per_group_size
from .settings import KernelSettings, Settings
from .shapes import SHAPES, Ball


def radii(statistics: GroupStatistics, settings: KernelSettings) -> Floats:
    """Each group's radius, (g,). `auto` minimises the asymptotic mean integrated squared error for normal data."""
    if settings.r != "auto":
        return np.full(statistics.g, float(settings.r))
    p = statistics.p
    counts = np.where(statistics.present, statistics.moments.count, 1)
    radius = np.exp((SHAPES[settings.kernel].log_radius_constant(p) - np.log(counts)) / (p + 4))
    if settings.metric == "identity":
        # A group with no spread of its own borrows the pooled one.
        borrowed = statistics.variances().mean() or 1.0
        radius *= np.sqrt([statistics.variances(t).mean() or borrowed for t in range(statistics.g)])
    return radius


class Kernel(Density):
    def __init__(self, statistics: GroupStatistics, settings: KernelSettings, pooled: bool) -> None:
        self.statistics = statistics
        self.shape = SHAPES[settings.kernel]
        self.radii = radii(statistics, settings)  # (g,)
        self.width = 7 * statistics.g + statistics.p
        self.metrics = []
        for t in range(statistics.g):
            whitener = statistics.whitener(None if pooled else t, settings.metric)
            self.metrics.append(Metric(settings.metric, whitener, statistics.moments.origin[t]))
        log_determinants = np.array([metric.whitener.log_determinant for metric in self.metrics])
        log_volumes = statistics.p * np.log(self.radii) + log_determinants / 2
        self.log_peaks = self.shape.log_peak(statistics.p) - log_volumes  # (g,)

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        if isinstance(self.shape, Ball):
            return _BallSums(self, self.shape, rows, leave_out)
        return _NormalEvaluation(self, rows, leave_out)

    def densities(self, log_sums: Floats, level: Floats | float, left_out: Rows | None, votes: bool) -> LogDensities:
        """From the (n, g) sums of the kernel over its peak."""
        return per_group_size(log_sums + self.log_peaks, level, self.statistics, left_out, votes)


class _BallSums(Evaluation):
    def __init__(self, density: Kernel, shape: Ball, rows: Rows, leave_out: bool) -> None:
        self.density = density
        self.left_out = rows if leave_out else None
        self.by_group = [
            BallSearch(rows, leave_out, metric, density.radii[t] ** 2, t, 1, shape.power, shape.exponent)
            for t, metric in enumerate(density.metrics)
        ]

    def searches(self) -> Iterator[Sequence[Search]]:
        yield self.by_group

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        sums = np.hstack([search.sums() for search in self.by_group])
        return self.density.densities(np.log(sums), 0.0, self.left_out, settings.counts_votes)


class _NormalEvaluation(Evaluation):
    def __init__(self, density: Kernel, rows: Rows, leave_out: bool) -> None:
        self.density = density
        self.left_out = rows if leave_out else None
        self.by_group = [
            NormalSearch(rows, leave_out, metric, density.radii[t], t, density.statistics.moments.weight_sum[t])
            for t, metric in enumerate(density.metrics)
        ]

    def searches(self) -> Iterator[Sequence[Search]]:
        # A group that a training part lacks would never get a bound.
        yield [search for search in self.by_group if self.density.statistics.present[search.group]]

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        least_u = np.column_stack([search.least_u for search in self.by_group])  # (n, g)
        relative_sums = np.column_stack([search.relative_sums for search in self.by_group])
        nearest = least_u.min(axis=1)  # of any group: its term becomes the level
        excess = np.where(least_u == np.inf, np.inf, least_u - nearest[:, None])
        log_sums = np.log(relative_sums) - excess / 2
        return self.density.densities(log_sums, -nearest / 2, self.left_out, settings.counts_votes)
