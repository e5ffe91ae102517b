"""The kernels' shapes. To add one, give it an entry in SHAPES, and its name to `KernelShape` in settings.py."""

from dataclasses import dataclass
from math import lgamma, log, log1p, pi


def log_unit_ball(p: int) -> float:
    """ln v₀, the volume of a ball of radius 1 in p dimensions."""
    return p / 2 * log(pi) - lgamma(p / 2 + 1)


@dataclass(frozen=True)
class Gaussian:
    """K = exp(−d² / 2) / (2π)^(p/2), at a distance of d radii."""

    def log_peak(self, p: int) -> float:
        """ln K(0)."""
        return -p / 2 * log(2 * pi)

    def log_radius_constant(self, p: int) -> float:
        """ln A, where (A / n)^(1 / (p + 4)) is the best radius for n normal rows."""
        return log(4 / (p + 2))


@dataclass(frozen=True)
class Ball:
    """K = C (1 − d^exponent)^power / v₀, at a distance of d radii up to 1, and 0 beyond."""

    power: int
    exponent: float = 2

    def log_peak(self, p: int) -> float:
        """ln K(0)."""
        return self._log_c(self.power, p) - log_unit_ball(p)

    def log_radius_constant(self, p: int) -> float:
        """ln A, where (A / n)^(1 / (p + 4)) is the best radius for n normal rows."""
        log_roughness = 2 * self._log_c(self.power, p) - self._log_c(2 * self.power, p) - log_unit_ball(p)  # ∫ K²
        log_variance = self._log_c(self.power, p) - self._log_c(self.power, p + 2) - log(p + 2)  # of one coordinate
        log_curvature = log(p * (p + 2)) - (p + 2) * log(2) - p / 2 * log(pi)  # ∫ (∇²φ)², for the normal density φ
        return log(p) + log_roughness - 2 * log_variance - log_curvature

    def _log_c(self, power: int, p: int) -> float:
        """ln C, which makes the kernel of this power integrate to 1."""
        return sum(log1p(p / (self.exponent * j)) for j in range(1, power + 1))


SHAPES: dict[str, Gaussian | Ball] = {
    "normal": Gaussian(),
    "uniform": Ball(power=0),
    "epanechnikov": Ball(power=1),
    "biweight": Ball(power=2),
    "triweight": Ball(power=3),
}
