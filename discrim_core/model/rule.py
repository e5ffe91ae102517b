"""A rule, and the one function that fits it to its groups' moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.stats.canonical import Canonical
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import Homogeneity, bartlett
from discrim_core.stats.methods.choose import density_for, recipe_for
from discrim_core.stats.methods.density import Density
from discrim_core.stats.methods.normal import Normal
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.methods.subset import OnVariables
from discrim_core.stats.moments import Moments
from discrim_core.stats.row_moments import RowMoments
from discrim_core.stats.rows import Rows
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.whitener import Whitener, squared_lengths

from . import fit_warnings
from .extent import Extent
from .sample_checks import check_df, check_sample
from .selecting import SelectedVariables, select_variables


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
    selected: SelectedVariables | None = None  # all else here is then of those variables alone

    @property
    def columns(self) -> Integers | None:
        """The places of its variables among the model's; None where it has them all."""
        if self.selected is None or self.statistics.p == self.selected.model_moments.p:
            return None
        return self.selected.columns

    @property
    def model_moments(self) -> Moments:
        """Those of all the model's variables."""
        return self.selected.model_moments if self.selected else self.statistics.moments

    def own_variables(self, x: Floats) -> Floats:
        """Its own columns of rows that hold all the model's variables."""
        return x if self.columns is None else x.take(self.columns, axis=1)

    def own_rows(self, rows: Rows) -> Rows:
        return replace(rows, x=self.own_variables(rows.x))

    def variable_names(self, of_model: Sequence[str]) -> Sequence[str]:
        return self.selected.names if self.selected else of_model

    @cached_property
    def covariance(self) -> RuleCovariance:
        return RuleCovariance(self.statistics, recipe_for(self.settings, self.pooled))

    def whitener(self, group: int) -> Whitener:
        """The inverse of the matrix by which this rule measures distances to the group."""
        return self.covariance.whitener(group)

    @property
    def lists_matrices(self) -> bool:
        """Whether results may list tables of size p × p."""
        moments = self.statistics.moments
        if isinstance(moments, RowMoments):
            return moments.stands_for_matrices
        return Extent(0, moments.p, len(moments)).allows_tables

    @property
    def distances(self) -> Floats:
        """(g, g): the squared distance from the row's group mean to the column's group."""
        return self.covariance.between_means

    @cached_property
    def linear_function(self) -> LinearFunction | None:
        """None unless this is the normal rule with a pooled matrix."""
        if not self.pooled or not self.settings.is_one_normal:
            return None
        whitener = self.whitener(0)
        means = whitener.whiten(self.statistics.moments.mean)
        return LinearFunction(-squared_lengths(means) / 2, whitener.coefficients(means.T))

    @cached_property
    def normal_density(self) -> Normal:
        """The normal-theory density by full matrices, whatever the method. Typicality needs its distances."""
        recipe = replace(self.covariance.recipe, metric="full")
        return Normal.of(RuleCovariance(self.statistics, recipe))

    @cached_property
    def canonical(self) -> Canonical:
        return Canonical.of(self.statistics, self.covariance.pooled_whitener())

    def with_settings(self, **changes: Any) -> "Rule":
        """The same densities, with other settings of those that act after them, such as the priors."""
        settings = self.settings.changed(**changes)
        return replace(self, settings=settings, priors=_priors(settings, self.groups, self.statistics.moments.count))


def fit_rule(
    moments: Moments | GroupStatistics,
    groups: list[str],
    variables: Sequence[str],
    settings: Settings,
    whole: Rule | None = None,
    selected: SelectedVariables | None = None,
) -> Rule:
    """Fit one rule to its groups' moments. Candidates that pass the same `GroupStatistics` share its inverses.

    For a fold's training part, `whole` is the same candidate's rule on the whole sample. Its priors and its choice of
    pooling are kept, and a group may be absent. For a saved rule, `selected` is its selection, which is not made again.
    """
    statistics = moments if isinstance(moments, GroupStatistics) else GroupStatistics(moments, settings.singular)
    if settings.select and selected is None:
        if whole is None:
            check_sample(statistics, groups, variables, settings)
        selected = select_variables(statistics, variables, settings)
    if selected is not None:
        statistics = statistics.shared(("subset", selected.names), partial(statistics.subset, selected.columns))
        variables = selected.names

    if whole is not None:
        if settings.needs_spread:
            check_df(statistics.moments.count, statistics.moments.n_rows, groups, whole.pooled)
        return Rule(settings, groups, statistics, whole.priors, whole.pooled, whole.homogeneity, [], selected)

    check_sample(statistics, groups, variables, settings)
    homogeneity = bartlett(statistics) if settings.pool == "test" else None
    pooled = settings.is_pooled(homogeneity.p_value if homogeneity else None)
    priors = _priors(settings, groups, statistics.moments.count)
    rule = Rule(settings, groups, statistics, priors, pooled, homogeneity, [], selected)
    rule.warnings.extend(fit_warnings.about_groups(statistics, groups))
    if settings.pool == "test":
        rule.warnings.extend(fit_warnings.about_homogeneity(statistics, groups, homogeneity))
    rule.warnings.extend(fit_warnings.about_matrices(rule.covariance, groups, variables, settings))
    return rule


def density_of(kin: Sequence[Rule], least_freq: float = 1.0) -> Density:
    """The one density that serves these rules, which have the same statistics and the same density key."""
    density = density_for(kin[0].covariance, [rule.settings for rule in kin], least_freq)
    columns = kin[0].columns
    return density if columns is None else OnVariables(density, columns)


def check_priors(priors: str | dict[str, float], groups: list[str]) -> None:
    if not isinstance(priors, dict):
        return
    known = set(groups)
    unknown = [label for label in priors if label not in known]
    if unknown:
        raise InputError(f"rule.priors names {quoted(unknown)}, which is no group. {suggestion(unknown[0], groups)}")


def check_leave_one_out(rule: Rule, most_freq: float) -> None:
    """Leaving a row out may use up the few degrees of freedom that fractions of rows give."""
    if rule.settings.method == "normal":
        moments = rule.statistics.moments
        lost = min(most_freq, 1) / (len(moments) if rule.pooled else 1)
        n_rows = np.where(moments.n_rows <= 2, moments.n_rows - 1, moments.n_rows)
        check_df(moments.count - lost, n_rows, rule.groups, rule.pooled)


def _priors(settings: Settings, groups: list[str], counts: Floats) -> Floats:
    if isinstance(settings.priors, dict):
        lacking = [label for label in groups if label not in settings.priors]
        if lacking:
            raise InputError(f"rule.priors has no prior for {quoted(lacking)}. Give one for every group.")
        priors = np.array([settings.priors[label] for label in groups], dtype=float)
        priors /= priors.max()  # so that their sum cannot overflow
    elif settings.priors == "proportional":
        priors = counts
    else:
        priors = np.ones(len(groups))
    return priors / priors.sum()
