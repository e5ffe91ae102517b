"""Kernel densities: sums over every training row of a group, by the normal kernel or one of four with a ball."""

from dataclasses import replace
from math import lgamma, log, log1p, pi

import numpy as np

from discrim_core.native.compiled import compiled
from discrim_core.native.lanes import LANES, exp_neg, least, load, minimum, splat, store, tile, total
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.rows import Rows, split
from discrim_core.stats.search.exact import SearchState, own_positions, row_metadata_of, search, whiten

from .density import Density, Evaluation, LogDensities
from .neighbours import log_unit_ball, per_group_size
from .settings import KernelSettings, Settings

POWERS = {"uniform": 0, "epanechnikov": 1, "biweight": 2, "triweight": 3}
NEGLIGIBLE = 600.0  # beside the nearest row's term, one that is smaller by this exponent is lost in the sum


def _log_c(s: int, p: int) -> float:
    return sum(log1p(p / (2 * j)) for j in range(1, s + 1))


def radii(statistics: GroupStatistics, settings: KernelSettings) -> np.ndarray:
    """Each group's radius. `auto` minimises the asymptotic mean integrated squared error for normal data."""
    p = statistics.p
    if settings.r != "auto":
        return np.full(statistics.g, float(settings.r))
    if settings.kernel == "normal":
        log_a = log(4 / (p + 2))
    else:
        s = POWERS[settings.kernel]
        log_a = (p + 2) * log(2) + lgamma(p / 2 + 1) + 2 * log(p + 2 * s + 2) - log(p + 2)
        log_a += 2 * _log_c(s, p) - _log_c(2 * s, p)
    radius = np.exp((log_a - np.log(np.where(statistics.present, statistics.moments.count, 1))) / (p + 4))
    if settings.metric == "identity":
        # A group with no spread of its own borrows the pooled one.
        borrowed = np.diag(statistics.matrix()).mean() or 1.0
        radius *= np.sqrt([np.diag(statistics.matrix(t)).mean() or borrowed for t in range(statistics.g)])
    return radius


class Kernel(Density):
    def __init__(self, statistics: GroupStatistics, settings: KernelSettings, pooled: bool) -> None:
        self.statistics, self.settings, self.radii = statistics, settings, radii(statistics, settings)
        self.whiteners = [statistics.whitener(None if pooled else t, settings.metric) for t in range(statistics.g)]
        self.width, p = 5 * statistics.g + statistics.p, statistics.p
        normal = settings.kernel == "normal"
        log_height = -p / 2 * log(2 * pi) if normal else _log_c(POWERS[settings.kernel], p) - log_unit_ball(p)
        log_determinants = np.array([whitener.log_determinant for whitener in self.whiteners])
        self.log_peaks = log_height - p * np.log(self.radii) - log_determinants / 2

    def whiten(self, x: np.ndarray, group: int) -> np.ndarray:
        return whiten(x, self.statistics.moments.origin[group], self.whiteners[group], self.settings.metric)

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Sums(self, rows, leave_out)


class _Sums(Evaluation):
    wants_training = True

    def __init__(self, density: Kernel, rows: Rows, leave_out: bool) -> None:
        self.density, self.rows, self.leave_out = density, rows, leave_out
        self.own = own_positions(rows, leave_out)
        self.power = POWERS.get(density.settings.kernel)
        # Normal terms are summed relative to the nearest row's, so that they cannot all underflow.
        self.sums = np.zeros((density.statistics.g, len(rows)))
        self.least_u = np.full_like(self.sums, np.inf if self.power is None else 0)  # that row's u

    def add(self, training: Rows) -> None:
        for t, index in split(np.where(training.weight > 0, training.group, -1)):
            members, radius = training[index], self.density.radii[t]
            queries, points = self.density.whiten(self.rows.x, t), self.density.whiten(members.x, t)
            if self.power is None:
                scale = min(1 / radius / radius, 1e290)
                _normal_sums(queries, self.own, points, row_metadata_of(members), scale, self.least_u[t], self.sums[t])
            else:
                found = SearchState.in_ball(self.own, radius**2, groups=1, power=self.power)
                search(queries, points, replace(members, group=np.zeros_like(members.group)), found)
                self.sums[t] += found.sums[:, 0]

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        nearest = self.least_u.min(axis=0)
        excess = np.where(self.least_u == np.inf, np.inf, self.least_u - nearest)
        log_sums = np.ascontiguousarray((np.log(self.sums) - excess / 2).T) + self.density.log_peaks
        left_out = self.rows if self.leave_out else None
        return per_group_size(log_sums, -nearest / 2, self.density.statistics, left_out, settings.counts_votes)


@compiled(always=True)
def _normal_sums(
    queries: np.ndarray,
    own: np.ndarray,
    points: np.ndarray,
    row_metadata: tuple[np.ndarray, ...],
    scale: float,
    least_u: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add Σ mass × exp(−(u − least u) / 2), where u = scale × squared distance, and rescale as the least u falls."""
    (position, _, freq, weight), p, width = row_metadata, points.shape[1], 15 * LANES
    columns, masses, u = tile(p, width), tile(1, width), tile(1, width)
    for first in range(0, len(points), width):
        m = min(width, len(points) - first)
        columns[:, m:], masses[0, m:] = np.inf, 0
        for b in range(m):
            masses[0, b] = freq[first + b] * weight[first + b]
            for j in range(p):
                columns[j, b] = points[first + b, j]

        for i in range(len(queries)):
            for b in range(0, m, LANES):
                squared = splat(0)
                for j in range(p):
                    difference = load(columns, j, b) - queries[i, j]
                    squared = squared + difference * difference
                store(u, 0, b, squared * scale)

            itself = -1
            if position[first] <= own[i] <= position[first + m - 1]:
                for b in range(m):
                    itself = b if position[first + b] == own[i] else itself
            if itself >= 0:  # its other copies stay
                masses[0, itself] = max(freq[first + itself] - 1, 0) * weight[first + itself]
                u[0, itself] = 0 if masses[0, itself] else np.inf

            lowest = splat(least_u[i])
            for b in range(0, m, LANES):
                lowest = minimum(load(u, 0, b), lowest)
            shift, terms = least(lowest), splat(0)
            if shift < least_u[i]:
                sums[i] *= np.exp((shift - least_u[i]) / 2)
                least_u[i] = shift
            for b in range(0, m, LANES):
                terms = terms + load(masses, 0, b) * exp_neg(minimum((load(u, 0, b) - shift) * 0.5, NEGLIGIBLE))
            sums[i] += total(terms)

            if itself >= 0:
                masses[0, itself] = freq[first + itself] * weight[first + itself]
