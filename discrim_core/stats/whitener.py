"""The inverse of a covariance matrix, with SAS's quasi inverse for a singular one.

A `Whitener` is all that a density knows of its matrix. The dense and diagonal forms are here, and the low-rank one
is in `low_rank`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np

from discrim_core.arrays import Floats, Mask
from discrim_core.native.triangles import inverse_of_upper


@dataclass(frozen=True)
class Whitener(ABC):
    """Stands for a matrix W with W W' = V⁻¹, so that the squared distance of a deviation d is |d W|²."""

    log_determinant: float
    swept: Mask  # (p,) false for a variable that is constant, or that earlier ones explain
    tolerance: float  # the least 1 − partial R² among the swept variables

    @property
    def log_peak(self) -> float:
        """The log of the normal density at its mean."""
        return -(self.log_determinant + len(self.swept) * log(2 * pi)) / 2

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.swept))

    @property
    def is_singular(self) -> bool:
        return not self.swept.all()

    @property
    def dependent(self) -> tuple[int, ...]:
        """The variables that could not be swept."""
        return tuple(np.flatnonzero(~self.swept).tolist())

    @property
    def whitening(self) -> Floats:
        """W itself, (p, p). For wide data use the methods, which never build it."""
        return self.whiten(np.eye(len(self.swept)))

    @abstractmethod
    def whiten(self, deviations: Floats) -> Floats:
        """d W for each row d: (n, p) to (n, p)."""

    @abstractmethod
    def coefficients(self, directions: Floats) -> Floats:
        """W a for each column a, (p, k) to (p, k): linear functions of whitened rows, as functions of the raw ones."""

    def squared_distances(self, deviations: Floats) -> Floats:
        """d V⁻¹ d' for each row d: (n, p) to (n,)."""
        return squared_lengths(self.whiten(deviations))


@dataclass(frozen=True)
class DenseWhitener(Whitener):
    matrix: Floats  # W, (p, p)
    is_triangular: bool

    @classmethod
    def of(cls, covariance: Floats, scale: Floats, singular: float, max_rank: float = np.inf) -> "DenseWhitener":
        """Invert a (p, p) matrix. `scale` holds the variables' standard deviations over the whole sample."""
        scaled = covariance / scale[:, None] / scale
        variances = scaled.diagonal()
        factor, swept = _sweep(scaled, singular, max_rank)
        pivots = factor.diagonal()[swept] ** 2
        is_triangular = len(pivots) == int(np.count_nonzero(variances))
        if is_triangular:
            if len(pivots) < len(swept):  # constants lie along eigenvectors of their own
                constant = np.flatnonzero(~swept)
                factor[constant, constant] = np.sqrt(replaced_eigenvalue(variances[swept], singular))
            spectrum = factor.diagonal() ** 2  # not the eigenvalues, but of the same product
            whitening = inverse_of_upper(factor.T)
        else:
            spectrum, vectors = np.linalg.eigh(scaled)
            nullity = np.count_nonzero(~swept)
            floor = replaced_eigenvalue(spectrum[nullity:], singular)
            spectrum[:nullity] = floor
            spectrum[spectrum <= 0] = floor  # rounding can sink one that the sweep kept
            whitening = vectors / np.sqrt(spectrum)
        return cls(
            log_determinant=float(np.log(spectrum).sum() + 2 * np.log(scale).sum()),
            swept=swept,
            tolerance=float((pivots / variances[swept]).min(initial=1)),
            matrix=np.ascontiguousarray(whitening / scale[:, None]),
            is_triangular=is_triangular,
        )

    @cached_property
    def triangle(self) -> Floats:
        """An upper triangle, (p, p), that gives the same distances as W."""
        if self.is_triangular:
            return self.matrix
        lower = np.flip(np.linalg.qr(self.matrix.T[:, ::-1], mode="r"))
        return np.ascontiguousarray(lower.T)

    @property
    def whitening(self) -> Floats:
        return self.matrix

    def whiten(self, deviations: Floats) -> Floats:
        return deviations @ self.matrix

    def coefficients(self, directions: Floats) -> Floats:
        return self.matrix @ directions


@dataclass(frozen=True)
class DiagonalWhitener(Whitener):
    multipliers: Floats  # the diagonal of W, (p,)

    @classmethod
    def of(cls, variances: Floats, scale: Floats, singular: float) -> "DiagonalWhitener":
        """Invert the matrix that has these (p,) variances and no covariances."""
        spectrum = variances / scale / scale
        swept = spectrum > 0
        spectrum[~swept] = replaced_eigenvalue(spectrum[swept], singular)
        return cls(
            log_determinant=float(np.log(spectrum).sum() + 2 * np.log(scale).sum()),
            swept=swept,
            tolerance=1.0,
            multipliers=1 / np.sqrt(spectrum) / scale,
        )

    @classmethod
    def identity(cls, p: int) -> "DiagonalWhitener":
        return cls(log_determinant=0.0, swept=np.ones(p, dtype=bool), tolerance=1.0, multipliers=np.ones(p))

    def whiten(self, deviations: Floats) -> Floats:
        return deviations * self.multipliers

    def coefficients(self, directions: Floats) -> Floats:
        return self.multipliers[:, None] * directions


def squared_lengths(vectors: Floats) -> Floats:
    """Along the last axis."""
    return np.einsum("...j,...j->...", vectors, vectors)


def replaced_eigenvalue(kept: Floats, singular: float) -> float:
    """What the quasi inverse puts in the place of each of the smallest eigenvalues, given the others."""
    return singular * float(kept.mean()) if len(kept) else singular


def _sweep(matrix: Floats, singular: float, max_rank: float) -> tuple[Floats, Mask]:
    """The Cholesky factor, passing over each variable that those kept before it explain; and which were kept."""
    p = len(matrix)
    factor: Floats
    variances = matrix.diagonal()
    varying = variances > 0
    n_varying = np.count_nonzero(varying)
    if max_rank >= n_varying:
        try:
            # A constant stands in with variance 1, which changes no other column of the factor.
            filled = matrix if n_varying == p else matrix + np.diag(~varying)
            factor = np.asarray(np.linalg.cholesky(filled), np.float64)
            if (factor.diagonal() ** 2 > singular * variances).all():
                return factor, varying
        except np.linalg.LinAlgError:
            pass
    factor = np.zeros((p, p))
    swept = np.zeros(p, dtype=bool)
    rank = 0
    for j in range(p):
        if rank >= max_rank:
            break
        residual = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if variances[j] > 0 and residual[0] > singular * variances[j]:
            factor[j:, j] = residual / np.sqrt(residual[0])
            swept[j] = True
            rank += 1
    return factor, swept
