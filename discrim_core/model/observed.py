"""The training rows in the user's units, for a rule whose own moments are of transformed or filled variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.stats.variable_sums import VariableSums


@dataclass(frozen=True, eq=False)
class Observed:
    """Each figure is over the rows that have the variable. A group that never has it takes those of all the rows."""

    means: Floats  # (g, p)
    variances: Floats  # (g, p): the mean squared deviations
    mean: Floats  # (p,) over all groups
    variance: Floats  # (p,)
    missing: Floats  # (p,) the share of the rows

    @classmethod
    def of(cls, by_group: Sequence[VariableSums]) -> "Observed":
        whole = reduce(add, by_group)
        variance = whole.squares / np.where(whole.present > 0, whole.present, 1)
        means = [np.where(sums.present > 0, sums.centre, whole.centre) for sums in by_group]
        variances = [np.where(sums.present > 0, sums.squares / sums.present, variance) for sums in by_group]
        return cls(np.array(means), np.array(variances), whole.centre, variance, whole.missing)

    def among(self, places: Integers | None) -> "Observed":
        return self if places is None else Observed(*(array.take(places, axis=-1) for array in vars(self).values()))

    def stored(self) -> dict[str, Any]:
        """JSON has no infinity, to which the squares of huge values overflow."""
        return {name: np.nan_to_num(array).tolist() for name, array in vars(self).items()}

    @classmethod
    def restored(cls, stored: dict[str, Any], g: int, p: int) -> "Observed":
        shapes = {"means": (g, p), "variances": (g, p), "mean": (p,), "variance": (p,), "missing": (p,)}
        return cls(**{name: np.array(stored[name], float).reshape(shape) for name, shape in shapes.items()})
