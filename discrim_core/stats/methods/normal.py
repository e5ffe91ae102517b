"""Normal-theory densities: the linear and quadratic rules, and their leave-one-out forms."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.lanes import AHEAD, LANES, fetch_row, load, splat, store, tile
from discrim_core.stats.covariance import GroupStatistics, per_df, scale_from
from discrim_core.stats.decision import UNDERFLOW
from discrim_core.stats.moments import NOISE, downdated
from discrim_core.stats.rows import Rows, split, take
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.whitener import DenseWhitener, Whitener

from .density import Density, Evaluation, LogDensities
from .settings import Settings

LOG_2PI = np.log(2 * np.pi)
FAR = 1e4  # the squared distance from the centre at which a linear function's rounding nears the tolerance for ties
FRAGILE = 1e-4  # a row that leaves less than this share of the determinant gets a true refit
MOST_RESCALED = 32  # a true refit rescales the other groups' singular matrices, where they are no more than this


class Normal(Density):
    covariance: RuleCovariance

    def __init__(self, statistics: GroupStatistics) -> None:
        self.statistics, self.width = statistics, statistics.g

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Deferred(self, rows, leave_out)

    @abstractmethod
    def log_densities(self, x: np.ndarray, levels: bool) -> LogDensities: ...

    @abstractmethod
    def left_out(self, rows: Rows) -> LogDensities: ...

    @abstractmethod
    def squared_distances(self, x: np.ndarray) -> np.ndarray:
        """From each of (n, p) rows to each group's mean, (n, g); infinite for an absent group."""

    def _log_density(self, deviations: np.ndarray, whitener: Whitener) -> np.ndarray:
        squared = _squares(deviations @ whitener.whitening)
        return -(squared + whitener.log_determinant + self.statistics.p * LOG_2PI) / 2


@dataclass
class _Deferred(Evaluation):
    density: Normal
    rows: Rows
    leave_out: bool
    found: LogDensities | None = None

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        if self.found is None:
            density, rows = self.density, self.rows
            self.found = density.left_out(rows) if self.leave_out else density.log_densities(rows.x, levels)
        return self.found


