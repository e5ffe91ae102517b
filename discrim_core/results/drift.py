"""The test data's variables and levels beside the training data's, in the user's units."""

from collections.abc import Iterator

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.model.roles import Roles
from discrim_core.model.rule import Rule
from discrim_core.stats.variable_sums import VariableSums

from .figures import figure, vector
from .records.classification import LevelDrift, VariableDrift

LEAST_CHANGE = 0.1  # in a level's share, beyond what chance and any mixture of the groups could give
STANDARD_ERRORS = 4
MORE_MISSING = 0.5  # of the rows, than in training


def variable_drift(sums: VariableSums, rule: Rule) -> VariableDrift:
    """A variable that was constant in training has no deviation to shift by: its shift is 0, or else undefined."""
    statistics = rule.statistics
    change = (sums.mean - statistics.centre) - statistics.centre_error
    deviation = np.sqrt(statistics.total_squares / (statistics.count - 1))
    observed = rule.observed.among(rule.steps.places) if rule.observed else None
    if observed:
        change = sums.mean - observed.mean
        deviation = np.sqrt(observed.variance * statistics.moments.weight_sum.sum() / (statistics.count - 1))
    return VariableDrift(
        mean=vector(sums.mean),
        sd=vector(sums.sd),
        missing=vector(sums.missing),
        shift=vector(np.where(change == 0, 0.0, change / deviation)),
        training_mean=vector(observed.mean) if observed else None,
        training_sd=vector(deviation) if observed else None,
    )


def level_drift(sums: VariableSums, rule: Rule, roles: Roles) -> dict[str, LevelDrift] | None:
    """`sums` are those of all the model's variables, here and below."""
    weights = rule.model_moments.weight_sum
    mean = rule.observed.mean if rule.observed else weights @ rule.model_moments.mean / weights.sum()
    found = {}
    for column in _coded_columns(roles):
        before = roles.categories.shares(column, mean)
        now = roles.categories.shares(column, sums.mean)
        found[column] = LevelDrift(
            training=vector(before), test=vector(now), distance=figure(abs(now - before).sum() / 2)
        )
    return found or None


def about_levels(sums: VariableSums, rule: Rule, roles: Roles, n_rows: int) -> Iterator[str]:
    """A batch may hold one group alone, so a share has changed only if it lies outside those of all the groups."""
    means = rule.observed.means if rule.observed else rule.model_moments.mean
    n_training = np.maximum(rule.model_moments.n_rows, 1)[:, None]
    for column in _coded_columns(roles):
        by_group: Floats = roles.categories.shares(column, means)  # (g, levels)
        now = roles.categories.shares(column, sums.mean)
        n_test = max(min(sums.present[roles.categories.span(column).start], n_rows), 1)
        reach = STANDARD_ERRORS / 2 * np.sqrt(1 / n_test + 1 / n_training)  # a share's deviation is at most a half
        excess = np.fmax((by_group - reach).min(axis=0) - now, now - (by_group + reach).max(axis=0))
        if (excess > LEAST_CHANGE).any():
            level = int(excess.argmax())
            low, high = by_group[:, level].min(), by_group[:, level].max()
            yield (
                f"The levels of {column!r} have shifted: {quoted([roles.levels[column][level]])} has "
                f"{now[level]:.0%} of the test rows, against {low:.0%} to {high:.0%} in the training groups. Check how "
                "it was coded."
            )


def about_gaps(sums: VariableSums, rule: Rule, roles: Roles) -> Iterator[str]:
    """Where rows are scored without a variable, a column that has gone missing would otherwise pass unseen."""
    if rule.settings.incomplete == "drop":
        return
    is_sparse = sums.missing > MORE_MISSING + (rule.observed.missing / 2 if rule.observed else 0)
    columns = dict.fromkeys(rule.steps.kept(roles.predictor_of)[rule.steps.kept(is_sparse)].tolist())
    if columns:
        yield (
            f"Most test rows lack {quoted(roles.predictors[j] for j in columns)}, and are scored without it by "
            f"rule.incomplete: {rule.settings.incomplete}. Check how the file was exported."
        )


def _coded_columns(roles: Roles) -> list[str]:
    return [column for column, levels in roles.levels.items() if len(levels) > 1]
