"""The step that fills each missing value with its variable's mean over the training rows.

The moments are gathered once, of z, which has an origin in place of each missing value, and of m, which marks those.
A filled variable is z + (mean − origin) m, so those moments serve every fold, whatever its mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.native.compiled import frozen
from discrim_core.native.gap_loops import filled_and_marked
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.means import Means, rounded
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.remapping import CANCELLED, remapped

from .step import Step, Survey, one_for_each

MEDIAN_ROWS = 255
NO_MARKS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Origins:
    """For each variable, one of its own values amid the others. A mean would follow a wild value far from the data."""

    values: Floats  # (p,): the median of a few rows
    n_rows: Integers  # (p,): how few

    @classmethod
    def of(cls, x: Floats) -> "Origins":
        ordered = np.sort(x[:MEDIAN_ROWS], axis=0)  # NaN comes last
        for j in np.flatnonzero(np.isnan(ordered[0])):
            ordered[0, j] = x[np.isnan(x[:, j]).argmin(), j]
        n_rows = np.count_nonzero(~np.isnan(ordered), axis=0)
        return cls(np.nan_to_num(ordered[(n_rows - 1) // 2, np.arange(x.shape[1])]), n_rows)

    def __add__(self, other: "Origins") -> "Origins":
        is_better = other.n_rows > self.n_rows
        return Origins(np.where(is_better, other.values, self.values), np.maximum(self.n_rows, other.n_rows))


@dataclass(frozen=True, eq=False)
class Gaps:
    """How the gathered rows hold the missing values: the p variables, and then the marks."""

    origin: Floats  # (p,)
    variables: Integers  # those that have missing values
    marks: Integers  # for each of those, the place of its mark in the gathered rows
    marked: Integers  # for each mark, a variable that it marks

    def weighted_sums(self, moments: Moments) -> tuple[Floats, Floats]:
        """By variable, (p,): the sum of its values less the origin, and the weight of the rows that have it."""
        p = len(self.origin)
        deviations = moments.means_of_variables(np.arange(p)).means_from(self.origin)
        present = np.full(p, moments.weight_sum.sum())
        present[self.variables] = moments.weight_sum @ (1 - moments.mean[:, self.marks])
        return moments.weight_sum @ deviations, present


@dataclass(frozen=True, eq=False)
class MeanFill(Step):
    means: Floats  # (p,)
    fills_training_rows: bool = False
    gaps: Gaps | None = None  # while the moments are still those of z and m

    key = "means"

    @staticmethod
    def is_asked(settings: Settings) -> bool:
        return settings.incomplete == "mean"

    @staticmethod
    def sums_of(x: Floats, weights: Floats) -> Origins:
        return Origins.of(x)

    @classmethod
    def start(cls, survey: Survey) -> Self:
        origin = survey.earlier.apply(survey.sums.values[None])[0]
        variables = np.flatnonzero(survey.gaps >= 0)
        _, first, marks = np.unique(survey.gaps[variables], return_index=True, return_inverse=True)
        return cls(origin, bool(len(variables)), Gaps(origin, variables, len(origin) + marks, variables[first]))

    def gathered(self, x: Floats) -> Floats:
        assert self.gaps
        if not self.fills_training_rows:
            return x
        marked: Floats = filled_and_marked(frozen(x), frozen(self.gaps.origin), frozen(self.gaps.marked))
        return marked

    def learn(self, statistics: GroupStatistics, variables: Sequence[str], settings: Settings) -> Self:
        if self.gaps is None:
            return self
        sums, present = self.gaps.weighted_sums(statistics.moments)
        has_values = present > CANCELLED * statistics.moments.weight_sum.sum()
        return replace(self, means=self.gaps.origin + np.divide(sums, present, np.zeros(len(sums)), where=has_values))

    def map_moments(self, statistics: GroupStatistics) -> GroupStatistics:
        gaps = self.gaps
        if gaps is None or not self.fills_training_rows:
            return statistics
        return statistics.shared(
            self.key, lambda: GroupStatistics(_filled(statistics.moments, gaps, self.means), statistics.singular)
        )

    def apply(self, x: Floats) -> Floats:
        filled: Floats = filled_and_marked(frozen(x.astype(float, copy=False)), frozen(self.means), frozen(NO_MARKS))
        return filled

    @property
    def changes_training_rows(self) -> bool:
        return self.fills_training_rows

    def among(self, places: Integers) -> "MeanFill":
        return MeanFill(self.means[places], self.fills_training_rows)

    def stored(self) -> dict[str, Any]:
        return {"values": self.means.tolist(), "in_training": self.fills_training_rows}

    @classmethod
    def restored(cls, stored: dict[str, Any], variables: Sequence[str]) -> Self:
        return cls(one_for_each(np.array(stored["values"], float), variables), bool(stored["in_training"]))


def _filled(moments: Moments, gaps: Gaps, fills: Floats) -> Moments:
    """The moments of the filled variables, from those of z and m."""
    p = len(fills)
    own = gaps.variables
    shifts = (fills - gaps.origin)[own]
    weight_sums = moments.weight_sum[:, None]
    means = moments.means_of_variables(np.arange(p))
    from_origin = means.means_from(gaps.origin)[:, own]
    shares = moments.mean[:, gaps.marks]  # (g, variables with gaps): of the weight that is missing

    # z is the origin wherever m is 1, which gives their cross-product within each group.
    gathered_squares = moments.squares()
    apart = gathered_squares[:, own] + shifts**2 * gathered_squares[:, gaps.marks]
    within = apart - 2 * shifts * weight_sums * shares * from_origin
    within[within <= CANCELLED * apart] = 0

    # A variable whose values are all alike is still constant once it is filled, and must be so exactly.
    between = (weight_sums * (from_origin + shifts * (shares - 1)) ** 2).sum(axis=0)
    is_constant: Mask = ~within.any(axis=0) & (between <= CANCELLED * weight_sums.sum() * shifts**2)
    constant = own[is_constant]

    offset = means.offset.copy()
    offset[:, own] += shifts * shares
    origin, offset = rounded(means.origin, offset)
    origin[:, constant] = fills[constant]
    offset[:, constant] = 0
    squares = gathered_squares[:, :p].copy()
    squares[:, own] = within

    def linear_part(values: Floats) -> Floats:
        mapped = values[..., :p].copy()
        mapped[..., own] += shifts * values[..., gaps.marks]
        return mapped

    def filled_rows(x: Floats) -> Floats:
        filled = x[:, :p].copy()
        filled[:, own] = np.where((x[:, gaps.marks] > 0) | is_constant, fills[own], x[:, own])
        return filled

    filled_means = Means(means.count, means.weight_sum, means.n_rows, origin, offset)
    return remapped(moments, filled_means, squares, linear_part, filled_rows)
