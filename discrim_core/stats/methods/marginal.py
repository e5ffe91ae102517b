"""Normal densities of the part of a row that is observed: the means and matrices, cut down to those variables.

With P the inverse of a whole matrix, M the missing variables, e the row's deviation with any values in M, and
u = (P e)_M, the observed part has

    d² = e' P e − u' (P_MM)⁻¹ u        ln |V_observed| = ln |V| + ln |P_MM|

That cancels where V is singular, so there the matrix itself is cut, once for each pattern of missing values.
"""

from functools import cached_property
from math import log, pi
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import frozen
from discrim_core.native.gap_loops import cut_to_observed, filled_and_marked
from discrim_core.stats.decision import likeliest
from discrim_core.stats.rows import Rows, finite_rows, have_values, put, split, take
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.whitener import DenseWhitener

from .density import LogDensities
from .normal import Normal


class _Observed(NamedTuple):
    """Of some rows' observed parts. Both are (n, g)."""

    squared: Floats  # the distances
    log_peaks: Floats  # the log densities at the means


class _Inverses(NamedTuple):
    """Those of the groups whose matrices are regular, as the compiled loop takes them."""

    groups: Integers
    means: Floats
    pulls: Floats
    precisions: Floats
    whitenings: Floats
    log_peaks: Floats


class Marginal(Normal):
    """Takes rows with NaN for missing. A complete row gets just what `whole` gives it."""

    def __init__(self, whole: Normal) -> None:
        super().__init__(whole.covariance)
        self.whole = whole

    def log_densities(self, x: Floats, levels: bool) -> LogDensities:
        complete = finite_rows(x)
        if complete.all():
            return self.whole.log_densities(x, levels)
        relative = np.empty((len(x), self.statistics.g))
        level = np.zeros(len(x))
        for is_complete, index in split(complete.view(np.int8)):
            if is_complete:
                found = self.whole.log_densities(take(x, index), levels)
                put(relative, index, found.relative)
                level[index] = found.level
            else:
                squared, log_peaks = self._observed(take(x, index))
                put(relative, index, log_peaks - squared / 2)
        return LogDensities(relative, level)

    def squared_distances(self, x: Floats) -> Floats:
        squared = np.empty((len(x), self.statistics.g))
        for is_complete, index in split(finite_rows(x).view(np.int8)):
            own = take(x, index)
            put(squared, index, self.whole.squared_distances(own) if is_complete else self._observed(own).squared)
        return squared

    def fill_posteriors(self, x: Floats, priors: Floats, out: Floats) -> bool:
        if np.isinf(x).any() or not have_values(x).all():
            return False
        likeliest(self.log_densities(x.astype(float, copy=False), levels=False).relative, priors, out)
        return True

    def left_out(self, rows: Rows) -> LogDensities:
        """The rows of a fit are complete."""
        return self.whole.left_out(rows)

    def _observed(self, x: Floats) -> _Observed:
        statistics = self.statistics
        found = _Observed(*np.full((2, len(x), statistics.g), np.nan))
        regular = self._inverses
        if len(regular.groups):
            x = frozen(x)
            centre = frozen(statistics.centre)
            filled = filled_and_marked(x, centre, frozen(np.zeros(0, np.int64)))
            squared = self.whole.squared_distances(filled).take(regular.groups, axis=1)
            log_determinants = cut_to_observed(
                x, centre, regular.means, regular.pulls, regular.precisions, regular.whitenings, squared
            )
            n_missing = np.count_nonzero(np.isnan(x), axis=1)[:, None]
            log_peaks = regular.log_peaks + (n_missing * log(2 * pi) - log_determinants) / 2
            if len(regular.groups) == statistics.g and not np.isnan(log_peaks).any():
                return _Observed(np.maximum(squared, 0), log_peaks)
            found.squared[:, regular.groups] = np.maximum(squared, 0)
            found.log_peaks[:, regular.groups] = log_peaks
        found.squared[:, ~statistics.present] = np.inf
        found.log_peaks[:, ~statistics.present] = 0
        self._by_cutting(x, np.isnan(found.log_peaks), found)
        return found

    def _by_cutting(self, x: Floats, wanted: Mask, found: _Observed) -> None:
        """Fill in the figures that are (n, g) `wanted`."""
        rows = np.flatnonzero(wanted.any(axis=1))
        _, patterns = np.unique(np.packbits(np.isnan(x[rows]), axis=1), axis=0, return_inverse=True)
        for _, index in split(patterns.ravel()):
            alike = rows[index]
            observed = np.flatnonzero(~np.isnan(x[alike[0]]))
            groups = np.flatnonzero(wanted[alike].any(axis=0))
            if not len(observed):
                found.squared[np.ix_(alike, groups)] = found.log_peaks[np.ix_(alike, groups)] = 0
                continue
            cut = RuleCovariance(self.statistics.subset(observed), self.covariance.recipe)
            means = cut.statistics.moments
            values = x[np.ix_(alike, observed)]
            for t in groups.tolist():
                # The amounts of blending and shrinking stay those of the whole matrix.
                whitener = cut.inverse(self.covariance.mixture(t)) if cut.is_regularized else cut.whitener(t)
                found.squared[alike, t] = whitener.squared_distances((values - means.origin[t]) - means.offset[t])
                found.log_peaks[alike, t] = whitener.log_peak

    @cached_property
    def _inverses(self) -> _Inverses:
        statistics = self.statistics
        p = statistics.p
        whiteners = {t: self.covariance.whitener(t) for t in np.flatnonzero(statistics.present).tolist()}
        regular = {t: each for t, each in whiteners.items() if isinstance(each, DenseWhitener) and not each.is_singular}
        distinct = list(regular.values())[: 1 if self.covariance.pooled else None]
        whitenings = np.array([whitener.matrix.T for whitener in distinct]).reshape(-1, p, p)
        precisions = whitenings.transpose(0, 2, 1) @ whitenings
        groups = np.array(list(regular), np.int64)
        means = statistics.moments.means_from(statistics.centre)[groups]
        pulls = (precisions @ means[:, :, None])[:, :, 0]
        log_peaks = np.array([whitener.log_peak for whitener in regular.values()])
        return _Inverses(groups, frozen(means), frozen(pulls), frozen(precisions), frozen(whitenings), log_peaks)
