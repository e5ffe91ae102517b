"""Where EM starts: k-means++ and a few steps of k-means, on a sample of one group's rows.

Rows are drawn by a hash of their values. So the sample is the same in any order or chunks, and with `freq` as with
repeated rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.stats.whitener import squared_lengths

SEED = 0
SAMPLED = 50  # distinct rows, for each subclass
LEAST_ROWS = 10  # of a group, for each of its subclasses
STEPS = 5  # of k-means
TIE = 1e-9  # distances that differ by less than this share are equal, so that rounding chooses nothing


def row_keys(x: Floats) -> Integers:
    """A hash of each of (n, p) rows, as uint64."""
    values = x + 0.0  # which turns −0 into 0
    np.copyto(values, np.nan, where=np.isnan(values))  # of which there are many spellings
    bits = values.view(np.uint64)
    bits ^= bits >> np.uint64(32)
    keys = bits @ (np.random.default_rng(SEED).integers(2**64, size=x.shape[1], dtype=np.uint64) | np.uint64(1))
    keys ^= keys >> np.uint64(29)
    keys *= np.uint64(0xBF58476D1CE4E5B9)
    return keys ^ (keys >> np.uint64(32))


@dataclass(frozen=True)
class Sample:
    """The m distinct rows of least key. Samples of parts merge into the very sample of the whole."""

    keys: Integers  # (m,) in order
    x: Floats  # (m, p)
    mass: Floats  # (m,) Σ freq × weight, over the row's copies
    size: int  # the most that m may be

    @classmethod
    def of(cls, keys: Integers, x: Floats, mass: Floats, index: Integers, size: int) -> "Sample":
        """From the rows at `index`, which are not none."""
        own = keys[index]
        ordered = np.sort(own)
        distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])][:size]
        index = index[own <= distinct[-1]]
        _, first, place = np.unique(keys[index], return_index=True, return_inverse=True)
        return cls(distinct, x[index[first]], np.bincount(place, mass[index]).astype(float), size)

    @classmethod
    def merge(cls, parts: Sequence["Sample"], size: int) -> "Sample":
        keys = np.concatenate([part.keys for part in parts])
        x = np.concatenate([part.x for part in parts])
        mass = np.concatenate([part.mass for part in parts])
        return cls.of(keys, x, mass, np.arange(len(keys)), size)

    def __add__(self, other: "Sample") -> "Sample":
        return Sample.merge([self, other], self.size)


def n_subclasses(asked: int, count: float) -> int:
    """For a group of so many rows."""
    return max(1, min(asked, int(count * (1 + 1e-12) / LEAST_ROWS)))


def centres(x: Floats, mass: Floats, k: int, unit: Floats) -> Floats:
    """Up to k centres of (m, p) rows, with distances in the (p,) `unit`. Too few distinct rows give fewer."""
    order = np.lexsort(x.T[::-1])  # unlike the keys' order, this one is the same in any units
    anchor = x[order[0]]  # measured from one of its own values, a constant is exactly 0
    points = (x[order] - anchor) / unit
    mass = mass[order]
    found = _spread_out(points, mass, k)
    for _ in range(STEPS):
        squared = _squared_distances(points, found)
        nearest = np.argmax(squared <= squared.min(axis=1, keepdims=True) * (1 + TIE) + TIE, axis=1)
        members = (nearest == np.arange(len(found))[:, None]) * mass  # (k, m)
        members = members[members.any(axis=1)]
        found = members @ points / members.sum(axis=1, keepdims=True)
    return anchor + found * unit


def _spread_out(points: Floats, mass: Floats, k: int) -> Floats:
    """Arthur and Vassilvitskii's (2007) k-means++, which here takes the best of a few draws for each centre."""
    draws = np.random.default_rng(SEED).random((k, 2 + int(np.log(k))))
    chosen = [int(_drawn(mass, draws[0, :1])[0])]
    nearest = _squared_distances(points, points[chosen])[:, 0]
    for uniforms in draws[1:]:
        nearest[nearest < TIE] = 0
        if not nearest.any():
            break
        trials = _drawn(mass * nearest, uniforms)
        with_each = np.minimum(_squared_distances(points, points[trials]), nearest[:, None])
        costs = mass @ with_each
        best = int(np.argmax(costs <= costs.min() * (1 + TIE) + TIE))
        chosen.append(int(trials[best]))
        nearest = with_each[:, best]
    return points[chosen]


def _drawn(weights: Floats, uniforms: Floats) -> Integers:
    cumulative = weights.cumsum()
    return cumulative.searchsorted(uniforms * cumulative[-1], side="right")


def _squared_distances(points: Floats, others: Floats) -> Floats:
    """(m, k), from the differences themselves."""
    return squared_lengths(points[:, None] - others)
