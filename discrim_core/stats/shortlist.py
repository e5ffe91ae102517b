"""Moments for ranked selection: every variable's means and variances, and the cross-products of a shortlist alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, Self

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import frozen
from discrim_core.native.moment_loops import centre_wide_rows, rows_by_cell

from .accumulator import Accumulator, Form
from .means import Means, TrainingRow
from .moments import Moments

SLAB_NUMBERS = 2**17  # that are centred at a time
LEAST_SLAB_ROWS = 16


class Shortlist(NamedTuple):
    variables: Integers  # in order
    form: Form  # of their cross-products


@dataclass(frozen=True)
class ShortlistMoments(Moments):
    """Nothing but a subset of the shortlist can be fitted."""

    group_squares: Floats  # (g, p)
    variables: Integers
    listed: Moments | None  # of those variables; None while there is no shortlist

    def squares(self) -> Floats:
        return self.group_squares

    def subset(self, variables: Integers) -> Moments:
        assert self.listed is not None
        assert np.isin(variables, self.variables).all()
        return self.listed.subset(np.searchsorted(self.variables, variables))

    def __add__(self, other: Moments) -> "ShortlistMoments":
        assert isinstance(other, ShortlistMoments)
        means, steps = self.merged_means(other)
        listed = self.listed + other.listed if self.listed and other.listed else None
        squares = self.group_squares + other.group_squares + steps**2
        return ShortlistMoments(*means.arrays(), squares, self.variables, listed)

    def group_sscp(self, group: int) -> Floats:
        _refuse()

    def pooled_sscp(self) -> Floats:
        _refuse()

    def regrouped(self, places: Integers, g: int) -> Moments:
        _refuse()

    def of_groups(self, groups: Integers) -> Moments:
        _refuse()

    def without_row(self, row: TrainingRow) -> Moments:
        _refuse()


def _refuse() -> NoReturn:
    raise TypeError("these moments serve only to select variables from")


class ShortlistSums(Accumulator):
    def __init__(self, p: int, shortlist: Shortlist | None) -> None:
        super().__init__(p, Form.SHORTLIST)
        self.means = Means.of_nothing(0, p)
        self.squares = np.zeros((0, p))
        self.variables = shortlist.variables if shortlist else np.zeros(0, np.int64)
        self.listed = Accumulator.of(len(self.variables), shortlist.form) if shortlist else None

    def extend(self, parts: Sequence[int]) -> None:
        known = len(self.means)
        self.means = self.means.means_among(np.arange(known), known + len(parts))
        self.squares = np.vstack([self.squares, np.zeros((len(parts), self.p))])
        if self.listed:
            self.listed.extend(parts)

    def trim(self) -> None:
        if self.listed:
            self.listed.trim()

    def add(self, x: Floats, cell: Integers, freq: Floats, weight: Floats) -> None:
        x, cell, freq, weight = frozen(x), frozen(cell), frozen(freq), frozen(weight)
        count, *sums = self.means.arrays()
        order = rows_by_cell(cell, np.arange(len(count)), freq, weight, count)
        height = max(LEAST_SLAB_ROWS, SLAB_NUMBERS // self.p)
        centred = np.empty((min(height, len(order)), self.p))
        for first in range(0, len(order), height):
            centre_wide_rows(x, cell, order[first : first + height], freq, weight, *sums, self.squares, centred)
        if self.listed:
            self.listed.add(x.take(self.variables, axis=1), cell, freq, weight)

    def absorb(self, other: Self, places: Integers) -> None:
        merged, steps = self.means.means_at(places).merged_means(other.means)
        self.means.put_means(places, merged)
        self.squares[places] += other.squares + steps**2
        if self.listed and other.listed:
            self.listed.absorb(other.listed, places)

    def moments(self, cells: Integers, groups: Integers, g: int) -> Moments:
        means = self.means.means_at(cells).means_among(groups, g)
        squares = np.zeros((g, self.p))
        squares[groups] = self.squares[cells]
        listed = self.listed.moments(cells, groups, g) if self.listed else None
        return ShortlistMoments(*means.arrays(), squares, self.variables, listed)
