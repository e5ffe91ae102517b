"""What each variable contributes to the log odds of one normal density against another.

With h = ln f_t − ln f_u and b a baseline, variable j contributes (x_j − b_j) ∂h/∂x_j, taken halfway from b to x.
Since h is quadratic, these are its exact Shapley values, and they sum to h(x) − h(b).
"""

from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import compiled, frozen

from .rows import split
from .rule_covariance import RuleCovariance
from .whitener import DenseWhitener, Whitener


class Contributions:
    def __init__(self, covariance: RuleCovariance, baseline: Floats) -> None:
        self.covariance = covariance
        self.baseline = baseline  # (p,)
        self.means = covariance.statistics.moments.means_from(baseline)  # (g, p), less the baseline

    def of(self, x: Floats, own: Integers, rival: Integers, missing: Mask | None = None) -> Floats:
        """(n, p), for (n, p) rows and each one's t and u. With `missing`, the densities are of the observed parts."""
        if self.covariance.pooled and missing is None:
            return _linear(frozen(x), frozen(self.baseline), self._slopes, frozen(own), frozen(rival))
        steps = x - self.baseline
        if missing is not None:
            steps[missing] = 0
        return steps * (self._descents(steps / 2, rival, missing) - self._descents(steps / 2, own, missing))

    @cached_property
    def _slopes(self) -> Floats:
        """(g, p): of the log densities, less what a pooled matrix makes them share."""
        return frozen(_times_inverse(self.means, self.covariance.whitener(0)))

    def _descents(self, points: Floats, groups: Integers, missing: Mask | None) -> Floats:
        """(n, p): the gradient of −ln f at each point, for the point's own group."""
        descents = np.empty(points.shape)
        for t, index in split(groups):
            deviations = points[index] - self.means[t]
            whitener = self.covariance.whitener(t)
            if missing is None:
                descents[index] = _times_inverse(deviations, whitener)
            elif isinstance(whitener, DenseWhitener) and not whitener.is_singular:
                descents[index] = _times_inverse(_completed(deviations, missing[index], whitener), whitener)
            else:
                descents[index] = self._by_cutting(t, deviations, missing[index])
        return descents

    def _by_cutting(self, t: int, deviations: Floats, missing: Mask) -> Floats:
        """By the matrix itself, cut down for each pattern of missing values, as the densities are."""
        descents = np.zeros(deviations.shape)
        _, patterns = np.unique(np.packbits(missing, axis=1), axis=0, return_inverse=True)
        for _, index in split(patterns.ravel()):
            alike = np.arange(len(missing))[index]
            observed = np.flatnonzero(~missing[alike[0]])
            if len(observed):
                cut = RuleCovariance(self.covariance.statistics.subset(observed), self.covariance.recipe)
                whitener = cut.inverse(self.covariance.mixture(t)) if cut.is_regularized else cut.whitener(t)
                cells = np.ix_(alike, observed)
                descents[cells] = _times_inverse(deviations[cells], whitener)
        return descents


def _times_inverse(deviations: Floats, whitener: Whitener) -> Floats:
    return whitener.coefficients(whitener.whiten(deviations).T).T


def _completed(deviations: Floats, missing: Mask, whitener: DenseWhitener) -> Floats:
    """With each missing value at what the others predict. There the whole density's gradient is the observed part's."""
    precision = whitener.matrix @ whitener.matrix.T
    completed = np.where(missing, 0, deviations)
    pulls = completed @ precision
    n_missing = np.count_nonzero(missing, axis=1)
    for count, index in split(np.where(n_missing > 0, n_missing, -1)):
        rows = np.arange(len(missing))[index, None]
        gaps = np.nonzero(missing[index])[1].reshape(-1, count)
        blocks = precision[gaps[:, :, None], gaps[:, None, :]]
        completed[rows, gaps] = -np.linalg.solve(blocks, pulls[rows, gaps, None])[:, :, 0]
    return completed


@compiled()
def _linear(x: Floats, baseline: Floats, slopes: Floats, own: Integers, rival: Integers) -> Floats:
    contributions = np.empty(x.shape)
    for i in range(len(x)):
        toward = slopes[own[i]]
        away = slopes[rival[i]]
        for j in range(len(baseline)):
            contributions[i, j] = (x[i, j] - baseline[j]) * (toward[j] - away[j])
    return contributions
