"""What a rule makes of a row besides its densities: how it decides, and how typical it finds the row."""

from collections.abc import Mapping

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.stats.decision import DecisionRule, cost_matrix
from discrim_core.stats.rows import Rows
from discrim_core.stats.typicality import Typicality

from .rule import Rule


def decision_rule(rule: Rule) -> DecisionRule:
    settings = rule.settings
    costs = cost_matrix(settings.costs, rule.groups) if settings.costs else None
    return DecisionRule(rule.priors, settings.threshold, costs, settings.atypical)


def check_costs(costs: Mapping[str, Mapping[str, float]] | None, groups: list[str]) -> None:
    known = set(groups)
    for true, by_assigned in (costs or {}).items():
        unknown = [label for label in (true, *by_assigned) if label not in known]
        if unknown:
            hint = suggestion(unknown[0], groups)
            raise InputError(f"rule.costs names {quoted(unknown)}, which is no group. {hint}")


def typicality_of(rule: Rule) -> Typicality:
    """Kernels and neighbours, too, are given that of normal theory. With subclasses, distances are to the nearest."""
    statistics = rule.statistics
    moments = statistics.moments
    if rule.covariance.is_regularized or rule.subclasses:
        exact = np.zeros(statistics.g, dtype=bool)
    elif rule.pooled:
        exact = np.full(statistics.g, not statistics.whitener().is_singular)
    else:
        exact = np.array([not statistics.whitener(t).is_singular for t in range(statistics.g)])
    df = np.full(statistics.g, statistics.df) if rule.pooled else moments.count - 1
    return Typicality(statistics.p, moments.count, moments.weight_sum, df, exact, rule.pooled)


def row_typicality(rule: Rule, rows: Rows, leave_out: bool = False) -> Floats:
    """(n,). With `leave_out`, these are training rows, and each is judged as if it were new."""
    rows = rule.own_rows(rows)
    squared = rule.normal_density.squared_distances(rows.x)
    if not leave_out and rule.settings.incomplete == "marginal":
        return typicality_of(rule).of_observed(squared, np.count_nonzero(~np.isnan(rows.x), axis=1))
    if not leave_out:
        return typicality_of(rule).of(squared)
    if rule.settings.covariance_metric == "full":
        between = rule.distances
    else:
        between = rule.normal_density.squared_distances(rule.statistics.moments.mean)
    return typicality_of(rule).left_out(squared, rows, between)
