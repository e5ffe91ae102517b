"""Moments whose cross-products are formed only if something asks for them, from training rows that are kept anyway.

A kernel or neighbour rule with the identity or the diagonal metric needs means and variances alone. With many
variables, those cost a small part of what the matrices would.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import expect, frozen
from discrim_core.native.moment_loops import TILE_ROWS, centre_wide_rows, rows_by_cell

from .accumulator import Accumulator, Form
from .means import Means, TrainingRow
from .moments import MatrixMoments, Moments
from .rows import Rows

Blocks = Callable[[], Iterable[Rows]]


@dataclass(frozen=True)
class GroupSquares:
    """The groups' means, and their sums of squares about those."""

    means: Means
    squares: Floats  # (g, p)

    @classmethod
    def of(cls, blocks: Sequence[Rows], g: int) -> "GroupSquares":
        p = blocks[0].x.shape[1]
        expect(sum(map(len, blocks)), p)
        means = Means.of_nothing(g, p)
        count, *sums = means.arrays()
        squares = np.zeros((g, p))
        centred = np.empty((TILE_ROWS, p))
        for rows in blocks:
            x, group, freq, weight = frozen(rows.x), frozen(rows.group), frozen(rows.freq), frozen(rows.weight)
            order = rows_by_cell(group, np.arange(g), freq, weight, count)
            for first in range(0, len(order), TILE_ROWS):
                centre_wide_rows(x, group, order[first : first + TILE_ROWS], freq, weight, *sums, squares, centred)
        return cls(means, squares)

    def __add__(self, other: "GroupSquares") -> "GroupSquares":
        means, steps = self.means.merged_means(other.means)
        return GroupSquares(means, self.squares + other.squares + steps**2)


@dataclass
class RowsAtHand:
    """Where the rows are now. A fit reads them in the caller's array, and then keeps a copy of its own."""

    blocks: Blocks


@dataclass(frozen=True)
class DeferredMoments(Moments):
    group_squares: Floats  # (g, p)
    rows: RowsAtHand

    @classmethod
    def of(cls, sums: GroupSquares, blocks: Blocks) -> "DeferredMoments":
        return cls(*sums.means.arrays(), sums.squares, RowsAtHand(blocks))

    @cached_property
    def _matrices(self) -> MatrixMoments:
        g = len(self)
        sums = Accumulator.of(self.p, Form.MATRICES)
        sums.extend([0] * g)
        for rows in self.rows.blocks():
            sums.add(rows.x, rows.group, rows.freq, rows.weight)
        return MatrixMoments(*self.arrays(), sums.moments(np.arange(g), np.arange(g), g).as_matrices().sscp)

    def squares(self) -> Floats:
        return self.group_squares

    def as_matrices(self) -> MatrixMoments:
        return self._matrices

    def group_sscp(self, group: int) -> Floats:
        return self._matrices.group_sscp(group)

    def pooled_sscp(self) -> Floats:
        return self._matrices.pooled_sscp()

    def subset(self, variables: Integers) -> Moments:
        return self._matrices.subset(variables)

    def regrouped(self, places: Integers, g: int) -> Moments:
        return self._matrices.regrouped(places, g)

    def of_groups(self, groups: Integers) -> Moments:
        return self._matrices.of_groups(groups)

    def without_row(self, row: TrainingRow) -> Moments:
        return self._matrices.without_row(row)


def follow_rows(moments: Moments, blocks: Blocks) -> None:
    """Tell moments that may yet need their rows where those are kept from now on."""
    if isinstance(moments, DeferredMoments):
        moments.rows.blocks = blocks
