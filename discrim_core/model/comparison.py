"""Choosing among an experiment's candidates by their cross-validated confusion tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.stats.decision import OTHER
from discrim_core.stats.error_rates import error_count, expected_cost, standard_error

from .judging import decision_rule
from .rule import Rule

ROUNDING = 1e-12
MOST_UNSORTED = 100  # groups. With more, sorting a part's rows is quicker than counting into a whole table


class _Sparse(NamedTuple):
    """A table's cells that are not zero. Its columns are Other and then the groups."""

    cells: Integers  # (m,): flat indexes
    counts: Floats  # (m,)


@dataclass
class Confusions:
    """One by value's confusion tables, by candidate and fold. They are sparse, since groups may be thousands."""

    g: int
    tables: dict[int, dict[int, _Sparse]] = field(default_factory=dict)

    def add(self, candidate: int, fold: int, group: Integers, into: Integers, freq: Floats) -> None:
        """Count some rows of one fold. Each array is (n,)."""
        cells = group * np.int64(self.g + 1) + (into - OTHER)
        self._add(candidate, fold, self._summed(cells, freq))

    def absorb(self, other: "Confusions") -> None:
        for candidate, by_fold in other.tables.items():
            for fold, table in by_fold.items():
                self._add(candidate, fold, table)

    def of(self, candidate: int, fold: int | None = None) -> Floats:
        """A candidate's (g, g + 1) table, for one fold or for all, with Other last."""
        confusion = np.zeros((self.g, self.g + 1))
        for own_fold, table in self.tables.get(candidate, {}).items():
            if fold in (None, own_fold):
                confusion.flat[table.cells] += table.counts
        return np.roll(confusion, -1, axis=1)

    def _add(self, candidate: int, fold: int, table: _Sparse) -> None:
        by_fold = self.tables.setdefault(candidate, {})
        earlier = by_fold.get(fold)
        if earlier:
            cells = np.concatenate([earlier.cells, table.cells])
            table = self._summed(cells, np.concatenate([earlier.counts, table.counts]))
        by_fold[fold] = table

    def _summed(self, cells: Integers, counts: Floats) -> _Sparse:
        if self.g > MOST_UNSORTED:
            present, cells = np.unique(cells, return_inverse=True)
            return _Sparse(present, np.bincount(cells, counts).astype(float))
        sums = np.bincount(cells, counts).astype(float)
        present = np.flatnonzero(sums)
        return _Sparse(present, sums[present])


@dataclass(frozen=True)
class Nested:
    """The error of the whole search: each fold, classified by the candidate that won on the others."""

    confusion: Floats  # (g, g + 1)
    winners: list[int]  # by fold


@dataclass(frozen=True)
class Ranking:
    """One by value's candidates. Each array is (candidates,), and holds means over the repeats."""

    errors: Floats
    standard_errors: Floats
    costs: Floats | None  # the total expected costs, which rank the candidates if any of them has costs
    best: int
    near_best: Mask  # within one standard error of the winner, by the figure that ranks them
    nested: Nested | None = None


def rank(rules: Sequence[Rule], repeats: Sequence[Confusions]) -> Ranking:
    shape = (len(rules), len(repeats))
    errors = np.empty(shape)
    standard_errors = np.empty(shape)
    losses = np.empty(shape)
    loss_errors = np.empty(shape)
    for candidate, rule in enumerate(rules):
        costs = decision_rule(rule).costs
        for repeat, confusions in enumerate(repeats):
            confusion = confusions.of(candidate)
            errors[candidate, repeat] = error_count(confusion, rule.priors).total
            standard_errors[candidate, repeat] = standard_error(confusion, rule.priors)
            losses[candidate, repeat] = expected_cost(confusion, rule.priors, costs).total
            loss_errors[candidate, repeat] = standard_error(confusion, rule.priors, costs)

    # Without costs, the loss is the error. The winner is the first of those that are equal but for rounding.
    loss = losses.mean(axis=1)
    least = loss.min() * (1 + ROUNDING)
    best = int(np.argmax(loss <= least))
    return Ranking(
        errors=errors.mean(axis=1),
        standard_errors=standard_errors.mean(axis=1),
        costs=loss if any(rule.settings.costs for rule in rules) else None,
        best=best,
        near_best=loss <= least + loss_errors[best].mean(),
    )


def nest(outer: Confusions, winners: list[int]) -> Nested:
    """`outer` is the plain cross validation, in which every candidate has classified every fold already."""
    confusion = np.zeros((outer.g, outer.g + 1))
    for fold, winner in enumerate(winners):
        confusion += outer.of(winner, fold)
    return Nested(confusion, winners)
