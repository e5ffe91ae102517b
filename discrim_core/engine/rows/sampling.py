"""Drawing rows by their position and a seed alone, so that the same are drawn whatever the chunks."""

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask


def uniform(position: Integers, seed: int) -> Floats:
    """A number in [0, 1) for each of the (n,) int64 positions, by SplitMix64's constants."""
    bits = position.view(np.uint64) + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(29)
    bits *= np.uint64(0x94D049BB133111EB)
    return np.multiply((bits >> np.uint64(11)).view(np.int64), 2.0**-53, dtype=np.float64)


def one_in_each(stride: int, start: int, stop: int, seed: int) -> Mask:
    """Which of these rows are drawn, where one is drawn from each run of `stride` rows of the table."""
    runs = np.arange(start // stride, (stop - 1) // stride + 1)
    positions = runs * stride + (uniform(runs, seed) * stride).astype(np.int64)
    drawn = np.zeros(stop - start, dtype=bool)
    drawn[positions[(start <= positions) & (positions < stop)] - start] = True
    return drawn
