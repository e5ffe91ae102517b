"""Why a normal-theory rule put each row where it did: the input columns that most favoured that group."""

from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen
from discrim_core.stats.contributions import Contributions
from discrim_core.stats.rows import finite_rows, take

from .roles import Roles
from .rule import Rule

SLAB_NUMBERS = 2**16  # in the contributions that are made at a time, which then stay in the cache
LEAST_SLAB_ROWS = 64
NO_REASON = -1


class Reasons(NamedTuple):
    """The strongest first. Both are (n, reasons)."""

    column: Integers  # an index into the model's predictors, or NO_REASON
    weight: Floats  # what it adds to the log odds against the likeliest other group


def own_columns(rule: Rule, roles: Roles) -> tuple[Integers, Integers]:
    """The predictors that the rule uses, by index; and for each of its variables, its predictor's place among those."""
    predictor_of = roles.predictor_of if rule.steps.places is None else roles.predictor_of[rule.steps.places]
    return np.unique(predictor_of, return_inverse=True)


def reasons(rule: Rule, roles: Roles, x: Floats, log_density: Floats, into: Integers, most: int) -> Reasons:
    """For (n, p) rows of the model's variables, with their (n, g) densities. A row in Other has no reasons."""
    n = len(x)
    found = Reasons(np.full((n, most), NO_REASON, np.int32), np.full((n, most), np.nan))
    predictors, column_of = own_columns(rule, roles)
    covariance = rule.mixture.components.covariance if rule.subclasses else rule.covariance
    contributions = Contributions(covariance, rule.statistics.centre)
    rival = _rivals(frozen(log_density), np.log(rule.priors), frozen(into))
    height = max(SLAB_NUMBERS // x.shape[1], LEAST_SLAB_ROWS)
    for start in range(0, n, height):
        slab = slice(start, start + height)
        is_explained = rival[slab] >= 0
        rows = slab if is_explained.all() else start + np.flatnonzero(is_explained)
        if not is_explained.any():
            continue
        by_column = _by_variable(rule, contributions, take(x, rows), into[rows], rival[rows])
        if len(predictors) < len(column_of):
            order = np.argsort(column_of, kind="stable")
            by_column = np.add.reduceat(by_column[:, order], np.flatnonzero(np.diff(column_of[order], prepend=-1)), 1)
        column, weight = _largest(frozen(by_column), frozen(predictors), min(most, len(predictors)))
        found.column[rows, : len(predictors)] = column
        found.weight[rows, : len(predictors)] = weight
    return found


def _by_variable(rule: Rule, contributions: Contributions, x: Floats, own: Integers, rival: Integers) -> Floats:
    """(n, the rule's variables). One that is missing contributes 0."""
    values = rule.steps.apply(x)
    if rule.subclasses:  # each group's likeliest stands for it
        joint = rule.mixture.components.log_densities(values, levels=False).relative + rule.mixture.log_shares
        group = rule.subclasses.group
        own, rival = (np.where(group == t[:, None], joint, -np.inf).argmax(axis=1) for t in (own, rival))
    if rule.settings.incomplete == "drop" or finite_rows(x).all():
        return contributions.of(values, own, rival)
    missing = np.isnan(rule.steps.kept(x))
    if rule.settings.incomplete == "marginal":
        return contributions.of(values, own, rival, missing)
    return np.where(missing, 0.0, contributions.of(values, own, rival))


@compiled()
def _rivals(log_density: Floats, log_priors: Floats, into: Integers) -> Integers:
    """(n,): the likeliest group but the assigned one; -1 where either is lacking."""
    rival = np.empty(len(into), np.int32)
    for i in range(len(into)):
        best = -np.inf
        found = -1
        for t in range(len(log_priors)):
            joint = -np.inf if t == into[i] else log_density[i, t] + log_priors[t]
            found = t if joint > best else found
            best = max(best, joint)
        rival[i] = found if into[i] >= 0 else -1
    return rival


@compiled()
def _largest(values: Floats, names: Integers, most: int) -> tuple[Integers, Floats]:
    """Each row's largest values, in order, with the names of their columns. Of equal ones, the earlier leads."""
    n, p = values.shape
    chosen = np.full((n, most), NO_REASON, np.int32)
    largest = np.full((n, most), -np.inf)
    for i in range(n):
        for j in range(p):
            value = values[i, j]
            if value > largest[i, most - 1]:
                place = most - 1
                while place > 0 and value > largest[i, place - 1]:
                    largest[i, place] = largest[i, place - 1]
                    chosen[i, place] = chosen[i, place - 1]
                    place -= 1
                largest[i, place] = value
                chosen[i, place] = names[j]
    return chosen, largest
