"""Covariance matrices, with SAS's quasi inverse for the singular ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .moments import Moments


@dataclass(frozen=True)
class Whitener:
    whitening: np.ndarray  # W, such that the squared distance is |(x − m) W|²
    log_determinant: float
    dependent: tuple[int, ...] = ()  # the variables that could not be swept
    tolerance: float = 1.0  # the least 1 − partial R² among those that could

    @property
    def rank(self) -> int:
        return len(self.whitening) - len(self.dependent)

    @classmethod
    def of(cls, matrix: np.ndarray, scale: np.ndarray, singular: float, max_rank: float = np.inf) -> "Whitener":
        """Invert a matrix. `scale` holds the variables' standard deviations over the whole sample."""
        scaled = matrix / scale[:, None] / scale
        factor, swept = _sweep(scaled, singular, max_rank)
        pivots = np.diag(factor)[swept] ** 2
        if swept.all():
            whitening, spectrum = np.triu(np.linalg.inv(factor.T)), pivots
        else:
            nullity = int((~swept).sum())
            spectrum, vectors = np.linalg.eigh(scaled)
            floor = singular * (spectrum[nullity:].mean() if swept.any() else 1)
            spectrum[:nullity] = floor
            spectrum[spectrum <= 0] = floor  # rounding can sink one that the sweep kept
            whitening = vectors / np.sqrt(spectrum)
        return cls(
            whitening=np.ascontiguousarray(whitening / scale[:, None]),
            log_determinant=float(np.log(spectrum).sum() + 2 * np.log(scale).sum()),
            dependent=tuple(np.flatnonzero(~swept).tolist()),
            tolerance=float(np.min(pivots / np.diag(scaled)[swept], initial=1)),
        )


def _sweep(matrix: np.ndarray, singular: float, max_rank: float) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor, passing over each variable that those kept before it explain; and which were kept."""
    p, variance = len(matrix), np.diag(matrix)
    if max_rank >= p:
        try:
            factor = np.linalg.cholesky(matrix)
            if (np.diag(factor) ** 2 > singular * variance).all():
                return factor, np.ones(p, dtype=bool)
        except np.linalg.LinAlgError:
            pass
    factor, swept, rank = np.zeros((p, p)), np.zeros(p, dtype=bool), 0
    for j in range(p):
        if rank >= max_rank:
            break
        residual = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if variance[j] > 0 and residual[0] > singular * variance[j]:
            factor[j:, j], swept[j], rank = residual / np.sqrt(residual[0]), True, rank + 1
    return factor, swept


def per_df(sscp: np.ndarray, df: float) -> np.ndarray:
    """Cross-products as covariances; zero where no degrees of freedom are left."""
    return sscp / df if df > 0 else np.zeros_like(sscp)


def scale_from(total_squares: np.ndarray, count: float) -> np.ndarray:
    deviation = np.sqrt(per_df(total_squares, count - 1))
    return np.where(deviation > 0, deviation, 1.0)


class GroupStatistics:
    """What the groups' moments give: means, and covariances that are each inverted once, when first asked for."""

    def __init__(self, moments: Moments, singular: float) -> None:
        self.moments, self.singular = moments, singular
        self.g, self.p = moments.origin.shape
        self.present = moments.weight_sum > 0  # a training part may lack a group
        self.count = float(moments.count[self.present].sum())
        self.df = self.count - int(self.present.sum())
        self.max_rank = float(moments.rows.sum() - self.present.sum())
        self._inverted: dict[tuple[int | None, str], Whitener] = {}

        # `centre` is a float near the grand mean, and `deviations` are the group means less the exact grand mean.
        shares = moments.weight_sum / (moments.weight_sum.sum() or 1)
        anchor = moments.origin[np.argmax(shares)]
        self.centre = anchor + shares @ moments.means_from(anchor)
        self.centre_error = shares @ moments.means_from(self.centre)
        self.deviations = (moments.means_from(self.centre) - self.centre_error) * self.present[:, None]

    @cached_property
    def within_sscp(self) -> np.ndarray:
        return self.moments.sscp.sum(axis=0)

    @cached_property
    def between_squares(self) -> np.ndarray:
        return self.moments.weight_sum @ self.deviations**2

    @cached_property
    def total_squares(self) -> np.ndarray:
        return np.diag(self.within_sscp) + self.between_squares

    @cached_property
    def scale(self) -> np.ndarray:
        return scale_from(self.total_squares, self.count)

    def matrix(self, group: int | None = None) -> np.ndarray:
        """A group's covariance matrix, or the pooled one."""
        if group is None:
            return per_df(self.within_sscp, self.df)
        return per_df(self.moments.sscp[group], self.moments.count[group] - 1)

    def distances(self, whiteners: list[Whitener]) -> np.ndarray:
        """Squared, from the row's group mean to the column's group, by that group's matrix."""
        moments, squared = self.moments, np.empty((self.g, self.g))
        for t, whitener in enumerate(whiteners):
            z = (moments.means_from(moments.origin[t]) - moments.offset[t]) @ whitener.whitening
            squared[:, t] = np.einsum("ij,ij->i", z, z)
        return squared

    def whitener(self, group: int | None = None, metric: str = "full") -> Whitener:
        key = (None if metric == "identity" else group, metric)
        if key not in self._inverted:
            if metric == "identity":
                inverted = Whitener(np.eye(self.p), 0.0)
            elif metric == "diagonal":
                inverted = Whitener.of(np.diag(np.diag(self.matrix(group))), self.scale, self.singular)
            else:
                max_rank = self.max_rank if group is None else self.moments.rows[group] - 1
                inverted = Whitener.of(self.matrix(group), self.scale, self.singular, max_rank)
            self._inverted[key] = inverted
        return self._inverted[key]
