"""Each group's posterior odds, counted in bins: what the ROC curves of a large table are drawn from.

The bits of a float rise with it, and are a rough logarithm that costs nothing. They are taken once of the likelihood
ratio, which gives a `level` that is 0 where a row is no evidence either way; and once more of that level, which gives
the bin. So bins are narrow near 0, and a weak rule is told apart as finely as a strong one.
"""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen, inlined

from .roc import Ranks

FINEST = 8  # bits: each doubling of the level has 2**bits bins
COARSEST = 5
_DOUBLINGS = 40
_EVEN_BELOW = 2.0**-6  # levels nearer to 0 have bins of one width
_HIGHEST = _EVEN_BELOW * 2.0 ** (_DOUBLINGS - 1)
_FAINT = 1e-200  # below this, a posterior may have lost its digits, and the densities are asked
_OFF_THE_EDGE = 1 + 1e-7  # votes give round ratios, which must not fall on a bin's edge, where rounding would decide
_MANTISSA = 52
_BITS_OF_ONE = 1023 << _MANTISSA
_BITS_OF_EVEN_BELOW = (1023 - 6) << _MANTISSA


def histogram_size(g: int, bits: int) -> int:
    """In numbers."""
    return 2 * g * 2 * (_DOUBLINGS << bits)


@dataclass
class OddsHistogram:
    counts: Floats  # (2, g, bins): the other rows, and then the group's own
    bits: int

    @classmethod
    def zeros(cls, g: int, bits: int) -> "OddsHistogram":
        return cls(np.zeros((2, g, 2 * (_DOUBLINGS << bits))), bits)

    def add(self, posterior: Floats, log_density: Floats, priors: Floats, group: Integers, freq: Floats) -> None:
        """The first two are (n, g), and the last two (n,). Rows whose group is negative are passed over."""
        arrays = map(frozen, (posterior, log_density, group, freq))
        _count(*arrays, np.log(priors), _to_ratio(priors), _MANTISSA - self.bits, self.counts)

    def __add__(self, other: "OddsHistogram") -> "OddsHistogram":
        return OddsHistogram(self.counts + other.counts, self.bits)

    def ranks(self, t: int, priors: Floats) -> Ranks:
        """Group t's. A bin's score is the log odds at its middle."""
        others, own = self.counts[:, t]
        bins = np.flatnonzero(others + own)[::-1]
        from_middle = bins - len(own) // 2
        steps = np.where(from_middle < 0, -1 - from_middle, from_middle)
        shift = _MANTISSA - self.bits
        size = ((steps << shift) + (1 << (shift - 1)) + _BITS_OF_EVEN_BELOW).view(np.float64) - _EVEN_BELOW
        doublings, fraction = np.divmod(np.where(from_middle < 0, -size, size), 1)
        log_ratio = doublings * np.log(2) + np.log1p(fraction)
        return Ranks(log_ratio - np.log(_to_ratio(priors)[t]), own[bins], others[bins])


def _to_ratio(priors: Floats) -> Floats:
    """(g,): what makes each group's posterior odds its likelihood ratio."""
    return np.maximum(1 - priors, 1e-30) / np.maximum(priors, 1e-30) * _OFF_THE_EDGE


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def _level(ratio: float) -> float:
    return (_bits(ratio) - _BITS_OF_ONE) * 2.0**-_MANTISSA


@inlined
def _bin(level: float, shift: int, middle: int) -> int:
    steps = (_bits(min(abs(level), _HIGHEST) + _EVEN_BELOW) - _BITS_OF_EVEN_BELOW) >> shift
    return middle + (steps ^ (_bits(level) >> 63))  # for a negative level, −1 − steps


@compiled()
def _count(
    posterior: Floats,
    log_density: Floats,
    group: Integers,
    freq: Floats,
    log_priors: Floats,
    to_ratio: Floats,
    shift: int,
    counts: Floats,
) -> None:
    n, g = posterior.shape
    middle = counts.shape[2] // 2
    for i in range(n):
        if group[i] < 0:
            continue
        # All but the largest posterior are summed, since 1 less the largest would be rounding alone.
        largest = 0.0
        least = 1.0
        rest = 0.0
        for t in range(g):
            rest += min(posterior[i, t], largest)
            largest = max(posterior[i, t], largest)
            least = min(posterior[i, t], least)
        if posterior[i, 0] > _FAINT and least > _FAINT:
            for t in range(g):
                ratio = to_ratio[t] * posterior[i, t] / (rest + (largest - posterior[i, t]))
                counts[int(t == group[i]), t, _bin(_level(ratio), shift, middle)] += freq[i]
            continue

        best = -np.inf
        second = -np.inf
        for t in range(g):
            joint = log_density[i, t] + log_priors[t]
            second = max(second, min(joint, best))
            best = max(best, joint)
        for t in range(g):
            against = rest + (largest - posterior[i, t])
            if np.isnan(posterior[i, t]):  # every density is zero
                level = _level(_OFF_THE_EDGE)
            elif min(posterior[i, t], against) > _FAINT:
                level = _level(to_ratio[t] * posterior[i, t] / against)
            else:  # so far out that the nearest rival stands for them all
                joint = log_density[i, t] + log_priors[t]
                level = (joint - (second if joint == best else best)) / np.log(2.0) + _level(to_ratio[t])
            counts[int(t == group[i]), t, _bin(level, shift, middle)] += freq[i]
