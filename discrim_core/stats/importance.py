"""How much each input column adds to the separation of the groups. A categorical column has several variables."""

import numpy as np

from discrim_core.arrays import Floats, Integers

from .canonical import Canonical
from .covariance import GroupStatistics
from .rows import split
from .whitener import squared_lengths


def partial_importance(canonical: Canonical, column_of: Integers) -> Floats:
    """By column: 1 − Λ(all variables) / Λ(all but its own). `column_of`, (p,), numbers the columns from 0.

    With S the pooled matrix, a the canonical coefficients and r the correlations, the inverse of the total matrix is
    in proportion to S⁻¹ − Σ r² a a'. The ratio of the lambdas is that of the two inverses' determinants on the column.
    """
    whitening = canonical.statistics.whitener().whitening  # (p, p)
    explained = canonical.raw * canonical.correlations  # (p, c)
    importance = np.empty(column_of.max() + 1)
    importance[column_of] = squared_lengths(explained) / squared_lengths(whitening)
    for column, own in split(np.where(np.bincount(column_of)[column_of] > 1, column_of, -1)):
        shares = np.linalg.solve(whitening[own] @ whitening[own].T, explained[own])
        importance[column] = 1 - np.linalg.det(np.eye(explained.shape[1]) - explained[own].T @ shares)
    return importance.clip(0, 1)


def single_importance(statistics: GroupStatistics, column_of: Integers) -> Floats:
    """By column: the largest R² that one of its variables has on its own. A constant has 0."""
    total = statistics.total_squares
    r_square = np.divide(statistics.between_squares, total, out=np.zeros(len(total)), where=total > 0)
    importance = np.zeros(column_of.max() + 1)
    np.maximum.at(importance, column_of, r_square)
    return importance
