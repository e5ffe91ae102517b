"""Moments in the making: rows are added to cells in place, and other accumulators are absorbed.

A cell is the rows of one group in one part of the sample, such as a fold.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from typing import Self

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen, is_large
from discrim_core.native.moment_loops import add_narrow_rows, centre_wide_rows, rows_by_cell
from discrim_core.native.triangles import add_upper_product, mirror_upper

from .means import Means
from .moments import MatrixMoments, Moments, PooledMoments
from .row_moments import GroupRows, RowMoments
from .rows import split

MOST_NARROW = 64  # variables; with more, BLAS's symmetric product beats a tile's general one
SLAB_ROWS = 512  # that go to BLAS at a time
BATCH_NUMBERS = 2**17  # in the temporaries of a merge


class Form(Enum):
    """What is kept of the cross-products."""

    MATRICES = auto()  # a matrix for each group
    POOLED = auto()  # one matrix, and each group's sums of squares
    ROWS = auto()  # the rows themselves
    ROWS_FOR_MATRICES = auto()  # the rows, while the outputs still get a matrix for each group
    SHORTLIST = auto()  # each group's sums of squares; and, from a second pass, any form for a few variables

    @staticmethod
    def of(moments: Moments) -> "Form":
        if isinstance(moments, RowMoments):
            return Form.ROWS_FOR_MATRICES if moments.stands_for_matrices else Form.ROWS
        return Form.MATRICES if moments.has_group_matrices else Form.POOLED

    @property
    def keeps_rows(self) -> bool:
        return self in (Form.ROWS, Form.ROWS_FOR_MATRICES)


class Accumulator(ABC):
    def __init__(self, p: int, form: Form) -> None:
        self.p = p
        self.form = form

    @staticmethod
    def of(p: int, form: Form) -> "Accumulator":
        return _RowKeeper(p, form) if form.keeps_rows else _Sums(p, form)

    @abstractmethod
    def extend(self, parts: Sequence[int]) -> None:
        """Add cells after the present ones, each in its part. Parts are numbered from 0 as they are met."""

    @abstractmethod
    def add(self, x: Floats, cell: Integers, freq: Floats, weight: Floats) -> None:
        """Add each of (n, p) rows, which may be float32, to its cell. Rows of cell -1 are passed over."""

    @abstractmethod
    def absorb(self, other: Self, places: Integers) -> None:
        """Add each cell c of the other to the cell places[c] here."""

    @abstractmethod
    def moments(self, cells: Integers, groups: Integers, g: int) -> Moments:
        """Those of g groups, given all the cells of one part and each one's group."""

    def trim(self) -> None:  # noqa: B027
        """Give up spare room."""


