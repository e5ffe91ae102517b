"""EM's two steps. The E step shares a row among its own group's k subclasses, and the M step sums their moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.lanes import LANES
from discrim_core.native.mixture_loops import LEAST_SHARE, add_shared_rows
from discrim_core.stats.decision import likeliest
from discrim_core.stats.linear_forms import CentredFunction
from discrim_core.stats.means import rounded
from discrim_core.stats.moments import MatrixMoments, without_noise
from discrim_core.stats.quadratic_forms import QuadraticForms
from discrim_core.stats.rule_covariance import Recipe
from discrim_core.stats.whitener import DiagonalWhitener, Whitener

from .parameters import Subclasses

MOST_NARROW = 96  # variables; with more, BLAS is quicker than our loop
EMPTY = 1e-8  # a subclass with less than this share of its group is dropped
SHARPNESS = 1e3  # at the start, deviations count so many times, so that only a row on a boundary is shared


@dataclass(frozen=True)
class Sharing:
    """The E step, for one group."""

    means: Floats  # (k, p)
    shares: Floats  # (k,)
    log_densities: Callable[[Floats], Floats]  # (n, p) to (n, k), less any term that the subclasses have in common

    @classmethod
    def by_nearest(cls, centres: Floats, unit: Floats) -> "Sharing":
        """Each row goes to the nearest of (k, p) centres, with distances in the (p,) `unit`."""
        whitener = DiagonalWhitener.of((unit / SHARPNESS) ** 2, unit, singular=1.0)
        return cls._linear(centres, np.ones(len(centres)), whitener)

    @classmethod
    def by_likelihood(cls, subclasses: Subclasses, recipe: Recipe, singular: float) -> list["Sharing | None"]:
        """For each group; None for one that is absent."""
        covariance = subclasses.covariance(recipe, singular)
        means = subclasses.moments.mean
        shares = subclasses.shares
        sharings: list[Sharing | None] = []
        for start, stop in pairwise(subclasses.starts.tolist()):
            own = slice(start, stop)
            whiteners = [covariance.whitener(k) for k in range(start, stop)]
            if not whiteners:
                sharings.append(None)
            elif covariance.pooled:
                sharings.append(cls._linear(means[own], shares[own], whiteners[0]))
            else:
                forms = QuadraticForms(subclasses.moments.origin[own], subclasses.moments.offset[own], whiteners)
                peaks = np.array([whitener.log_peak for whitener in whiteners])
                sharings.append(cls(means[own], shares[own], partial(forms.at, peaks=peaks)))
        return sharings

    @classmethod
    def _linear(cls, means: Floats, shares: Floats, whitener: Whitener) -> "Sharing":
        centre = means[shares.argmax()]
        return cls(means, shares, CentredFunction.of(centre, means - centre, whitener).at)

    def of_rows(self, x: Floats) -> Floats:
        """Each of (n, p) rows' shares, (n, k)."""
        return likeliest(self.log_densities(x), self.shares).posterior


@dataclass(frozen=True)
class SubclassSums:
    """The M step, for one group. Sums are of deviations from the last step's means, so they keep their digits."""

    origins: Floats  # (k, p)
    count: Floats  # (k,) Σ share × freq
    weight_sum: Floats  # (k,) Σ share × freq × weight, which also weights the next two
    deviations: Floats  # (k, P), where P is p made up to whole lanes
    products: Floats  # (k, P, P). Only the upper triangles are kept up to date

    @classmethod
    def about(cls, origins: Floats) -> "SubclassSums":
        k, p = origins.shape
        width = padded_width(p)
        return cls(origins, np.zeros(k), np.zeros(k), np.zeros((k, width)), np.zeros((k, width, width)))

    def add(self, x: Floats, shares: Floats, freq: Floats, weight: Floats) -> None:
        """Add (n, p) rows by their (n, k) shares. A row whose freq is 0 is passed over."""
        n, p = x.shape
        if p <= MOST_NARROW and is_large(n, p):
            given = map(frozen, (x, shares, freq, weight, self.origins))
            products = self.products.reshape(-1, self.products.shape[2])
            add_shared_rows(*given, self.count, self.weight_sum, self.deviations, products)
            return
        for k, origin in enumerate(self.origins):
            index = np.flatnonzero((shares[:, k] > LEAST_SHARE) & (freq > 0))
            counted = shares[index, k] * freq[index]
            weights = counted * weight[index]
            deviations = x[index] - origin
            self.count[k] += counted.sum()
            self.weight_sum[k] += weights.sum()
            self.deviations[k, :p] += weights @ deviations
            deviations *= np.sqrt(weights)[:, None]
            self.products[k, :p, :p] += deviations.T @ deviations

    def __add__(self, other: "SubclassSums") -> "SubclassSums":
        return SubclassSums(
            self.origins,
            self.count + other.count,
            self.weight_sum + other.weight_sum,
            self.deviations + other.deviations,
            self.products + other.products,
        )

    def moments(self) -> MatrixMoments:
        """Of the subclasses that have not emptied."""
        p = self.origins.shape[1]
        kept = (self.count > EMPTY * self.count.sum()) & (self.weight_sum > EMPTY * self.weight_sum.sum())
        count, weight_sum = self.count[kept], self.weight_sum[kept]
        moves = self.deviations[kept, :p] / weight_sum[:, None]
        upper = self.products[kept, :p, :p]
        about_origins = np.triu(upper) + np.triu(upper, 1).mT
        sscp = about_origins - weight_sum[:, None, None] * moves[:, :, None] * moves[:, None, :]
        varies = without_noise(_diagonals(sscp), _diagonals(about_origins)) > 0
        sscp *= varies[:, :, None] & varies[:, None, :]
        return MatrixMoments(count, weight_sum, count, *rounded(self.origins[kept], moves), sscp)


def subclasses_of(sums: Sequence[SubclassSums | None], pooled: bool) -> Subclasses:
    """From each group's sums; None for one that is absent. If `pooled`, only the sum of their matrices is kept."""
    parts = [each.moments() if each else None for each in sums]
    sizes: Integers = np.array([len(part) if part else 0 for part in parts])
    arrays = zip(*((*part.arrays(), part.sscp) for part in parts if part), strict=True)
    moments = MatrixMoments(*map(np.concatenate, arrays))
    return Subclasses(sizes, moments.as_pooled() if pooled else moments)


def padded_width(p: int) -> int:
    return p + -p % LANES


def _diagonals(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=1, axis2=2)
