"""The step that turns each categorical column into 0/1 variables, one for each level but the first.

Its levels are those of the whole table, whatever the by value or the fold. So it runs as the rows are read, and what it
gives are the model's variables.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.labels import MISSING_AMONG_NUMBERS, all_numbers, in_order, label_text
from discrim_core.native.compiled import frozen
from discrim_core.native.gap_loops import dummy_coded
from discrim_core.stats.means import Means
from discrim_core.stats.moments import Moments
from discrim_core.stats.remapping import CANCELLED, remapped

Levels = Mapping[str, tuple[str, ...]]  # by categorical column, in order

MISSING = -1  # among a column's codes
NEW = -2  # a level that training lacked


def ordered_levels(labels: Sequence[str], missing: Sequence[str]) -> tuple[str, ...]:
    """`missing` has the user's own spellings of a missing value."""
    return tuple(in_order(set(labels).difference(map(label_text, missing))))


@dataclass(frozen=True)
class Categories:
    predictors: tuple[str, ...]  # the numeric columns too
    levels: Levels

    @cached_property
    def numeric(self) -> tuple[str, ...]:
        return tuple(column for column in self.predictors if column not in self.levels)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        names: list[str] = []
        for column in self.predictors:
            names += [f"{column}={level}" for level in self.levels[column][1:]] if column in self.levels else [column]
        return tuple(names)

    @cached_property
    def predictor_of(self) -> Integers:
        """For each variable, the index of its column."""
        widths = [max(len(self.levels[name]) - 1, 0) if name in self.levels else 1 for name in self.predictors]
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def numeric_places(self) -> Integers:
        is_numeric = np.array([column not in self.levels for column in self.predictors], dtype=bool)
        return np.flatnonzero(is_numeric[self.predictor_of])

    def span(self, column: str) -> slice:
        """The places of a column's variables."""
        index = self.predictors.index(column)
        start, stop = np.searchsorted(self.predictor_of, [index, index + 1]).tolist()
        return slice(start, stop)

    def codes_of(self, column: str, labels: Sequence[str], missing: Sequence[str]) -> Integers:
        """Each label's place among the column's levels, MISSING or NEW; and last MISSING, for the code of no label."""
        levels = self.levels[column]
        known = dict.fromkeys(map(label_text, missing), MISSING)
        if MISSING_AMONG_NUMBERS.intersection(labels) and all_numbers(levels):
            known |= dict.fromkeys(MISSING_AMONG_NUMBERS, MISSING)
        known |= {level: place for place, level in enumerate(levels)}
        return np.array([*(known.get(label, NEW) for label in labels), MISSING], np.int32)

    def apply(self, numbers: Floats, codes: Sequence[Integers]) -> Floats:
        """The variables, (n, p), from the numeric columns and from (n,) codes for each entry of `levels`."""
        spans = np.array([(span.start, span.stop) for span in map(self.span, self.levels)], np.int64)
        out = np.zeros((len(numbers), len(self.variables)))
        dummy_coded(frozen(numbers), frozen(self.numeric_places), frozen(np.array(codes, np.int32)), frozen(spans), out)
        return out

    def shares(self, column: str, means: Floats) -> Floats:
        """Those of all the column's levels, from the variables' means along the last axis."""
        others = means[..., self.span(column)]
        first = 1 - others.sum(axis=-1, keepdims=True)
        return np.concatenate([np.where(first > CANCELLED, first, first * 0), others], axis=-1)

    def repeated_names(self) -> list[str]:
        return [name for name, times in Counter(self.variables).items() if times > 1]


@dataclass(frozen=True)
class MoreLevels:
    """From a saved model's variables to those of an update whose rows bring new levels."""

    earlier: Categories
    later: Categories

    def apply(self, x: Floats, constant: float = 1.0) -> Floats:
        """Along the last axis. The level that came first, and so had no variable, may have one now."""
        out = np.zeros((*x.shape[:-1], len(self.later.variables)))
        out[..., self.later.numeric_places] = x[..., self.earlier.numeric_places]
        for (saved_name, levels), column in zip(self.earlier.levels.items(), self.later.levels, strict=True):
            others = x[..., self.earlier.span(saved_name)]
            dummies = np.concatenate([constant - others.sum(axis=-1, keepdims=True), others], axis=-1)
            widened = np.zeros((*x.shape[:-1], len(self.later.levels[column])))
            widened[..., [self.later.levels[column].index(level) for level in levels]] = dummies
            out[..., self.later.span(column)] = widened[..., 1:]
        return out

    def map_moments(self, moments: Moments) -> Moments:
        numeric = self.later.numeric_places
        shares = self.apply(moments.mean)
        shares = np.where(np.abs(shares - np.rint(shares)) < CANCELLED, np.rint(shares), shares)
        squares = moments.weight_sum[:, None] * shares * (1 - shares)  # of a 0/1 variable
        offset = np.zeros_like(shares)
        shares[:, numeric] = moments.origin[:, self.earlier.numeric_places]
        offset[:, numeric] = moments.offset[:, self.earlier.numeric_places]
        squares[:, numeric] = moments.squares()[:, self.earlier.numeric_places]
        means = Means(moments.count, moments.weight_sum, moments.n_rows, shares, offset)
        return remapped(moments, means, squares, lambda values: self.apply(values, constant=0.0), self.apply)
