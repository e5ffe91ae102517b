"""A cross-product matrix swept on a changing set of variables, built from those variables' columns alone."""

import numpy as np

from discrim_core.arrays import Floats, Integers

ROUNDING = 1e-14  # of a sum, as a share of its terms' sizes


class SweptMatrix:
    """What a symmetric matrix A says of each variable, given a set M of m of them. Each change costs p × m steps.

    Attributes
    ----------
    members : list of int
        M, in the order of entry.
    residuals : ndarray of shape (p,)
        A(j|M) = A_jj − A_jM A_MM⁻¹ A_Mj.
    slopes : ndarray of shape (m, p)
        A_MM⁻¹ A_M·: the regression of each variable on the members.
    inverse : ndarray of shape (m, m)
        A_MM⁻¹.
    log_determinant : float
        ln |A_MM|.
    """

    def __init__(self, diagonal: Floats) -> None:
        self.members: list[int] = []
        self.lengths = np.sqrt(diagonal)
        self.residuals = diagonal.copy()
        self.slopes = np.empty((0, len(diagonal)))
        self.inverse = np.empty((0, 0))
        self.log_determinant = 0.0

    @property
    def member_residuals(self) -> Floats:
        """A(k | the other members), for each member k. Shape (m,)."""
        return 1 / np.diag(self.inverse)

    def least_member_residuals(self) -> Floats:
        """For each variable j, the least of those if j were a member too. Shape (p,)."""
        inverse_diagonals = np.diag(self.inverse)[:, None] + self.slopes**2 / self.residuals  # (m, p)
        return 1 / inverse_diagonals.max(axis=0, initial=0)

    def rounding(self, variables: Integers) -> Floats:
        """The most that rounding leaves in these variables' residuals. It grows with their slopes."""
        return (
            ROUNDING * (self.lengths[variables] + self.lengths[self.members] @ np.abs(self.slopes[:, variables])) ** 2
        )

    def enter(self, j: int, column: Floats) -> None:
        """Add variable j, whose column of A, of shape (p,), is given. Its residual must be positive."""
        pivot = self.residuals[j]
        own_slopes = self.slopes[:, j].copy()
        partial_column = column - column[self.members] @ self.slopes
        partial_column[j] = pivot
        new_slopes = partial_column / pivot

        self.residuals -= partial_column * new_slopes
        self.residuals[j] = 0
        self.slopes -= np.outer(own_slopes, new_slopes)
        self.slopes = np.vstack([self.slopes, new_slopes])

        border = np.append(own_slopes, -1)
        self.inverse = np.pad(self.inverse, (0, 1)) + np.outer(border, border) / pivot
        self.log_determinant += float(np.log(pivot))
        self.members.append(j)

    def remove(self, j: int) -> None:
        place = self.members.index(j)
        pivot = self.inverse[place, place]
        link = np.delete(self.inverse[place], place)
        own_slopes = self.slopes[place]

        self.residuals += own_slopes**2 / pivot
        self.slopes = np.delete(self.slopes, place, axis=0) - np.outer(link / pivot, own_slopes)
        others = np.delete(np.delete(self.inverse, place, axis=0), place, axis=1)
        self.inverse = others - np.outer(link, link) / pivot
        self.log_determinant += float(np.log(pivot))
        self.members.pop(place)
