"""A rule, fitted to its groups' moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import Canonical, Homogeneity, bartlett
from discrim_core.stats.methods.choose import density_for
from discrim_core.stats.methods.density import Density
from discrim_core.stats.methods.normal import Linear, Normal, Quadratic
from discrim_core.stats.methods.settings import NeighbourSettings, Settings
from discrim_core.stats.moments import Moments
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.whitener import Whitener, squared_lengths


class LinearFunction(NamedTuple):
    """Group t's log density is x @ coefficients[:, t] + constant[t], and a term that all groups share."""

    constant: Floats  # (g,), without the priors
    coefficients: Floats  # (p, g)


@dataclass(frozen=True)
class Rule:
    settings: Settings
    groups: list[str]
    statistics: GroupStatistics
    priors: Floats  # (g,)
    pooled: bool  # whether all groups share one matrix
    homogeneity: Homogeneity | None
    warnings: list[str]

    @cached_property
    def covariance(self) -> RuleCovariance:
        return RuleCovariance(self.statistics, self.pooled, self.settings.covariance_metric)

    def whitener(self, group: int) -> Whitener:
        """The inverse of the matrix by which this rule measures distances to the group."""
        return self.covariance.whitener(group)

    @property
    def lists_matrices(self) -> bool:
        """Whether results may list tables of size p × p."""
        return True

    @property
    def distances(self) -> Floats:
        """(g, g): the squared distance from the row's group mean to the column's group."""
        return self.covariance.between_means

    @cached_property
    def linear_function(self) -> LinearFunction | None:
        """None unless this is the normal rule with a pooled matrix."""
        if not self.pooled or self.settings.method != "normal":
            return None
        whitener = self.whitener(0)
        means = whitener.whiten(self.statistics.moments.mean)
        return LinearFunction(-squared_lengths(means) / 2, whitener.coefficients(means.T))

    @cached_property
    def normal_density(self) -> Normal:
        """The normal-theory density, whatever the method: its `squared_distances` are what typicality needs."""
        return Linear(self.statistics) if self.pooled else Quadratic(self.statistics)

    @cached_property
    def canonical(self) -> Canonical:
        return Canonical.of(self.statistics)

    def with_settings(self, **changes: Any) -> "Rule":
        """The same densities, with other priors or another threshold."""
        settings = self.settings.changed(**changes)
        return replace(self, settings=settings, priors=_priors(settings, self.groups, self.statistics.moments.count))


def density_of(kin: Sequence[Rule], least_freq: float = 1.0) -> Density:
    """The one density that serves these rules, which have the same statistics and the same density key."""
    first = kin[0]
    if first.settings.method == "normal":
        return first.normal_density
    return density_for(first.statistics, [rule.settings for rule in kin], first.pooled, least_freq)


def fit_rule(
    moments: Moments | GroupStatistics,
    groups: list[str],
    variables: Sequence[str],
    settings: Settings,
    whole: Rule | None = None,
) -> Rule:
    """Fit one rule to its groups' moments. Candidates that pass the same `GroupStatistics` share its inverses.

    For a fold's training part, `whole` is the same candidate's rule on the whole sample. Its priors and its choice of
    pooling are kept, and a group may be absent.
    """
    statistics = moments if isinstance(moments, GroupStatistics) else GroupStatistics(moments, settings.singular)
    if whole is not None:
        if settings.needs_spread:
            check_weights(statistics.moments.count, statistics.moments.n_rows, groups, {whole.pooled})
        return Rule(settings, groups, statistics, whole.priors, whole.pooled, whole.homogeneity, [])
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
    count, rows = statistics.moments.count, statistics.moments.n_rows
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
        count, rows = rule.statistics.moments.count, rule.statistics.moments.n_rows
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
