"""Each variable's own mean, deviation, range and share of missing values, gathered as rows go by."""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen


@dataclass(frozen=True)
class VariableSums:
    """Each array is (p,). A row counts as often as its freq says, for every variable that it has a value of."""

    count: float  # of all the rows
    present: Floats
    centre: Floats  # the mean; 0 where no value is present
    squares: Floats  # about the mean
    least: Floats  # +inf where no value is present
    most: Floats

    @classmethod
    def of(cls, x: Floats, freq: Floats) -> "VariableSums":
        """From (n, p) rows with NaN for missing, and their (n,) freq."""
        p = x.shape[1]
        # Sums about one of a variable's own values keep their precision, and give a constant no variance at all.
        origin = x[0].copy()
        for j in np.flatnonzero(np.isnan(origin)):
            origin[j] = x[np.isnan(x[:, j]).argmin(), j]
        origin[np.isnan(origin)] = 0

        present = np.zeros(p)
        sums = np.zeros(p)
        squares = np.zeros(p)
        least = np.full(p, np.inf)
        most = np.full(p, -np.inf)
        _gather(frozen(x), frozen(freq), origin, present, sums, squares, least, most)
        step = np.divide(sums, present, out=np.zeros(p), where=present > 0)
        return cls(float(freq.sum()), present, origin + step, np.maximum(squares - step * sums, 0), least, most)

    def __add__(self, other: "VariableSums") -> "VariableSums":
        present = self.present + other.present
        share = np.divide(other.present, present, out=np.zeros_like(present), where=present > 0)
        step = other.centre - self.centre
        return VariableSums(
            count=self.count + other.count,
            present=present,
            centre=self.centre + step * share,
            squares=self.squares + other.squares + step**2 * self.present * share,
            least=np.minimum(self.least, other.least),
            most=np.maximum(self.most, other.most),
        )

    def among(self, places: Integers | None) -> "VariableSums":
        """Those of some of the variables; or, for None, of all."""
        arrays = (self.present, self.centre, self.squares, self.least, self.most)
        return self if places is None else VariableSums(self.count, *(array[places] for array in arrays))

    @property
    def mean(self) -> Floats:
        return np.where(self.present > 0, self.centre, np.nan)

    @property
    def sd(self) -> Floats:
        """NaN for a variable with fewer than two values."""
        return np.sqrt(self.squares / np.where(self.present > 1, self.present - 1, np.nan))

    @property
    def missing(self) -> Floats:
        """The share of the rows."""
        return (self.count - self.present) / (self.count or np.nan)


@compiled()
def _gather(
    x: Floats,
    freq: Floats,
    origin: Floats,
    present: Floats,
    sums: Floats,
    squares: Floats,
    least: Floats,
    most: Floats,
) -> None:
    for i in range(len(x)):
        weight = freq[i]
        if weight == 0:
            continue
        for j in range(x.shape[1]):
            value = x[i, j]
            is_present = value == value
            deviation = value - origin[j] if is_present else 0.0
            present[j] += weight if is_present else 0.0
            sums[j] += weight * deviation
            squares[j] += weight * deviation * deviation
            least[j] = value if value < least[j] else least[j]
            most[j] = value if value > most[j] else most[j]
