"""The step that makes skewed variables more nearly normal, by the powers of Yeo and Johnson (2000)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.variable_sums import VariableSums

from .step import Step, Survey, one_for_each

TRIED = np.array([1, -2, -1, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1.5, 2, 3])  # the first wins a tie
TIE = 1e-10  # in log likelihood for each row, which is far above what the chunks' rounding can change
LEAST_DEVIATION = 1e-7  # of the mean's size. Below that, rounding has eaten it
LARGEST = 1e300  # a far row's value stays finite
SLAB_NUMBERS = 2**15  # transformed at a time, so that the temporaries stay in the cache


def signed_logs(x: Floats) -> Floats:
    return np.copysign(np.log1p(np.abs(x)), x)


def yeo_johnson(logs: Floats, powers: Floats | float) -> Floats:
    """From (n, p) values' `signed_logs`, with one power or (p,) of them."""
    is_negative = logs < 0
    exponents = np.where(is_negative, np.subtract(powers, 2), powers) if is_negative.any() else np.asarray(powers)
    if exponents.all():
        return np.expm1(exponents * logs) / exponents
    return np.where(exponents == 0, logs, np.expm1(exponents * logs) / exponents)


@dataclass(frozen=True)
class PowerSums:
    tried: tuple[VariableSums, ...]  # of the variables under each power
    logs: VariableSums
    has_third_value: Mask  # (p,)

    @classmethod
    def of(cls, x: Floats, weights: Floats) -> "PowerSums":
        logs = signed_logs(x)
        plain = VariableSums.of(x, weights)
        others = [VariableSums.of(yeo_johnson(logs, power), weights) for power in TRIED[1:]]
        is_between = (x > plain.least) & (x < plain.most) & (weights > 0)[:, None]
        return cls((plain, *others), VariableSums.of(logs, weights), is_between.sum(axis=0) > 0)

    def __add__(self, other: "PowerSums") -> "PowerSums":
        tried = tuple(map(add, self.tried, other.tried))
        ends = np.array([end for sums in (self.tried[0], other.tried[0]) for end in (sums.least, sums.most)])
        is_between = (ends > tried[0].least) & (ends < tried[0].most)
        has_third_value = self.has_third_value | other.has_third_value | is_between.any(axis=0)
        return PowerSums(tried, self.logs + other.logs, has_third_value)

    def best(self) -> Floats:
        """The powers of largest normal likelihood, (p,)."""
        deviations = np.sqrt([sums.squares / sums.present for sums in self.tried])  # (powers, p)
        sizes = np.abs([sums.centre for sums in self.tried])
        likelihoods = (TRIED[:, None] - 1) * self.logs.centre - np.log(deviations)
        likelihoods[~(np.isfinite(likelihoods) & (deviations >= LEAST_DEVIATION * sizes))] = -np.inf
        best = (likelihoods >= likelihoods.max(axis=0) - TIE).argmax(axis=0)
        return np.where(self.has_third_value, TRIED[best], 1.0)


@dataclass(frozen=True, eq=False)
class Powers(Step):
    """The choice uses no label, so the whole sample's serves every fold."""

    powers: Floats  # (p,): λ, which is 1 for a variable that is left alone

    key = "powers"

    @staticmethod
    def is_asked(settings: Settings) -> bool:
        return settings.power

    @staticmethod
    def sums_of(x: Floats, weights: Floats) -> PowerSums:
        return reduce(
            add, (PowerSums.of(x[slab], weights[slab]) for slab in _slabs(len(x), x.shape[1], least_rows=256))
        )

    @classmethod
    def start(cls, survey: Survey) -> Self:
        return cls(survey.sums.best())

    def apply(self, x: Floats) -> Floats:
        changed = np.flatnonzero(self.powers != 1)
        if not len(changed):
            return x
        out = x.astype(float)
        for slab in _slabs(len(x), len(changed)):
            logs = signed_logs(out[slab].take(changed, axis=1))
            out[slab, changed] = yeo_johnson(logs, self.powers[changed]).clip(-LARGEST, LARGEST)
        return out

    @property
    def changes_training_rows(self) -> bool:
        return bool((self.powers != 1).any())

    def among(self, places: Integers) -> "Powers":
        return Powers(self.powers[places])

    def stored(self) -> list[float]:
        return self.powers.tolist()

    @classmethod
    def restored(cls, stored: list[float], variables: Sequence[str]) -> Self:
        return cls(one_for_each(np.array(stored, float), variables))


def _slabs(n: int, p: int, least_rows: int = 1) -> list[slice]:
    height = max(least_rows, SLAB_NUMBERS // p)
    return [slice(start, start + height) for start in range(0, n, height)]