class Removal:
    """What leaving each row out does to its group: the mean recedes, and the cross-products lose `loss` × d d'."""

    def __init__(self, statistics: GroupStatistics, rows: Rows) -> None:
        self.statistics, self.rows, self.copies = statistics, rows, rows.copy_left_out
        self.weight_sum = self.copies * rows.weight
        group_mass = statistics.moments.weight_sum[rows.group]
        self.row_goes = (rows.freq <= 1) & (rows.weight > 0)
        self.group_goes = self.row_goes & (statistics.moments.n_rows[rows.group] == 1)
        self.stretch = np.where(self.group_goes, 0, group_mass / (group_mass - self.weight_sum))
        self.loss = self.weight_sum * self.stretch

    def is_fragile(self, remaining: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
        """Whether the rank may fall, given the share of the determinant that remains."""
        return ~((remaining > FRAGILE) & (remaining * tolerance > self.statistics.singular))

    def deviations(self, i: int) -> np.ndarray:
        """Row i less each group's mean, its own group's being that of the other rows."""
        deviations = -self.statistics.moments.means_from(self.rows.x[i])
        deviations[self.rows.group[i]] *= self.stretch[i]
        return deviations

    def downdate(self, sscp: np.ndarray, i: int) -> np.ndarray:
        own = self.statistics.moments[self.rows.group[i]]
        return downdated(sscp, own.means_from(self.rows.x[i]) * np.sqrt(self.loss[i]))

    def scale(self, i: int) -> np.ndarray:
        statistics, total = self.statistics, self.statistics.moments.weight_sum.sum()
        step = (self.rows.x[i] - statistics.centre) - statistics.centre_error
        squares = statistics.total_squares - step**2 * self.weight_sum[i] * total / (total - self.weight_sum[i])
        return scale_from(
            np.where(squares > NOISE * statistics.total_squares, squares, 0), statistics.count - self.copies[i]
        )


class Linear(Normal):
    def __init__(self, statistics: GroupStatistics) -> None:
        super().__init__(statistics)
        self.covariance = RuleCovariance(statistics, True)
        self.whitener = statistics.whitener()
        self.slopes, self.intercepts = self._function_about(statistics.centre)
        self.farthest = -2 * self.intercepts[statistics.present].min(initial=0)

    def _function_about(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        present, whitening = self.statistics.present, self.whitener.whitening
        means = (self.statistics.moments.means_from(centre) * present[:, None]) @ whitening
        return np.ascontiguousarray(whitening @ means.T), np.where(present, -_squares(means) / 2, -np.inf)

    @cached_property
    def between(self) -> np.ndarray:
        return self.statistics.distances([self.whitener] * self.statistics.g)

    def log_densities(self, x: np.ndarray, levels: bool) -> LogDensities:
        centre = self.statistics.centre
        relative = _linear(frozen(x), centre, self.slopes, self.intercepts)
        if self.farthest > FAR:
            # The function cancels badly far from its centre. Where that matters, centre it on the row's nearest mean.
            origins, nearest = self.statistics.moments.origin, relative.argmax(axis=1)
            rivals = relative >= relative.max(axis=1, keepdims=True) - (2 * UNDERFLOW + 1e-12 * self.farthest)
            for group, index in split(np.where(levels | (rivals.sum(axis=1) > 1), nearest, -1)):
                relative[index] = _linear(frozen(take(x, index)), origins[group], *self._function_about(origins[group]))
            centre = origins[nearest]
        return LogDensities(relative, self._log_density(x - centre, self.whitener) if levels else 0.0)

    def squared_distances(self, x: np.ndarray) -> np.ndarray:
        log_density = self.log_densities(x, levels=True).whole()
        return np.maximum(-2 * log_density - self.whitener.log_determinant - self.statistics.p * LOG_2PI, 0)

    def left_out(self, rows: Rows) -> LogDensities:
        statistics, whitener, removal = self.statistics, self.whitener, Removal(self.statistics, rows)
        moments, own = statistics.moments, (np.arange(len(rows)), rows.group)

        # Each distance is the one to the row's own mean plus a gap, which the linear function gives.
        relative = self.log_densities(rows.x, levels=False).relative
        gap = 2 * (relative[own][:, None] - relative)
        to_own = _squares(((rows.x - moments.origin[rows.group]) - moments.offset[rows.group]) @ whitener.whitening)
        product = to_own[:, None] + (gap - self.between[rows.group]) / 2  # (x − m_t)' S⁻¹ (x − m_u)

        # Sherman–Morrison, and the determinant lemma.
        df = statistics.df - np.where(removal.group_goes, moments.count[rows.group] - 1, removal.copies)
        shrink, leverage = df / statistics.df, removal.loss / statistics.df
        remaining = 1 - leverage * to_own
        squared = to_own[:, None] + gap + (leverage / remaining)[:, None] * product * product
        squared[own] = np.where(removal.group_goes, np.inf, removal.stretch**2 * to_own / remaining)
        log_determinant = whitener.log_determinant + np.log(remaining) - whitener.rank * np.log(shrink)
        relative, level = squared * (-shrink / 2)[:, None], -(log_determinant + statistics.p * LOG_2PI) / 2

        lowered = 0
        for i in np.flatnonzero(removal.is_fragile(remaining, whitener.tolerance) | (df <= 0)).tolist():
            matrix = per_df(removal.downdate(statistics.within_sscp, i), df[i])
            max_rank = statistics.max_rank - (removal.row_goes[i] and not removal.group_goes[i])
            refit = DenseWhitener.of(matrix, removal.scale(i), statistics.singular, max_rank)
            relative[i], level[i] = self._log_density(removal.deviations(i), refit), 0
            lowered += refit.rank < whitener.rank
            if removal.group_goes[i]:
                relative[i, rows.group[i]] = -np.inf
        return LogDensities(relative, level, lowered_rank=lowered)


class Quadratic(Normal):
    def __init__(self, statistics: GroupStatistics) -> None:
        super().__init__(statistics)
        self.covariance = RuleCovariance(statistics, False)
        self.whiteners = [statistics.whitener(t) for t in range(statistics.g)]
        self.factors = np.array([_triangular(whitener) for whitener in self.whiteners], order="C")
        self.ranks = np.array([whitener.rank for whitener in self.whiteners])
        self.tolerances = np.array([whitener.tolerance for whitener in self.whiteners])
        log_determinants = np.array([whitener.log_determinant for whitener in self.whiteners])
        self.peaks = np.where(statistics.present, -(log_determinants + statistics.p * LOG_2PI) / 2, -np.inf)

    def log_densities(self, x: np.ndarray, levels: bool) -> LogDensities:
        moments = self.statistics.moments
        return LogDensities(_quadratic(frozen(x), moments.origin, moments.offset, self.factors, self.peaks))

    def squared_distances(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.statistics.present, 2 * (self.peaks - self.log_densities(x, True).relative), np.inf)

    def left_out(self, rows: Rows) -> LogDensities:
        statistics, removal, group = self.statistics, Removal(self.statistics, rows), rows.group
        log_density = self.log_densities(rows.x, levels=True).relative
        own, peak = (np.arange(len(rows)), group), self.peaks[group]
        squared = 2 * (peak - log_density[own])

        # Only the row's own group changes: Sherman–Morrison, and the determinant lemma.
        df = statistics.moments.count[group] - 1
        shrink, remaining = 1 - removal.copies / df, 1 - removal.loss * squared / df
        change = shrink * removal.stretch**2 * squared / remaining + np.log(remaining)
        log_density[own] = np.where(
            removal.group_goes, -np.inf, peak - (change - self.ranks[group] * np.log(shrink)) / 2
        )

        singular, lowered = np.flatnonzero(self.ranks < statistics.p), 0
        for i in np.flatnonzero(removal.is_fragile(remaining, self.tolerances[group]) | ~(shrink > 0)).tolist():
            t, scale, deviations = group[i], removal.scale(i), removal.deviations(i)
            for u in singular[singular != t] if len(singular) <= MOST_RESCALED else ():
                refit = DenseWhitener.of(
                    statistics.matrix(u), scale, statistics.singular, statistics.moments.n_rows[u] - 1
                )
                log_density[i, u] = self._log_density(deviations[u], refit)
            if not removal.group_goes[i]:
                matrix = per_df(removal.downdate(statistics.moments.sscp[t], i), df[i] - removal.copies[i])
                refit = DenseWhitener.of(
                    matrix, scale, statistics.singular, statistics.moments.n_rows[t] - 1 - removal.row_goes[i]
                )
                log_density[i, t] = self._log_density(deviations[t], refit)
                lowered += refit.rank < self.whiteners[t].rank
        return LogDensities(log_density, lowered_rank=lowered)


def _squares(z: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...j->...", z, z)


@compiled()
def _linear(x: np.ndarray, centre: np.ndarray, slopes: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    (n, p), height = x.shape, 64 if x.shape[1] <= 64 else 256
    out, centred = np.empty((n, len(intercepts))), tile(height, p)
    for start in range(0, n, height):
        rows, scores = x[start : start + height], out[start : start + height]
        for i in range(len(rows)):
            fetch_row(x, min(start + i + AHEAD, n - 1))
            for j in range(p):
                centred[i, j] = rows[i, j] - centre[j]
        np.dot(centred[: len(rows)], slopes, scores)
        for i in range(len(rows)):
            for t in range(len(intercepts)):
                scores[i, t] += intercepts[t]
    return out


def _triangular(whitener: Whitener) -> np.ndarray:
    """A lower triangle L such that the squared distance is |L d|², with zero rows to make up a multiple of four."""
    factor = whitener.whitening.T
    if whitener.dependent:
        factor = np.flip(np.linalg.qr(factor[:, ::-1], mode="r"))
    return np.concatenate([factor, np.zeros((-len(factor) % 4, len(factor)))])


@compiled()
def _quadratic(
    x: np.ndarray, origins: np.ndarray, offsets: np.ndarray, factors: np.ndarray, peaks: np.ndarray
) -> np.ndarray:
    (n, p), height = x.shape, 2 * LANES if x.shape[1] <= 64 else 5 * LANES
    # Tiles lie variables by rows, so that each lane holds one row.
    out, rows, centred, squared = np.empty((n, len(peaks))), tile(p, height), tile(p, height), tile(1, height)
    for start in range(0, n, height):
        block, scores = x[start : start + height], out[start : start + height]
        for i in range(len(block)):
            fetch_row(x, min(start + i + height, n - 1))
            for j in range(p):
                rows[j, i] = block[i, j]
        for t in range(len(peaks)):
            for i in range(0, len(block), LANES):
                store(squared, 0, i, splat(0))
                for j in range(p):
                    store(centred, j, i, (load(rows, j, i) - origins[t, j]) - offsets[t, j])
            for j in range(0, p, 4):
                for i in range(0, len(block), LANES):
                    a = b = c = d = splat(0)  # four whitened coordinates at a time
                    for k in range(min(j + 4, p)):
                        deviation = load(centred, k, i)
                        a = a + deviation * factors[t, j, k]
                        b = b + deviation * factors[t, j + 1, k]
                        c = c + deviation * factors[t, j + 2, k]
                        d = d + deviation * factors[t, j + 3, k]
                    store(squared, 0, i, load(squared, 0, i) + a * a + b * b + c * c + d * d)
            for i in range(len(block)):
                scores[i, t] = peaks[t] - squared[0, i] / 2
    return out
