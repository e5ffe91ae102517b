"""Which density each method's settings call for."""

from discrim_core.stats.covariance import GroupStatistics

from .density import Density
from .kernel import Kernel
from .neighbours import Neighbours
from .normal import Linear, Quadratic
from .settings import KernelSettings, NeighbourSettings, Settings


def density_for(statistics: GroupStatistics, candidates: list[Settings], pooled: bool, least_freq: float) -> Density:
    """The one density that serves these candidates, whose density keys are equal."""
    settings = candidates[0]
    if isinstance(settings, NeighbourSettings):
        return Neighbours(statistics, [each for each in candidates if isinstance(each, NeighbourSettings)], least_freq)
    if isinstance(settings, KernelSettings):
        return Kernel(statistics, settings, pooled)
    return Linear(statistics) if pooled else Quadratic(statistics)
