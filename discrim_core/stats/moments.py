"""The groups' counts, means and centred cross-products: merged, cut to some variables, and less a row.

The cross-products, Σ freq × weight × (x − mean)(x − mean)', are kept in one of three forms: a matrix for each group,
one pooled matrix, or (in `row_moments`) the rows themselves.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers

from .means import Means, TrainingRow

NOISE = 1e-10  # a variance that a downdate shrinks below this share of itself is rounding


@dataclass(frozen=True)
class Moments(Means, ABC):
    @staticmethod
    def of_matrices(count: Floats, weight_sum: Floats, means: Floats, sscp: Floats) -> "Moments":
        """From figures that were worked out elsewhere: (g,), (g,), (g, p) and (g, p, p)."""
        return MatrixMoments(count, weight_sum, count, means, np.zeros_like(means), sscp)

    @property
    def has_group_matrices(self) -> bool:
        return True

    @abstractmethod
    def squares(self) -> Floats:
        """The diagonal of each group's cross-products, (g, p)."""

    @abstractmethod
    def group_sscp(self, group: int) -> Floats:
        """(p, p)."""

    @abstractmethod
    def pooled_sscp(self) -> Floats:
        """(p, p)."""

    @abstractmethod
    def subset(self, variables: Integers) -> "Moments":
        """The moments of these variables alone."""

    @abstractmethod
    def regrouped(self, places: Integers, g: int) -> "Moments":
        """The same moments among g groups: group t becomes group places[t], and the others are empty."""

    @abstractmethod
    def of_groups(self, groups: Integers) -> "Moments":
        """The moments of these groups, given in order. The others must be empty."""

    @abstractmethod
    def without_row(self, row: TrainingRow) -> "Moments": ...

    def as_matrices(self) -> "MatrixMoments":
        sscp = np.empty((len(self), self.p, self.p))
        for t in range(len(self)):
            sscp[t] = self.group_sscp(t)
        return MatrixMoments(*self.arrays(), sscp)

    def as_pooled(self) -> "PooledMoments":
        return PooledMoments(*self.arrays(), np.array(self.squares()), self.pooled_sscp())

    def __add__(self, other: "Moments") -> "Moments":
        """Merge group with group, in the fullest form that both can give."""
        means, steps = self.merged_means(other)
        if self.has_group_matrices and other.has_group_matrices:
            sscp = steps[:, :, None] * steps[:, None, :]
            sscp += self.as_matrices().sscp
            sscp += other.as_matrices().sscp
            return MatrixMoments(*means.arrays(), sscp)
        pooled = steps.T @ steps
        pooled += self.pooled_sscp()
        pooled += other.pooled_sscp()
        return PooledMoments(*means.arrays(), self.squares() + other.squares() + steps**2, pooled)


@dataclass(frozen=True)
class MatrixMoments(Moments):
    sscp: Floats  # (g, p, p)

    def squares(self) -> Floats:
        return self.sscp.diagonal(axis1=1, axis2=2)

    def group_sscp(self, group: int) -> Floats:
        return self.sscp[group]

    def pooled_sscp(self) -> Floats:
        return self.sscp.sum(axis=0)

    def as_matrices(self) -> "MatrixMoments":
        return self

    def subset(self, variables: Integers) -> "MatrixMoments":
        sscp = self.sscp.take(variables, axis=1).take(variables, axis=2)
        return MatrixMoments(*self.means_of_variables(variables).arrays(), sscp)

    def regrouped(self, places: Integers, g: int) -> "MatrixMoments":
        sscp = np.zeros((g, self.p, self.p))
        sscp[places] = self.sscp
        return MatrixMoments(*self.means_among(places, g).arrays(), sscp)

    def of_groups(self, groups: Integers) -> "MatrixMoments":
        return MatrixMoments(*self.means_at(groups).arrays(), self.sscp[groups])

    def without_row(self, row: TrainingRow) -> "MatrixMoments":
        means, step = self.means_without(row)
        sscp = self.sscp.copy()
        sscp[row.group] = _downdated(sscp[row.group], step)
        return MatrixMoments(*means.arrays(), sscp)


@dataclass(frozen=True)
class PooledMoments(Moments):
    """All that a linear rule needs, in room that does not grow with groups × variables²."""

    group_squares: Floats  # (g, p)
    pooled: Floats  # (p, p)

    @property
    def has_group_matrices(self) -> bool:
        return False

    def squares(self) -> Floats:
        return self.group_squares

    def group_sscp(self, group: int) -> Floats:
        raise TypeError("these moments keep no matrix for each group")

    def pooled_sscp(self) -> Floats:
        return self.pooled

    def subset(self, variables: Integers) -> "PooledMoments":
        squares = self.group_squares.take(variables, axis=1)
        pooled = self.pooled[np.ix_(variables, variables)]
        return PooledMoments(*self.means_of_variables(variables).arrays(), squares, pooled)

    def regrouped(self, places: Integers, g: int) -> "PooledMoments":
        squares = np.zeros((g, self.p))
        squares[places] = self.group_squares
        return PooledMoments(*self.means_among(places, g).arrays(), squares, self.pooled)

    def of_groups(self, groups: Integers) -> "PooledMoments":
        return PooledMoments(*self.means_at(groups).arrays(), self.group_squares[groups], self.pooled)

    def without_row(self, row: TrainingRow) -> "PooledMoments":
        means, step = self.means_without(row)
        squares = self.group_squares.copy()
        squares[row.group] = without_noise(squares[row.group] - step**2, squares[row.group])
        return PooledMoments(*means.arrays(), squares, _downdated(self.pooled, step))


def without_noise(squares: Floats, before: Floats) -> Floats:
    """Sums of squares after a downdate, with what is only rounding set to zero."""
    return np.where(squares > NOISE * before, squares, 0.0)


def _downdated(sscp: Floats, step: Floats) -> Floats:
    """Cross-products less step step'."""
    less = sscp - np.outer(step, step)
    lost = without_noise(less.diagonal(), sscp.diagonal()) == 0
    less[lost] = 0
    less[:, lost] = 0
    return less


def without_each(folds: list[Moments]) -> list[Moments]:
    """For each of two or more folds, the merge of the others. Subtracting from the total would lose an exact zero."""
    others = folds[:2][::-1]  # from the second on, these are at first the merge of the folds before
    for f in range(2, len(folds)):
        others.append(others[f - 1] + folds[f - 1])
    after = folds[-1]
    for f in range(len(folds) - 2, 0, -1):
        others[f] = others[f] + after
        after = after + folds[f]
    others[0] = after
    return others
