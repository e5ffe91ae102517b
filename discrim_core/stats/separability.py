"""How far apart two groups' normal densities lie, as remote sensing measures it."""

from itertools import combinations

import numpy as np

from discrim_core.arrays import Floats

from .covariance import GroupStatistics
from .whitener import DenseWhitener


def jeffries_matusita(statistics: GroupStatistics) -> Floats:
    """(g, g): 2 (1 − exp(−B)) for Bhattacharyya's distance B, from 0 to 2. NaN where a group's matrix is singular."""
    separability = np.zeros((statistics.g, statistics.g))
    means = statistics.moments.means_from(statistics.centre)
    for t, u in combinations(range(statistics.g), 2):
        first, second = statistics.whitener(t), statistics.whitener(u)
        both = DenseWhitener.of(
            (statistics.matrix(t) + statistics.matrix(u)) / 2, statistics.scale, statistics.singular
        )
        apart = both.squared_distances((means[t] - means[u])[None])[0] / 8
        unlike = (both.log_determinant - (first.log_determinant + second.log_determinant) / 2) / 2
        is_defined = not (first.is_singular or second.is_singular)
        separability[t, u] = separability[u, t] = -2 * np.expm1(-(apart + unlike)) if is_defined else np.nan
    return separability
