"""Intervals for error rates. They are in plain Python, since the report and `discrim compare` need them too."""

from collections.abc import Sequence
from math import sqrt

Z = 1.959963984540054  # 95% of the normal distribution lies within so many deviations


def wilson(share: float, n: float) -> tuple[float, float]:
    """Wilson's 95% interval for a share of n rows. It has a width even where the share is 0."""
    centre = share + Z**2 / (2 * n)
    half_width = Z * sqrt(max(share * (1 - share), 0) / n + Z**2 / (4 * n**2))
    divisor = 1 + Z**2 / n
    low = (centre - half_width) / divisor if share > 0 else 0.0
    high = (centre + half_width) / divisor if share < 1 else 1.0
    return low, high


def effective_size(sizes: Sequence[float], weights: Sequence[float]) -> float:
    """The rows that would give a plain share the variance of these groups' weighted one. Empty groups do not count."""
    seen = [(size, weight) for size, weight in zip(sizes, weights, strict=True) if size > 0]
    return sum(weight for _, weight in seen) ** 2 / sum(weight**2 / size for size, weight in seen)
