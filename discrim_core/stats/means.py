"""Counts and means, which merge and give up a row without losing precision."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers


class TrainingRow(NamedTuple):
    """A row that is to be left out: one copy of it, or all of it if it counts for less."""

    x: Floats  # (p,)
    group: int
    freq: float
    weight: float

    @property
    def copies(self) -> float:
        return min(self.freq, 1.0)


@dataclass(frozen=True)
class Means:
    """Those of g groups, or cells, stacked on the first axis.

    A mean is kept as origin + offset, the offset being what rounding the origin lost. So data far from zero keep
    their precision, and a constant has a variance of exactly 0.
    """

    count: Floats  # (g,) Σ freq
    weight_sum: Floats  # (g,) Σ freq × weight
    n_rows: Floats  # (g,) the rows that have weight, each taken once: they bound the rank
    origin: Floats  # (g, p)
    offset: Floats  # (g, p)

    @staticmethod
    def of_nothing(g: int, p: int) -> "Means":
        return Means(np.zeros(g), np.zeros(g), np.zeros(g), np.zeros((g, p)), np.zeros((g, p)))

    def __len__(self) -> int:
        return len(self.count)

    @property
    def p(self) -> int:
        return self.origin.shape[1]

    @property
    def mean(self) -> Floats:
        return self.origin + self.offset

    def means_from(self, point: Floats) -> Floats:
        """Each mean less a point, (g, p)."""
        return (self.origin - point) + self.offset

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        return self.count, self.weight_sum, self.n_rows, self.origin, self.offset

    def means_at(self, places: Integers | slice) -> "Means":
        return Means(*(array[places] for array in self.arrays()))

    def put_means(self, places: Integers | slice, means: "Means") -> None:
        for array, values in zip(self.arrays(), means.arrays(), strict=True):
            array[places] = values

    def means_of_variables(self, variables: Integers) -> "Means":
        origin = self.origin.take(variables, axis=1)
        offset = self.offset.take(variables, axis=1)
        return Means(self.count, self.weight_sum, self.n_rows, origin, offset)

    def means_among(self, places: Integers, g: int) -> "Means":
        """Group t becomes group places[t] of g, and the others are empty."""
        means = Means.of_nothing(g, self.p)
        means.put_means(places, self)
        return means

    def merged_means(self, other: "Means") -> tuple["Means", Floats]:
        """Merge group with group, by Chan, Golub and LeVeque's formula.

        Also gives a step s for each group, (g, p): its merged cross-products are the two parts' plus s s'.
        """
        weight_sum = self.weight_sum + other.weight_sum
        share = np.divide(other.weight_sum, weight_sum, out=np.zeros_like(weight_sum), where=weight_sum > 0)
        # The heavier part is the base, so that the mean moves by the lesser amount and rounds least.
        other_is_base = (share > 0.5)[:, None]
        origin = np.where(other_is_base, other.origin, self.origin)
        offset = np.where(other_is_base, other.offset, self.offset)
        gap = np.where(other_is_base, self.means_from(origin), other.means_from(origin)) - offset
        lighter = np.minimum(self.weight_sum, other.weight_sum)
        gap[lighter == 0] = 0
        lighter_share = np.divide(lighter, weight_sum, out=np.zeros_like(weight_sum), where=weight_sum > 0)
        origin, offset = rounded(origin, offset + gap * lighter_share[:, None])
        means = Means(self.count + other.count, weight_sum, self.n_rows + other.n_rows, origin, offset)
        return means, gap * np.sqrt(lighter * (1 - lighter_share))[:, None]

    def means_without(self, row: TrainingRow) -> tuple["Means", Floats]:
        """Also gives a step s, (p,): the cross-products of the row's group lose s s'."""
        t = row.group
        means = Means(*(array.copy() for array in self.arrays()))
        lost = row.copies * row.weight
        means.count[t] -= row.copies
        means.weight_sum[t] -= lost
        if row.freq <= 1 and row.weight > 0:
            means.n_rows[t] -= 1
        if means.n_rows[t] == 0:
            means.weight_sum[t] = 0
            return means, np.zeros(self.p)
        deviation = (row.x - self.origin[t]) - self.offset[t]
        means.offset[t] -= deviation * (lost / means.weight_sum[t])
        return means, deviation * np.sqrt(lost * self.weight_sum[t] / means.weight_sum[t])


def rounded(origin: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """The same mean, with as much of it as a float can hold in the origin."""
    nearest = origin + offset
    return nearest, offset + (origin - nearest)
