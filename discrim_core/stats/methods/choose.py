"""Which matrices and which density each method's settings call for."""

from dataclasses import fields
from typing import Any

from discrim_core.stats.rule_covariance import Recipe, RuleCovariance

from .density import Density
from .kernel import Kernel
from .marginal import Marginal
from .neighbours import Neighbours
from .normal import Normal
from .settings import KernelSettings, NeighbourSettings, Settings


def recipe_for(settings: Settings, pooled: bool) -> Recipe:
    """`pooled` is whether all groups share one matrix, which a test may have decided."""
    keys: dict[str, Any] = {field.name: getattr(settings, field.name, field.default) for field in fields(Recipe)}
    keys["pool"] = settings.pool if isinstance(settings.pool, float) else float(pooled)
    return Recipe(**keys)


def density_for(covariance: RuleCovariance, candidates: list[Settings], least_freq: float) -> Density:
    """The one density that serves these candidates, whose density keys are equal."""
    settings = candidates[0]
    if isinstance(settings, NeighbourSettings):
        neighbour_rules = [each for each in candidates if isinstance(each, NeighbourSettings)]
        return Neighbours(covariance.statistics, neighbour_rules, least_freq)
    if isinstance(settings, KernelSettings):
        return Kernel(covariance.statistics, settings, covariance.pooled)
    return normal_density(covariance, settings)


def normal_density(covariance: RuleCovariance, settings: Settings) -> Normal:
    whole = Normal.of(covariance)
    return Marginal(whole) if settings.incomplete == "marginal" else whole
