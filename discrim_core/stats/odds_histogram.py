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

FINEST = 7  # bits: each doubling of the level has 2**bits bins
COARSEST = 5
_DOUBLINGS = 40
_EVEN_BELOW = 2.0**-6  # levels nearer to 0 have bins of one width
_HIGHEST = _EVEN_BELOW * 2.0 ** (_DOUBLINGS - 1)
_FAINT = 1e-200  # below this, a posterior may have lost its digits, and the densities are asked
_OFF_THE_EDGE = 1 + 1e-7  # votes give round ratios, which must not fall on a bin's edge, where rounding would decide
_NO_EVIDENCE = _OFF_THE_EDGE - 1  # its level
_DOUBLINGS_IN_E = 1.4426950408889634
_TILE = 256  # rows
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


@inlined
def _levels_of_posteriors(posterior: Floats, to_ratio: Floats, levels: Floats, work: Floats) -> bool:
    """Fill `levels`, (g, TILE), for up to TILE rows. It is NaN where a posterior is faint: say whether any is."""
    m, g = posterior.shape
    for i in range(m):
        for t in range(g):
            levels[t, i] = posterior[i, t]
    # All but the largest posterior are summed, since 1 less the largest would be rounding alone.
    largest = work[0]
    rest = work[1]
    work[:2] = 0
    for t in range(g):
        for i in range(m):
            rest[i] += min(levels[t, i], largest[i])
            largest[i] = max(levels[t, i], largest[i])
    n_clear = 0
    for t in range(g):
        for i in range(m):
            own = levels[t, i]
            against = rest[i] + (largest[i] - own)
            is_clear = (own > _FAINT) & (against > _FAINT)
            level = _level(to_ratio[t] * own / against)
            levels[t, i] = level if is_clear else np.nan
            n_clear += is_clear
    return n_clear < m * g


@inlined
def _levels_of_densities(
    log_density: Floats, log_priors: Floats, to_ratio: Floats, levels: Floats, work: Floats
) -> None:
    """Fill in those that are NaN. They are so far out that the nearest rival stands for them all."""
    m, g = log_density.shape
    joint = work[2:]
    for i in range(m):
        for t in range(g):
            joint[t, i] = log_density[i, t] + log_priors[t]
    best = work[0]
    second = work[1]
    work[:2] = -np.inf
    for t in range(g):
        for i in range(m):
            second[i] = max(second[i], min(joint[t, i], best[i]))
            best[i] = max(best[i], joint[t, i])
    for t in range(g):
        of_priors = _level(to_ratio[t])
        for i in range(m):
            own, first, runner_up, level = joint[t, i], best[i], second[i], levels[t, i]
            far = (own - (runner_up if own == first else first)) * _DOUBLINGS_IN_E + of_priors
            far = _NO_EVIDENCE if np.isnan(far) else far  # every density is zero
            levels[t, i] = far if np.isnan(level) else level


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
    """Rows are taken a tile at a time, and laid across, so that each step is one vector loop with no branch."""
    n, g = posterior.shape
    middle = counts.shape[2] // 2
    levels = np.empty((g, _TILE))
    work = np.empty((2 + g, _TILE))
    bins = np.empty(_TILE, np.uint32)
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        if _levels_of_posteriors(posterior[start:stop], to_ratio, levels, work):
            _levels_of_densities(log_density[start:stop], log_priors, to_ratio, levels, work)
        groups = group[start:stop]
        weights = freq[start:stop]
        for t in range(g):
            for i in range(len(groups)):
                bins[i] = _bin(levels[t, i], shift, middle)
            for i in range(len(groups)):
                if groups[i] >= 0:
                    counts[int(groups[i] == t), t, bins[i]] += weights[i]
