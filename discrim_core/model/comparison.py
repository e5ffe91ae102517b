"""Choosing among an experiment's candidates by their cross-validated confusion tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.stats.error_rates import error_count, expected_cost, standard_error
from discrim_core.stats.rows import distinct, recoded

from .judging import decision_rule
from .rule import Rule

ROUNDING = 1e-12


@dataclass
class Confusions:
    """One by value's confusion tables, by candidate and fold. They are sparse, since groups may be thousands."""

    g: int
    tables: dict[int, dict[int, Counter[int]]] = field(default_factory=dict)  # each by its flat index

    def add(self, candidate: int, fold: int, group: Integers, into: Integers, freq: Floats) -> None:
        """Count some rows of one fold. Each array is (n,)."""
        width = self.g + 1
        cells = group * np.int64(width) + np.where(into < 0, self.g, into)
        present, _ = distinct(cells, self.g * width)
        counts = np.bincount(recoded(cells, present, np.arange(len(present))), freq)
        self._table(candidate, fold).update(dict(zip(present.tolist(), counts.tolist(), strict=True)))

    def absorb(self, other: "Confusions") -> None:
        for candidate, by_fold in other.tables.items():
            for fold, table in by_fold.items():
                self._table(candidate, fold).update(table)

    def of(self, candidate: int, fold: int | None = None) -> Floats:
        """A candidate's (g, g + 1) table, for one fold or for all."""
        confusion = np.zeros((self.g, self.g + 1))
        for own_fold, table in self.tables.get(candidate, {}).items():
            if fold in (None, own_fold):
                confusion.flat[list(table)] += list(table.values())
        return confusion

    def _table(self, candidate: int, fold: int) -> Counter[int]:
        return self.tables.setdefault(candidate, {}).setdefault(fold, Counter())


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
