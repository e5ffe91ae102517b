"""Counts, means and centred cross-products: accumulated from rows, merged, and downdated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen
from discrim_core.native.lanes import AHEAD, fetch_row, tile

NOISE = 1e-10  # a variance that a downdate shrinks below this share of itself is rounding


@dataclass(frozen=True)
class Moments:
    """The moments of several cells (groups, or groups in folds), stacked on the first axis.

    A mean is kept as origin + offset, the offset being what rounding the origin lost. So data far from zero keep
    their precision, and a constant has a variance of exactly 0.
    """

    count: np.ndarray  # Σ freq
    weight_sum: np.ndarray  # Σ freq × weight
    n_rows: np.ndarray  # the rows that have mass, each taken once: they bound the rank
    origin: np.ndarray
    offset: np.ndarray
    sscp: np.ndarray  # Σ freq × weight × (x − mean)(x − mean)'

    @classmethod
    def zeros(cls, cells: int, p: int) -> "Moments":
        shapes = [(cells,)] * 3 + [(cells, p)] * 2 + [(cells, p, p)]
        return cls(*(np.zeros(shape) for shape in shapes))

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, cells: Any) -> "Moments":
        return Moments(*(array[cells] for array in vars(self).values()))

    def __setitem__(self, cells: Any, other: "Moments") -> None:
        for name, array in vars(self).items():
            array[cells] = getattr(other, name)

    @classmethod
    def of_matrices(cls, count: Floats, weight_sum: Floats, means: Floats, sscp: Floats) -> "Moments":
        """From figures that were worked out elsewhere: (g,), (g,), (g, p) and (g, p, p)."""
        return cls(count, weight_sum, count, means, np.zeros_like(means), sscp)

    @property
    def rows(self) -> Floats:
        return self.n_rows

    @property
    def has_group_matrices(self) -> bool:
        return True

    def squares(self) -> Floats:
        return np.einsum("tjj->tj", self.sscp)

    def group_sscp(self, group: int) -> Floats:
        return self.sscp[group]

    def pooled_sscp(self) -> Floats:
        return self.sscp.sum(axis=0)

    def subset(self, variables: Integers) -> "Moments":
        """The moments of these variables alone."""
        sscp = self.sscp[:, variables][:, :, variables]
        origin = self.origin.take(variables, axis=1)
        offset = self.offset.take(variables, axis=1)
        return Moments(self.count, self.weight_sum, self.n_rows, origin, offset, np.ascontiguousarray(sscp))

    def regrouped(self, places: Integers, g: int) -> "Moments":
        """The same moments among g groups: group t becomes group places[t], and the others are empty."""
        moments = Moments.zeros(g, self.origin.shape[1])
        moments[places] = self
        return moments

    @property
    def mean(self) -> np.ndarray:
        return self.origin + self.offset

    def means_from(self, point: np.ndarray) -> np.ndarray:
        return (self.origin - point) + self.offset

    def __add__(self, other: "Moments") -> "Moments":
        """Merge cell with cell, by Chan, Golub and LeVeque's formula."""
        weight_sum = self.weight_sum + other.weight_sum
        share = np.divide(other.weight_sum, weight_sum, out=np.zeros_like(weight_sum), where=weight_sum > 0)
        empty = (self.weight_sum == 0)[:, None]
        origin, offset = np.where(empty, other.origin, self.origin), np.where(empty, other.offset, self.offset)
        step = (other.means_from(origin) - offset) * (other.weight_sum > 0)[:, None]
        scaled = step * np.sqrt(self.weight_sum * share)[:, None]
        sscp = scaled[:, :, None] * scaled[:, None, :]
        sscp += self.sscp
        sscp += other.sscp
        offset = offset + step * share[:, None]
        rounded = origin + offset
        offset += origin - rounded
        return Moments(self.count + other.count, weight_sum, self.n_rows + other.n_rows, rounded, offset, sscp)

    def accumulate(self, x: np.ndarray, cell: np.ndarray, freq: np.ndarray, weight: np.ndarray) -> None:
        """Add each row to its cell, in place. Rows of cell -1 are passed over."""
        _accumulate(frozen(x), frozen(cell), frozen(freq), frozen(weight), *vars(self).values())


def downdated(sscp: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Cross-products less step step', with what is only rounding noise set to zero."""
    less = sscp - np.outer(step, step)
    real = np.diag(less) > NOISE * np.diag(sscp)
    return less * np.outer(real, real)


def without_each(folds: list[Moments]) -> list[Moments]:
    """For each fold, the merge of all the others. Subtracting it from the total would lose an exact zero."""
    before = after = Moments.zeros(*folds[0].origin.shape)
    others = []
    for fold in folds:
        others.append(before)
        before = before + fold
    for f in reversed(range(len(folds))):
        others[f] = others[f] + after
        after = after + folds[f]
    return others


@compiled(fastmath=("contract",))
def _accumulate(
    x: np.ndarray,
    cell: np.ndarray,
    freq: np.ndarray,
    weight: np.ndarray,
    count: np.ndarray,
    weight_sum: np.ndarray,
    rows: np.ndarray,
    origin: np.ndarray,
    offset: np.ndarray,
    sscp: np.ndarray,
) -> None:
    n, p = x.shape
    height = 128 if p <= 64 else 512  # a tile stays in the cache, yet outweighs the p² steps of merging it

    # List the rows of each cell together.
    starts = np.zeros(len(count) + 1, np.int64)
    for i in range(n):
        if cell[i] >= 0:
            count[cell[i]] += freq[i]
            starts[cell[i] + 1] += weight[i] > 0
    starts = np.cumsum(starts)
    order, filled = np.empty(n, np.int64), starts.copy()
    for i in range(n):
        if cell[i] >= 0 and weight[i] > 0:
            order[filled[cell[i]]] = i
            filled[cell[i]] += 1

    block, product, mean = tile(height + 1, p), tile(p, p), np.empty(p)
    for c in range(len(count)):
        for start in range(starts[c], starts[c + 1], height):
            members = order[start : min(start + height, starts[c + 1])]
            m, first, tile_mass = len(members), x[members[0]], 0.0

            # Measured from one of its own values, a constant is exactly 0.
            mean[:] = 0
            for a in range(m):
                fetch_row(x, order[min(start + a + AHEAD, starts[-1] - 1)])
                i = members[a]
                w = freq[i] * weight[i]
                tile_mass += w
                for j in range(p):
                    deviation = x[i, j] - first[j]
                    block[a, j] = deviation
                    mean[j] += w * deviation
            mean /= tile_mass
            for a in range(m):
                root = np.sqrt(freq[members[a]] * weight[members[a]])
                for j in range(p):
                    block[a, j] = (block[a, j] - mean[j]) * root

            # One more row carries the step between the cell's mean and the tile's, so one product does the merge.
            share = tile_mass / (weight_sum[c] + tile_mass)
            root = np.sqrt(weight_sum[c] * share)
            for j in range(p):
                if weight_sum[c] == 0:
                    origin[c, j] = first[j]
                step = (first[j] - origin[c, j]) + (mean[j] - offset[c, j])
                block[m, j] = step * root
                moved = offset[c, j] + step * share
                rounded = origin[c, j] + moved
                offset[c, j] = moved + (origin[c, j] - rounded)
                origin[c, j] = rounded
            np.dot(block[: m + 1].T, block[: m + 1], product)
            for j in range(p):
                for k in range(p):
                    sscp[c, j, k] += product[j, k]
            weight_sum[c] += tile_mass
            rows[c] += m
