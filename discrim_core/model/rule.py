"""A rule, and the one function that fits it to its groups' moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.stats.canonical import Canonical
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import Homogeneity, bartlett
from discrim_core.stats.methods.choose import density_for, normal_density, recipe_for
from discrim_core.stats.methods.density import Density
from discrim_core.stats.methods.mixture import NormalMixture, Unfitted
from discrim_core.stats.methods.normal import Normal
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.methods.transformed import Transformed
from discrim_core.stats.moments import Moments
from discrim_core.stats.row_moments import RowMoments
from discrim_core.stats.rows import Rows, finite_rows, have_values
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.subclasses.parameters import Subclasses
from discrim_core.stats.whitener import Whitener, squared_lengths

from . import fit_warnings
from .extent import Extent
from .observed import Observed
from .sample_checks import check_df, check_sample
from .steps.filling import MeanFill
from .steps.kinds import KINDS, with_unsurveyed
from .steps.step import NO_STEPS, Steps


class LinearFunction(NamedTuple):
    """Group t's log density is x @ coefficients[:, t] + constant[t], and a term that all groups share."""

    constant: Floats  # (g,), without the priors
    coefficients: Floats  # (p, g)


@dataclass(frozen=True)
class Rule:
    """Its steps take rows from the model's variables to its own. Its statistics and matrices are of those."""

    settings: Settings
    groups: list[str]
    variables: Sequence[str]
    statistics: GroupStatistics
    priors: Floats  # (g,)
    pooled: bool  # whether all groups share one matrix
    homogeneity: Homogeneity | None
    warnings: list[str]
    steps: Steps
    model_moments: Moments  # before any variable is left out, which is what a saved model holds
    observed: Observed | None = None  # the model's variables in the user's units, where the moments are not of those
    subclasses: Subclasses | None = None  # once the passes that fit them have been made

    def own_rows(self, rows: Rows) -> Rows:
        return replace(rows, x=self.steps.apply(rows.x))

    def can_score(self, x: Floats) -> Mask:
        """For new (n, p) rows of the model's variables."""
        x = self.steps.kept(x)
        return finite_rows(x) if self.settings.incomplete == "drop" else have_values(x)

    def among(self, places: Integers) -> "Rule":
        """In a model that keeps only these of its variables."""
        observed = self.observed.among(places) if self.observed else None
        moments = self.model_moments.subset(places)
        return replace(self, steps=self.steps.among(places), model_moments=moments, observed=observed)

    @cached_property
    def covariance(self) -> RuleCovariance:
        return RuleCovariance(self.statistics, recipe_for(self.settings, self.pooled))

    def whitener(self, group: int) -> Whitener:
        """The inverse of the matrix by which this rule measures distances to the group."""
        return self.covariance.whitener(group)

    @property
    def takes_passes(self) -> bool:
        """A training part whose rows all lack weight has nothing to fit, and no density but zero."""
        return self.settings.n_passes > 0 and bool(self.statistics.present.any())

    @property
    def shrinkage(self) -> Floats:
        """γ for each group, (g,). `auto` gives each subclass its own, and this is their mean by shares."""
        if self.subclasses and self.covariance.recipe.shrinkage == "auto":
            own = self.mixture.components.covariance.shrinkage
            return np.bincount(self.subclasses.group, own * self.subclasses.shares).astype(float)
        return self.covariance.shrinkage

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
        if self.subclasses:
            return self.mixture
        recipe = replace(self.covariance.recipe, metric="full")
        return normal_density(RuleCovariance(self.statistics, recipe), self.settings)

    @cached_property
    def mixture(self) -> NormalMixture:
        """The density of a rule that has subclasses."""
        assert self.subclasses
        of_subclasses = self.subclasses.covariance(self.covariance.recipe, self.settings.singular)
        return NormalMixture(self.covariance, self.subclasses, normal_density(of_subclasses, self.settings))

    @cached_property
    def canonical(self) -> Canonical:
        return Canonical.of(self.statistics, self.covariance.pooled_whitener())

    def with_settings(self, **changes: Any) -> "Rule":
        """The same densities, with other settings of those that act after them, such as the priors."""
        settings = self.settings.changed(**changes)
        priors = _priors(settings, self.groups, self.statistics.moments.count)
        return replace(self, settings=settings, priors=priors, steps=self._steps_for(settings))

    def _steps_for(self, settings: Settings) -> Steps:
        """Any rule knows its training means, and so can fill a new row."""
        fill = self.steps.find(MeanFill)
        if settings.incomplete == "mean" and not fill:
            fill = MeanFill(GroupStatistics(self.model_moments, settings.singular).centre)
            return Steps(tuple(sorted([*self.steps, fill], key=lambda step: KINDS.index(type(step)))))
        if settings.incomplete != "marginal":
            return self.steps
        if settings.method != "normal":
            raise InputError(
                f"rule.incomplete: marginal needs normal theory, but the model's method is {settings.method}. Set it "
                "to mean."
            )
        return Steps(tuple(step for step in self.steps if step is not fill))