class _Sums(Accumulator):
    """Only the matrices' upper triangles are kept up to date."""

    def __init__(self, p: int, form: Form) -> None:
        super().__init__(p, form)
        self.matrix_of = np.zeros(0, np.int64)  # (cells,) its own matrix, or that of its part
        self.means = Means.of_nothing(0, p)  # these three may have room for more
        self.squares = np.zeros((0, p))
        self.matrices = np.zeros((0, p, p))

    @property
    def n_matrices(self) -> int:
        return int(self.matrix_of.max(initial=-1)) + 1

    def extend(self, parts: Sequence[int]) -> None:
        known = len(self.matrix_of)
        new = np.array(parts, np.int64) if self.form is Form.POOLED else np.arange(known, known + len(parts))
        self.matrix_of = np.concatenate([self.matrix_of, new])
        self.means = Means(*(_with_room(array, len(self.matrix_of)) for array in self.means.arrays()))
        self.squares = _with_room(self.squares, len(self.matrix_of))
        self.matrices = _with_room(self.matrices, self.n_matrices)

    def trim(self) -> None:
        cells = slice(len(self.matrix_of))
        self.means = self.means.means_at(cells)
        self.squares = self.squares[cells]
        self.matrices = self.matrices[: self.n_matrices]

    def add(self, x: Floats, cell: Integers, freq: Floats, weight: Floats) -> None:
        x = frozen(x)
        cell = frozen(cell)
        freq = frozen(freq)
        weight = frozen(weight)
        count, *sums = self.means.arrays()
        turn = np.empty_like(self.matrix_of)  # the cells that share a matrix come together
        turn[np.argsort(self.matrix_of, kind="stable")] = np.arange(len(turn))
        order = rows_by_cell(cell, turn, freq, weight, count)
        if self.p <= MOST_NARROW:
            add_narrow_rows(x, cell, order, freq, weight, *sums, self.squares, self.matrix_of, self.matrices)
            return
        centred = np.empty((min(SLAB_ROWS, len(order)), self.p))
        for first in range(0, len(order), SLAB_ROWS):
            slab = order[first : first + SLAB_ROWS]
            centre_wide_rows(x, cell, slab, freq, weight, *sums, self.squares, centred)
            matrix = self.matrix_of[cell[slab]]
            changes = np.flatnonzero(matrix[1:] != matrix[:-1]) + 1
            for start, stop in pairwise([0, *changes.tolist(), len(slab)]):
                add_upper_product(self.matrices[matrix[start]], centred[start:stop])

    def absorb(self, other: Self, places: Integers) -> None:
        cells = slice(len(places))
        merged, steps = self.means.means_at(places).merged_means(other.means.means_at(cells))
        self.means.put_means(places, merged)
        self.squares[places] += other.squares[cells] + steps**2
        if self.form is Form.POOLED:
            for theirs, index in split(other.matrix_of):
                matrix = self.matrices[self.matrix_of[places[index][0]]]
                matrix += other.matrices[theirs]
                matrix += steps[index].T @ steps[index]
            return
        size = max(1, BATCH_NUMBERS // self.p**2)
        for start in range(0, len(places), size):
            batch = slice(start, min(start + size, len(places)))
            gain = steps[batch, :, None] * steps[batch, None, :]
            gain += other.matrices[batch]
            self.matrices[places[batch]] += gain

    def moments(self, cells: Integers, groups: Integers, g: int) -> Moments:
        means = self.means.means_at(cells).means_among(groups, g)
        if self.form is Form.POOLED:
            squares = np.zeros((g, self.p))
            squares[groups] = self.squares[cells]
            pooled = self.matrices[self.matrix_of[cells[0]]].copy()
            self._complete(pooled)
            return PooledMoments(*means.arrays(), squares, pooled)
        sscp = np.zeros((g, self.p, self.p))
        for cell, t in zip(cells.tolist(), groups.tolist(), strict=True):
            sscp[t] = self.matrices[cell]
            self._complete(sscp[t])
        return MatrixMoments(*means.arrays(), sscp)

    def _complete(self, matrix: Floats) -> None:
        if self.p > MOST_NARROW:
            mirror_upper(matrix)


def _with_room(array: Floats, length: int) -> Floats:
    """Growing by a quarter at least keeps the copying in proportion to the final size."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, len(array) * 5 // 4), *array.shape[1:]))
    larger[: len(array)] = array
    return larger


class _RowKeeper(Accumulator):
    def __init__(self, p: int, form: Form) -> None:
        super().__init__(p, form)
        self.blocks: list[list[GroupRows]] = []  # for each cell

    def extend(self, parts: Sequence[int]) -> None:
        self.blocks += [[] for _ in parts]

    def add(self, x: Floats, cell: Integers, freq: Floats, weight: Floats) -> None:
        for block in _blocks(x, cell, freq, weight):
            self.blocks[block.group].append(block)

    def absorb(self, other: Self, places: Integers) -> None:
        for place, blocks in zip(places.tolist(), other.blocks, strict=True):
            self.blocks[place] += blocks

    def moments(self, cells: Integers, groups: Integers, g: int) -> Moments:
        blocks = []
        for cell, t in zip(cells.tolist(), groups.tolist(), strict=True):
            if self.blocks[cell]:
                blocks.append(GroupRows.joined(t, self.blocks[cell]))
        return RowMoments.of(blocks, g, self.p, self.form is Form.ROWS_FOR_MATRICES)


def _blocks(x: Floats, group: Integers, freq: Floats, weight: Floats) -> list[GroupRows]:
    """Copies of each group's rows."""
    blocks = []
    positions = np.arange(len(x))
    for t, members in split(group):
        index = positions[members]  # a slice would give a view of rows that the caller may change
        blocks.append(GroupRows(t, x[index].astype(np.float64, copy=False), freq[index], weight[index]))
    return blocks


def moments_of_rows(x: Floats, group: Integers, g: int, freq: Floats, weight: Floats, form: Form) -> Moments:
    """The moments of (n, p) rows that are all at hand, which may be float32. Rows of group -1 are passed over."""
    n, p = x.shape
    if form.keeps_rows or not is_large(n, p):
        moments = RowMoments.of(_blocks(x, group, freq, weight), g, p, form is Form.ROWS_FOR_MATRICES)
        if form.keeps_rows:
            return moments
        return moments.as_pooled() if form is Form.POOLED else moments.as_matrices()
    sums = _Sums(p, form)
    sums.extend([0] * g)
    sums.add(x, group, freq, weight)
    return sums.moments(np.arange(g), np.arange(g), g)
