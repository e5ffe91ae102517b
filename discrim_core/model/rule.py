"""A rule, fitted to its groups' moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import Canonical, Homogeneity, bartlett
from discrim_core.stats.methods.settings import NeighbourSettings, Settings
from discrim_core.stats.moments import Moments


@dataclass(frozen=True)
class Rule:
    settings: Settings
    groups: list[str]
    statistics: GroupStatistics
    priors: np.ndarray
    pooled: bool
    homogeneity: Homogeneity | None
    warnings: list[str]

    @cached_property
    def canonical(self) -> Canonical:
        return Canonical.of(self.statistics)

    def with_settings(self, **changes: Any) -> "Rule":
        """The same densities, with other priors or another threshold."""
        settings = self.settings.changed(**changes)
        return replace(self, settings=settings, priors=_priors(settings, self.groups, self.statistics.moments.count))


def fit_rule(
    moments: Moments | GroupStatistics, groups: list[str], variables: Sequence[str], settings: Settings
) -> Rule:
    """Fit one rule to its groups' moments. Candidates that pass the same `Sample` share its inverses."""
    statistics = moments if isinstance(moments, GroupStatistics) else GroupStatistics(moments, settings.singular)
    _check_sample(statistics, groups, variables, settings)
    homogeneity = bartlett(statistics) if settings.pool == "test" else None
    pooled = settings.is_pooled(homogeneity.p_value if homogeneity else None)
    priors = _priors(settings, groups, statistics.moments.count)
    rule = Rule(settings, groups, statistics, priors, pooled, homogeneity, [])
    rule.warnings.extend(_doubts(rule, variables))
    return rule


def check_priors(priors: str | dict[str, float], groups: list[str]) -> None:
    if isinstance(priors, dict) and (unknown := [label for label in priors if label not in set(groups)]):
        raise InputError(f"rule.priors names {quoted(unknown)}, which is no group. {suggestion(unknown[0], groups)}")


def _priors(settings: Settings, groups: list[str], counts: np.ndarray) -> np.ndarray:
    if isinstance(settings.priors, dict):
        if lacking := [label for label in groups if label not in settings.priors]:
            raise InputError(f"rule.priors has no prior for {quoted(lacking)}. Give one for every group.")
        priors = np.array([settings.priors[label] for label in groups], dtype=float)
        priors /= priors.max()
    else:
        priors = counts if settings.priors == "proportional" else np.ones(len(groups))
    return priors / priors.sum()


def _check_sample(statistics: GroupStatistics, groups: list[str], variables: Sequence[str], settings: Settings) -> None:
    count, rows = statistics.moments.count, statistics.moments.rows
    if len(groups) < 2:
        raise InputError(f"the usable rows hold only one class, {quoted(groups)}. A rule needs two groups or more.")
    if not statistics.present.all():
        weightless = quoted(np.compress(~statistics.present, groups))
        raise InputError(f"every row of group {weightless} has weight 0. Give it a positive weight, or remove it.")
    if not np.isfinite(statistics.total_squares).all():
        huge = quoted(np.compress(~np.isfinite(statistics.total_squares), variables))
        raise InputError(f"the squares of {huge} overflow. Rescale the values, or mark the huge ones as missing.")
    if settings.needs_spread:
        check_weights(count, rows, groups, {settings.pool == "yes"})
    if settings.needs_spread and statistics.df <= 1e-9:
        raise InputError(f"{statistics.count:g} rows in {len(groups)} groups leave no degrees of freedom. Add rows.")
    if isinstance(settings, NeighbourSettings) and settings.neighbours(statistics.count) > statistics.count * (
        1 + 1e-12
    ):
        raise InputError(f"rule.k is {settings.k}, but there are only {statistics.count:.15g} usable rows. Lower it.")


def check_weights(count: np.ndarray, rows: np.ndarray, groups: list[str], pooled: set[bool]) -> None:
    """Fractions of rows can use up the degrees of freedom of the sample, or of a training part."""
    light, present = (count <= 1 + 1e-9) & (rows > 1), rows > 0
    if (pooled and (count - 1)[present].sum() <= 1e-9 and light.any()) or (False in pooled and light.any()):
        raise InputError(
            f"the weights of group {quoted(np.compress(light, groups))} leave no degrees of freedom. The weights are "
            "too small: they count rows, so scale them up."
        )


def check_leave_one_out(rule: Rule, most_freq: float) -> None:
    if rule.settings.method == "normal":
        count, rows = rule.statistics.moments.count, rule.statistics.moments.rows
        lost = min(most_freq, 1) / (len(count) if rule.pooled else 1)
        check_weights(count - lost, rows - (rows <= 2), rule.groups, {rule.pooled})


def _doubts(rule: Rule, variables: Sequence[str], most: int = 20) -> Iterator[str]:
    statistics, settings = rule.statistics, rule.settings
    if settings.pool == "test" and (single := statistics.moments.count <= 1).any():
        yield f"Group {quoted(np.compress(single, rule.groups))} has one row, and is left out of the homogeneity test."
    if settings.pool == "test" and rule.homogeneity is None:
        yield "Fewer than two groups have more than one row, so there is no homogeneity test: the matrix is pooled."
    if rule.homogeneity and rule.homogeneity.chi_square < -1e-6:
        yield "The homogeneity test is void: its chi-square is negative, from too few rows or singular matrices."
    used: list[int | None] = [None] if rule.pooled else []
    if settings.pool == "test" or not rule.pooled:
        used += range(statistics.g)
    singular = [t for t in used if statistics.whitener(t, settings.covariance_metric).dependent]
    for t in singular[:most]:
        whitener = statistics.whitener(t, settings.covariance_metric)
        name = "The pooled covariance matrix" if t is None else f"The covariance matrix of group {rule.groups[t]!r}"
        yield (
            f"{name} is singular (rank {whitener.rank} of {statistics.p}), so its quasi inverse is used. Constant, or "
            f"explained by earlier variables: {quoted(variables[j] for j in whitener.dependent)}."
        )
    if len(singular) > most:
        yield f"The covariance matrices of {len(singular) - most:,} more groups are singular."