def fit_rule(
    moments: Moments | GroupStatistics,
    groups: list[str],
    variables: Sequence[str],
    settings: Settings,
    whole: Rule | None = None,
    steps: Steps = NO_STEPS,
) -> Rule:
    """Fit one rule to its groups' moments. Candidates that pass the same `GroupStatistics` share its inverses.

    For a fold's training part, `whole` is the same candidate's rule on the whole sample. Its priors and its choice of
    pooling are kept, and a group may be absent. `steps` are those that a survey has started, or that were saved.
    """
    statistics = moments if isinstance(moments, GroupStatistics) else GroupStatistics(moments, settings.singular)
    model_moments = statistics.moments
    learnt = []
    for step in with_unsurveyed(steps, settings):
        if whole is None:
            check_sample(statistics, groups, variables, settings)
        step = step.learn(statistics, variables, settings)
        statistics = step.map_moments(statistics)
        learnt.append(step)
        if step.places is None:
            model_moments = statistics.moments
        else:
            variables = [variables[j] for j in step.places]
    steps = Steps(tuple(learnt))

    if whole is not None:
        if settings.needs_spread:
            check_df(statistics.moments.count, statistics.moments.n_rows, groups, whole.pooled)
        priors, pooled, homogeneity = whole.priors, whole.pooled, whole.homogeneity
        return Rule(settings, groups, variables, statistics, priors, pooled, homogeneity, [], steps, model_moments)

    check_sample(statistics, groups, variables, settings)
    homogeneity = bartlett(statistics) if settings.pool == "test" else None
    pooled = settings.is_pooled(homogeneity.p_value if homogeneity else None)
    priors = _priors(settings, groups, statistics.moments.count)
    rule = Rule(settings, groups, variables, statistics, priors, pooled, homogeneity, [], steps, model_moments)
    rule.warnings.extend(fit_warnings.about_groups(statistics, groups))
    if settings.pool == "test":
        rule.warnings.extend(fit_warnings.about_homogeneity(statistics, groups, homogeneity))
    if not settings.n_passes:  # or else these are not the matrices that it scores by
        rule.warnings.extend(fit_warnings.about_matrices(rule.covariance, groups, variables, settings))
    return rule


def density_of(rules: Sequence[Rule], least_freq: float = 1.0) -> Density:
    """The one density that serves these rules, which have the same steps, statistics and density key."""
    density: Density
    if rules[0].takes_passes:
        density = rules[0].mixture if rules[0].subclasses else Unfitted(rules[0].statistics)
    else:
        density = density_for(rules[0].covariance, [rule.settings for rule in rules], least_freq)
    steps = rules[0].steps
    if not steps:
        return density
    return Transformed(density, steps.apply, steps.apply if steps.changes_training_rows else None)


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
