"""A block of training rows, and the part of it that one search may see."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Integers, Mask
from discrim_core.native.compiled import frozen
from discrim_core.native.search.partition import NO_CUT, cuts_among, partition
from discrim_core.stats.rows import Index, Rows, Transform, split

from .metric import Metric
from .points import Points, cutting_pays

MANY_QUERIES = 512  # repay cutting a block that has no cuts


class Scope(NamedTuple):
    """The training rows that a rule was fitted on, and their variables."""

    stratum: int
    unseen_folds: tuple[int, ...] = ()
    transform: Transform | None = None  # None where they are taken as they are


@dataclass(frozen=True, eq=False)
class IndexBlock:
    """Rows that are in a fit. With `cuts`, near rows lie side by side (see native/search/partition.py)."""

    rows: Rows
    cuts: Integers | None = None  # (n,) uint8
    is_held: bool = False  # it stays in memory, and so keeps what is built for the whole sample's searches
    _strata: dict[int, "IndexBlock"] = field(default_factory=dict, init=False, repr=False)
    _points: dict[tuple[int, int], Points] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def arranged(cls, rows: Rows, metrics: Sequence[Metric], is_held: bool = False) -> "IndexBlock":
        """Put the rows in order of stratum, and cut each stratum by its own metric."""
        orders = [np.empty(0, np.int64)]
        cuts = [np.empty(0, np.uint8)]
        for stratum, index in split(rows.stratum):
            order, own_cuts = partition(metrics[stratum].whiten(rows.x[index]))
            own_cuts[0] = 0
            orders.append(order if isinstance(index, slice) else index[order])
            cuts.append(own_cuts)
        return cls(rows[np.concatenate(orders)], np.concatenate(cuts), is_held)

    def __len__(self) -> int:
        return len(self.rows)

    def __reduce__(self) -> tuple[type["IndexBlock"], tuple[Rows, Integers | None, bool]]:
        """A tree grows from its cuts faster than it travels."""
        return IndexBlock, (self.rows, self.cuts, self.is_held)

    def part(self, index: Index) -> "IndexBlock":
        """The rows at a slice, or at ascending indices."""
        if self.cuts is None:
            return IndexBlock(self.rows[index])
        cuts = self.cuts[index] if isinstance(index, slice) else cuts_among(frozen(self.cuts), frozen(index))
        return IndexBlock(self.rows[index], cuts)

    def where(self, kept: Mask) -> "IndexBlock":
        return self if kept.all() else self.part(np.flatnonzero(kept))

    @property
    def strata(self) -> dict[int, "IndexBlock"]:
        """Each stratum's part. Not a cached_property, whose one lock would make all threads take turns."""
        if not self._strata:
            parts = {stratum: self.part(index) for stratum, index in split(self.rows.stratum)}
            self._strata.update({stratum: replace(part, is_held=self.is_held) for stratum, part in parts.items()})
        return self._strata

    def points(self, scope: Scope, group: int, metric: Metric, n_queries: int) -> Points | None:
        """The rows of this stratum's block that are in the scope and, unless it is -1, carry the group's mass."""
        is_kept = self.is_held and not scope.unseen_folds
        key = (id(metric.whitener), group)  # candidates that differ in radius or shape share a whitener
        if is_kept and key in self._points:
            return self._points[key]
        kept = np.ones(len(self), dtype=bool)
        for fold in scope.unseen_folds:
            kept &= self.rows.fold != fold
        if group >= 0:
            kept &= (self.rows.group == group) & (self.rows.weight > 0)
        block = self.where(kept)
        if not len(block):
            return None
        if group >= 0:  # a search of one group has one sum
            block = IndexBlock(replace(block.rows, group=np.zeros(len(block), np.int32)), block.cuts)
        if scope.transform is not None:  # the cuts were made in other variables
            block = IndexBlock(replace(block.rows, x=scope.transform(block.rows.x)))
        may_pay = n_queries >= MANY_QUERIES or (is_kept and scope.transform is not None)
        if block.cuts is None and may_pay and cutting_pays(block.rows.x, metric):
            order, cuts = partition(metric.whiten(block.rows.x))
            block = IndexBlock(block.rows[order], cuts)
        points = Points(block.rows, block.cuts, metric)
        if is_kept:
            self._points[key] = points
        return points


def joined(blocks: Sequence[IndexBlock]) -> IndexBlock:
    """An index's blocks as one, to be held."""
    rows = Rows.joined([block.rows for block in blocks])
    return IndexBlock(rows, joined_cuts([block.cuts for block in blocks if block.cuts is not None]), is_held=True)


def joined_cuts(by_block: Sequence[Integers]) -> Integers:
    """The cuts of all an index's rows. Its blocks came of halving, so the cuts between them are known."""
    levels = (len(by_block) - 1).bit_length()
    cuts = []
    for own_cuts, depth in zip(by_block, _halving_depths(len(by_block)), strict=True):
        deeper = own_cuts + np.uint8(levels)
        deeper[own_cuts == NO_CUT] = NO_CUT
        deeper[:1] = depth
        cuts.append(deeper)
    return np.concatenate(cuts)


def _halving_depths(n: int) -> list[int]:
    """The depth of the cut before each of n things, which are halved again and again."""
    if n == 1:
        return [0]
    first_half = _halving_depths(n // 2)
    second_half = _halving_depths(n - n // 2)
    depths = [depth + 1 for depth in first_half + second_half]
    depths[n // 2] = 0
    return depths
