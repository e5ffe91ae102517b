"""Kernel densities: sums over every training row of a group, by the normal kernel or one of four with a ball."""

from dataclasses import replace
from math import lgamma, log, log1p, pi

import numpy as np

from .compiled import compiled, frozen
from .covariance import Sample
from .density import Density, Evaluation, LogDensities
from .neighbours import log_unit_ball, per_group_mass
from .rows import Rows, split
from .search import Found, own_positions, search, whiten
from .settings import Settings

POWERS = {"uniform": 0, "epanechnikov": 1, "biweight": 2, "triweight": 3}


def _log_c(s: int, p: int) -> float:
    return sum(log1p(p / (2 * j)) for j in range(1, s + 1))


def radii(sample: Sample, settings: Settings) -> np.ndarray:
    """Each group's radius. `auto` minimises the asymptotic mean integrated squared error for normal data."""
    p = sample.p
    if settings.r != "auto":
        return np.full(sample.g, float(settings.r))
    if settings.kernel == "normal":
        log_a = log(4 / (p + 2))
    else:
        s = POWERS[settings.kernel]
        log_a = (p + 2) * log(2) + lgamma(p / 2 + 1) + 2 * log(p + 2 * s + 2) - log(p + 2)
        log_a += 2 * _log_c(s, p) - _log_c(2 * s, p)
    radius = np.exp((log_a - np.log(np.where(sample.present, sample.moments.count, 1))) / (p + 4))
    if settings.metric == "identity":
        # A group with no spread of its own borrows the pooled one.
        borrowed = np.diag(sample.matrix()).mean() or 1.0
        radius *= np.sqrt([np.diag(sample.matrix(t)).mean() or borrowed for t in range(sample.g)])
    return radius


class Kernel(Density):
    def __init__(self, sample: Sample, settings: Settings, pooled: bool) -> None:
        self.sample, self.settings, self.radii = sample, settings, radii(sample, settings)
        self.covariances = [sample.covariance(None if pooled else t, settings.metric) for t in range(sample.g)]
        self.width, p = 5 * sample.g + sample.p, sample.p
        normal = settings.kernel == "normal"
        log_height = -p / 2 * log(2 * pi) if normal else _log_c(POWERS[settings.kernel], p) - log_unit_ball(p)
        log_determinants = np.array([covariance.log_determinant for covariance in self.covariances])
        self.log_peaks = log_height - p * np.log(self.radii) - log_determinants / 2

    def whiten(self, x: np.ndarray, group: int) -> np.ndarray:
        return whiten(x, self.sample.moments.origin[group], self.covariances[group], self.settings.metric)

    def at(self, rows: Rows, leave_out: bool) -> Evaluation:
        return _Sums(self, rows, leave_out)


class _Sums(Evaluation):
    wants_training = True

    def __init__(self, density: Kernel, rows: Rows, leave_out: bool) -> None:
        self.density, self.rows, self.leave_out = density, rows, leave_out
        self.own = own_positions(rows, leave_out)
        self.power = POWERS.get(density.settings.kernel)
        # Normal terms are summed relative to the nearest row's, so that they cannot all underflow.
        self.sums = np.zeros((density.sample.g, len(rows)))
        self.least = np.full_like(self.sums, np.inf if self.power is None else 0)  # that row's u

    def add(self, training: Rows) -> None:
        for t, index in split(np.where(training.weight > 0, training.group, -1)):
            members, radius = training[index], self.density.radii[t]
            queries, points = self.density.whiten(self.rows.x, t), self.density.whiten(members.x, t)
            if self.power is None:
                self._add_normal(queries, points, members, t)
            else:
                found = Found.in_ball(self.own, radius**2, groups=1, power=self.power)
                search(queries, points, replace(members, group=np.zeros_like(members.group)), found)
                self.sums[t] += found.sums[:, 0]

    def _add_normal(self, queries: np.ndarray, points: np.ndarray, members: Rows, t: int) -> None:
        sums, least, radius = self.sums[t], self.least[t], float(self.density.radii[t])
        width = min(len(points), max(64, 2**14 // points.shape[1]), 1024)
        height = 2**16 // width
        buffer, mass = np.empty(height * width), members.freq * members.weight

        # A row that is left out is skipped in the tiles; its other copies lie at distance 0.
        place = np.minimum(np.searchsorted(members.position, self.own), len(members) - 1)
        place[members.position[place] != self.own] = -1
        copied = (place >= 0) & (self.rows.freq > 1)
        sums[copied] = (sums * np.exp(-least / 2) + (self.rows.freq - 1) * self.rows.weight)[copied]
        least[copied] = 0

        for first in range(0, len(points), width):
            columns, skip = frozen(points[first : first + width].T), place - first
            for top in range(0, len(queries), height):
                tile = slice(top, top + height)
                terms = buffer[: len(queries[tile]) * columns.shape[1]].reshape(-1, columns.shape[1])
                _exponents(queries[tile], columns, skip[tile], radius, least[tile], sums[tile], terms)
                sums[tile] += np.dot(np.exp(terms, out=terms), mass[first : first + width])

    def result(self, settings: Settings, levels: bool) -> LogDensities:
        least = self.least.min(axis=0)
        excess = np.where(self.least == np.inf, np.inf, self.least - least)
        log_sums = np.ascontiguousarray((np.log(self.sums) - excess / 2).T) + self.density.log_peaks
        left_out = self.rows if self.leave_out else None
        return per_group_mass(log_sums, -least / 2, self.density.sample, left_out, settings.counts_votes)


@compiled(always=True, fastmath=("contract",))
def _exponents(
    queries: np.ndarray,
    columns: np.ndarray,
    skip: np.ndarray,
    radius: float,
    least: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with −(u − least u) / 2, and rescale the sums where the least u falls."""
    (p, m), per_squared_radius = columns.shape, min(1 / radius / radius, 1e290)
    for i in range(len(queries)):
        u = out[i]
        u[:] = 0
        for j in range(0, p - 3, 4):
            a, b, c, d = queries[i, j], queries[i, j + 1], queries[i, j + 2], queries[i, j + 3]
            for k in range(m):
                u[k] += (
                    (columns[j, k] - a) ** 2
                    + (columns[j + 1, k] - b) ** 2
                    + (columns[j + 2, k] - c) ** 2
                    + (columns[j + 3, k] - d) ** 2
                )
        for j in range(p - p % 4, p):
            a = queries[i, j]
            for k in range(m):
                u[k] += (columns[j, k] - a) ** 2
        for k in range(m):
            u[k] *= per_squared_radius
        if 0 <= skip[i] < m:
            u[skip[i]] = np.inf

        # Floats that are not negative order as their bits do, and the least integer is found in vector steps.
        bits, lowest = u.view(np.int64), least[i : i + 1].view(np.int64)
        before, smallest = least[i], lowest[0]
        for k in range(m):
            smallest = min(smallest, bits[k])
        lowest[0] = smallest
        shift = least[i]
        if shift < before:
            sums[i] *= np.exp((shift - before) / 2)
        for k in range(m):
            exponent = (shift - u[k]) / 2
            u[k] = exponent if exponent > -600 else -600  # lost in the sum already; exp is slow where it underflows
