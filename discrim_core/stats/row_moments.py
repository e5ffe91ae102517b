"""Moments kept as the rows themselves, which are the smaller form where variables outnumber rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers

from .means import Means, TrainingRow, rounded
from .moments import Moments

SMALL_MATRICES = 2**20  # numbers, in all the groups' together


@dataclass(frozen=True)
class GroupRows:
    """Some rows of one group. Folds and merges share these, so the rows are held once."""

    group: int
    x: Floats  # (m, p)
    freq: Floats  # (m,)
    weight: Floats  # (m,)

    def __len__(self) -> int:
        return len(self.x)

    @staticmethod
    def joined(group: int, blocks: Sequence["GroupRows"]) -> "GroupRows":
        if len(blocks) == 1:
            return replace(blocks[0], group=group)
        x = np.concatenate([block.x for block in blocks])
        freq = np.concatenate([block.freq for block in blocks])
        weight = np.concatenate([block.weight for block in blocks])
        return GroupRows(group, x, freq, weight)

    def with_weight(self) -> "GroupRows":
        """Those of the rows that have a part in the mean."""
        kept = self.freq * self.weight > 0
        return self if kept.all() else GroupRows(self.group, self.x[kept], self.freq[kept], self.weight[kept])


@dataclass(frozen=True)
class RowMoments(Moments):
    blocks: tuple[GroupRows, ...]  # the rows that have weight
    stands_for_matrices: bool = False  # outputs get the matrices, made as they are written, and not the rows

    @classmethod
    def of(cls, blocks: Iterable[GroupRows], g: int, p: int, stands_for_matrices: bool = False) -> "RowMoments":
        """From at most one block for each group."""
        means = Means.of_nothing(g, p)
        held = []
        for block in blocks:
            means.count[block.group] = block.freq.sum()
            weighty = block.with_weight()
            if len(weighty):
                _set_mean(means, weighty)
                held.append(weighty)
        return cls(*means.arrays(), tuple(held), stands_for_matrices)

    @cached_property
    def _blocks_by_group(self) -> list[list[GroupRows]]:
        blocks: list[list[GroupRows]] = [[] for _ in range(len(self))]
        for block in self.blocks:
            blocks[block.group].append(block)
        return blocks

    def _blocks_of(self, group: int | None) -> Sequence[GroupRows]:
        return self.blocks if group is None else self._blocks_by_group[group]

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
        """Few variables go back to matrices, so that a saved model does not give the rows away."""
        blocks = tuple(replace(block, x=block.x.take(variables, axis=1)) for block in self.blocks)
        moments = self._with(self.means_of_variables(variables), blocks)
        n_rows = self.n_rows.sum()
        k = len(variables)
        is_small = len(self) * k * k <= max(n_rows * k, SMALL_MATRICES)
        return moments.as_matrices() if k <= n_rows and is_small else moments

    def regrouped(self, places: Integers, g: int) -> "RowMoments":
        blocks = tuple(replace(block, group=int(places[block.group])) for block in self.blocks)
        return self._with(self.means_among(places, g), blocks)

    def of_groups(self, groups: Integers) -> "RowMoments":
        blocks = tuple(replace(block, group=int(np.searchsorted(groups, block.group))) for block in self.blocks)
        return self._with(self.means_at(groups), blocks)

    def __add__(self, other: Moments) -> Moments:
        if not isinstance(other, RowMoments):
            return super().__add__(other)
        means, _ = self.merged_means(other)
        stands_for_matrices = self.stands_for_matrices and other.stands_for_matrices
        return RowMoments(*means.arrays(), self.blocks + other.blocks, stands_for_matrices)

    def without_row(self, row: TrainingRow) -> "RowMoments":
        """The group's mean is worked out anew from its other rows, so nothing is left to rounding."""
        means = Means(*(array.copy() for array in self.arrays()))
        means.count[row.group] -= row.copies
        if not row.weight > 0:
            return self._with(means, self.blocks)
        others = tuple(block for block in self.blocks if block.group != row.group)
        rest = _without(GroupRows.joined(row.group, self._blocks_of(row.group)), row)
        if not len(rest):
            means.weight_sum[row.group] = 0
            means.n_rows[row.group] = 0
            return self._with(means, others)
        _set_mean(means, rest)
        return self._with(means, (*others, rest))

    def _with(self, means: Means, blocks: tuple[GroupRows, ...]) -> "RowMoments":
        return RowMoments(*means.arrays(), blocks, self.stands_for_matrices)


def _set_mean(means: Means, block: GroupRows) -> None:
    """Make these rows, which all have weight, the only ones of their group's mean."""
    t = block.group
    weights = block.freq * block.weight
    weight_sum = weights.sum()
    anchor = block.x[weights.argmax()]  # measured from one of its own values, a constant is exactly 0
    means.origin[t], means.offset[t] = rounded(anchor, weights @ (block.x - anchor) / weight_sum)
    means.weight_sum[t] = weight_sum
    means.n_rows[t] = len(block)


def _without(block: GroupRows, row: TrainingRow) -> GroupRows:
    """Equal rows stand for one another, so any one that equals the row will do."""
    alike = (block.freq == row.freq) & (block.weight == row.weight) & (block.x[:, 0] == row.x[0])
    for i in np.flatnonzero(alike):
        if np.array_equal(block.x[i], row.x):
            freq = block.freq.copy()
            freq[i] -= row.copies
            return replace(block, freq=freq).with_weight()
    raise LookupError("the row to leave out is none of the training rows")
