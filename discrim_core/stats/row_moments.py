"""Moments kept as the rows themselves, which are the smaller form where variables outnumber rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from discrim_core.arrays import Floats, Integers

from .means import Means, TrainingRow, rounded
from .moments import Moments


@dataclass(frozen=True)
class GroupRows:
    """Some rows of one group. Folds and merges share these, so the rows are held once."""

    group: int
    x: Floats  # (m, p)
    freq: Floats  # (m,)
    weight: Floats  # (m,)

    def __len__(self) -> int:
        return len(self.x)

    def kept(self, index: Integers) -> "GroupRows":
        return GroupRows(self.group, self.x[index], self.freq[index], self.weight[index])


@dataclass(frozen=True)
class RowMoments(Moments):
    blocks: tuple[GroupRows, ...]  # the rows that have weight
    stands_for_matrices: bool = False  # outputs get the matrices, made as they are written, and not the rows

    @classmethod
    def of(cls, blocks: Iterable[GroupRows], g: int, p: int, stands_for_matrices: bool = False) -> "RowMoments":
        means = Means.of_nothing(g, p)
        held = []
        for block in blocks:
            t = block.group
            weighty = block if block.weight.all() else block.kept(np.flatnonzero(block.weight))
            if len(weighty) and means.n_rows[t]:
                place = slice(t, t + 1)
                merged, _ = means.means_at(place).merged_means(_means_of(weighty))
                means.put_means(place, merged)
            elif len(weighty):
                _set_mean(means, t, weighty)
            if len(weighty):
                held.append(weighty)
            if weighty is not block:
                means.count[t] += block.freq[block.weight == 0].sum()
        return cls(*means.arrays(), tuple(held), stands_for_matrices)

    def _blocks_of(self, group: int | None) -> list[GroupRows]:
        return [block for block in self.blocks if group is None or block.group == group]

    def _centre(self, block: GroupRows, out: Floats) -> Floats:
        np.subtract(block.x, self.origin[block.group], out=out)
        out -= self.offset[block.group]
        weights = block.freq * block.weight
        if (weights != 1).any():
            out *= np.sqrt(weights)[:, None]
        return out

    def centred(self, group: int | None = None) -> Floats:
        """The (k, p) matrix F for which F'F is a group's cross-products, or the pooled ones. It is made anew."""
        blocks = self._blocks_of(group)
        centred = np.empty((sum(map(len, blocks)), self.p))
        start = 0
        for block in blocks:
            self._centre(block, centred[start : start + len(block)])
            start += len(block)
        return centred

    def groups_of_rows(self, group: int | None = None) -> Integers:
        """The group of each row of `centred`, (k,)."""
        blocks = self._blocks_of(group)
        groups = np.array([block.group for block in blocks], dtype=int)
        return groups.repeat([len(block) for block in blocks])

    def squares(self) -> Floats:
        squares = np.zeros(self.origin.shape)
        for block in self.blocks:
            centred = self._centre(block, np.empty(block.x.shape))
            squares[block.group] += np.einsum("ij,ij->j", centred, centred)
        return squares

    def group_sscp(self, group: int) -> Floats:
        centred = self.centred(group)
        return centred.T @ centred

    def pooled_sscp(self) -> Floats:
        centred = self.centred()
        return centred.T @ centred

    def subset(self, variables: Integers) -> Moments:
        """Few variables make matrices again the smaller form, and those do not give the rows away."""
        blocks = tuple(replace(block, x=block.x.take(variables, axis=1)) for block in self.blocks)
        moments = self._with(self.means_of_variables(variables), blocks)
        return moments.as_matrices() if len(self) * len(variables) <= self.n_rows.sum() else moments

    def regrouped(self, places: Integers, g: int) -> "RowMoments":
        blocks = tuple(replace(block, group=int(places[block.group])) for block in self.blocks)
        return self._with(self.means_among(places, g), blocks)

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, RowMoments):
            return super().__add__(other)
        means, _ = self.merged_means(other)
        stands_for_matrices = self.stands_for_matrices and other.stands_for_matrices
        return RowMoments(*means.arrays(), self.blocks + other.blocks, stands_for_matrices)

    def without_row(self, row: TrainingRow) -> "RowMoments":
        """The group's mean is worked out anew from its other rows, so nothing is left to rounding."""
        t = row.group
        own = self._blocks_of(t)
        if row.weight > 0:
            own = _without(own, row)
        fresh = RowMoments.of([replace(block, group=0) for block in own], 1, self.p)
        means = Means(*(array.copy() for array in self.arrays()))
        means.put_means(slice(t, t + 1), fresh)
        means.count[t] = self.count[t] - row.copies
        others = [block for block in self.blocks if block.group != t]
        return self._with(means, (*others, *(block for block in own if len(block))))

    def _with(self, means: Means, blocks: tuple[GroupRows, ...]) -> "RowMoments":
        return RowMoments(*means.arrays(), blocks, self.stands_for_matrices)


def _set_mean(means: Means, t: int, block: GroupRows) -> None:
    """Give a group that has no weight yet these rows, which all have some."""
    weights = block.freq * block.weight
    weight_sum = weights.sum()
    anchor = block.x[weights.argmax()]  # measured from one of its own values, a constant is exactly 0
    means.origin[t], means.offset[t] = rounded(anchor, weights @ (block.x - anchor) / weight_sum)
    means.count[t] += block.freq.sum()
    means.weight_sum[t] = weight_sum
    means.n_rows[t] = len(block)


def _means_of(block: GroupRows) -> Means:
    means = Means.of_nothing(1, block.x.shape[1])
    _set_mean(means, 0, block)
    return means


def _without(blocks: list[GroupRows], row: TrainingRow) -> list[GroupRows]:
    """Equal rows stand for one another, so any one that equals the row will do."""
    for b, block in enumerate(blocks):
        alike = (block.freq == row.freq) & (block.weight == row.weight) & (block.x[:, 0] == row.x[0])
        for i in np.flatnonzero(alike):
            if np.array_equal(block.x[i], row.x):
                freq = block.freq.copy()
                freq[i] -= row.copies
                fewer = replace(block, freq=freq).kept(np.flatnonzero(freq))
                return [*blocks[:b], fewer, *blocks[b + 1 :]]
    raise LookupError("the row to leave out is none of the training rows")
