"""The inverse of a matrix that is a diagonal plus a part of low rank, from matrices of rows by rows alone.

With each variable in a suitable unit, such a matrix has k eigenvalues of its own, along the k centred rows F, and one
more that all other directions share. Its inverse square root is then a I + F' U diag(gains) U' F, for a number a
and a matrix U of rows by rows.
"""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Mask

from .row_moments import RowMoments
from .whitener import Whitener, replaced_eigenvalue, squared_lengths

_SWEEP_BLOCK = 64  # variables
_ROUNDING = 1e-15  # of the eigenvalues, as a share of the largest


@dataclass(frozen=True)
class RowSpan:
    """The matrix F' diag(weights) F, where F holds the centred rows of one group, or of all if that is None."""

    moments: RowMoments
    group: int | None
    weights: Floats  # (k,)

    def weighted(self, gram: Floats) -> Floats:
        """From the rows' (k, k) products, the matrix that has this one's eigenvalues, but for zeros."""
        roots = np.sqrt(self.weights)
        return roots[:, None] * gram * roots


@dataclass(frozen=True)
class LowRankWhitener(Whitener):
    """It shares the rows with the moments, and centres them at each call: folds would each hold a copy otherwise."""

    span: RowSpan
    unit: Floats  # (p,)
    shared: float  # a
    vectors: Floats  # U, (k, r). Multiplied out with the gains, it would lose the small eigenvalues' precision
    gains: Floats  # (r,)

    @classmethod
    def quasi_inverse(cls, span: RowSpan, scale: Floats, singular: float, max_rank: float) -> "LowRankWhitener":
        """Of the span's matrix itself. `scale` holds the variables' standard deviations over the whole sample."""
        factor = span.moments.centred(span.group)
        factor /= scale
        factor *= np.sqrt(span.weights)[:, None]
        swept, tolerance = _sweep(factor, singular, max_rank)
        spectrum, vectors = np.linalg.eigh(factor @ factor.T)
        largest = slice(len(spectrum) - np.count_nonzero(swept), None)
        floor = replaced_eigenvalue(spectrum[largest], singular)
        positive = spectrum[largest] > _ROUNDING * spectrum.max(initial=0)  # rounding can sink one that the sweep kept
        kept = spectrum[largest][positive]
        gains = (1 / np.sqrt(kept) - 1 / np.sqrt(floor)) / kept
        return cls(
            log_determinant=_log_determinant(kept, floor, scale),
            swept=swept,
            tolerance=tolerance,
            span=span,
            unit=scale,
            shared=float(1 / np.sqrt(floor)),
            vectors=np.sqrt(span.weights)[:, None] * vectors[:, largest][:, positive],
            gains=gains,
        )

    @classmethod
    def shrunk(
        cls, span: RowSpan, gram: Floats, ridge: float, target: Floats, diagonal: Floats, scale: Floats, singular: float
    ) -> "LowRankWhitener":
        """Of the span's matrix plus ridge × diag(target), whose (p,) diagonal is given.

        `gram` holds the rows' (k, k) products, with each variable in units of its target's root.
        """
        swept = target > 0
        # A variable with no target has no variance either, and so gets the quasi inverse's.
        floor = replaced_eigenvalue((diagonal / scale / scale)[swept], singular)
        unit = np.where(swept, np.sqrt(target), scale * np.sqrt(floor / ridge))
        spectrum, vectors = np.linalg.eigh(span.weighted(gram))
        roots = np.sqrt(np.maximum(spectrum, 0) + ridge)
        least_root = np.sqrt(ridge)
        gains = -1 / (roots * least_root * (roots + least_root))  # (1/root − 1/least_root) / eigenvalue, uncancelled
        return cls(
            log_determinant=_log_determinant(roots**2, ridge, unit),
            swept=swept,
            tolerance=float((ridge * target[swept] / diagonal[swept]).min(initial=1)),  # or more
            span=span,
            unit=unit,
            shared=float(1 / least_root),
            vectors=np.sqrt(span.weights)[:, None] * vectors,
            gains=gains,
        )

    def whiten(self, deviations: Floats) -> Floats:
        return self._times_inverse_root(deviations / self.unit)

    def coefficients(self, directions: Floats) -> Floats:
        return (self._times_inverse_root(directions.T) / self.unit).T

    def _times_inverse_root(self, points: Floats) -> Floats:
        """(n, p) to (n, p)."""
        centred = self.span.moments.centred(self.span.group)
        along_rows = (points / self.unit) @ centred.T
        along_eigenvectors = (along_rows @ self.vectors) * self.gains
        product = (along_eigenvectors @ self.vectors.T) @ centred
        product /= self.unit
        product += self.shared * points
        return product


def _log_determinant(own: Floats, shared: float, unit: Floats) -> float:
    n_shared = len(unit) - len(own)
    return float(np.log(own).sum() + n_shared * np.log(shared) + 2 * np.log(unit).sum())


def _sweep(factor: Floats, singular: float, max_rank: float) -> tuple[Mask, float]:
    """Which variables a sweep of factor'factor keeps, and the least 1 − partial R² among them.

    A variable is a column of the (k, p) factor, and what the earlier ones leave of it lies outside their span.
    """
    k, p = factor.shape
    swept = np.zeros(p, dtype=bool)
    tolerance = 1.0
    basis = np.empty((int(min(max(max_rank, 0), k)), k))
    rank = 0
    for start in range(0, p, _SWEEP_BLOCK):
        if rank == len(basis):
            break
        residuals = factor[:, start : start + _SWEEP_BLOCK].T.copy()
        variances = squared_lengths(residuals)
        for _ in range(2):  # the second time removes the first's rounding
            residuals -= (residuals @ basis[:rank].T) @ basis[:rank]

        # As a rule no variable is passed over, and one factorization sweeps the block.
        m = min(len(residuals), len(basis) - rank)
        directions, triangle = np.linalg.qr(residuals[:m].T)
        pivots = triangle.diagonal() ** 2
        if (pivots > singular * variances[:m]).all():
            basis[rank : rank + m] = directions.T
            swept[start : start + m] = True
            tolerance = min(tolerance, float((pivots / variances[:m]).min()))
            rank += m
            continue

        for j in np.flatnonzero(squared_lengths(residuals) > singular * variances).tolist():
            left = float(residuals[j] @ residuals[j])
            if left > singular * variances[j] and rank < len(basis):
                basis[rank] = residuals[j] / np.sqrt(left)
                later = residuals[j + 1 :]
                later -= (later @ basis[rank])[:, None] * basis[rank]
                swept[start + j] = True
                tolerance = min(tolerance, left / variances[j])
                rank += 1
    return swept, tolerance
