"""What the reader of a fitted rule should be told about its groups and matrices."""

from collections.abc import Iterator, Sequence

import numpy as np

from discrim_core.errors import quoted
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.inference import Homogeneity
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rule_covariance import RuleCovariance
from discrim_core.stats.whitener import Whitener

MOST_NAMED = 20  # singular matrices
MANY_VARIABLES = 10  # with fewer, shrinkage gains too little to advise it
LEAST_DF_PER_VARIABLE = 2


def about_groups(statistics: GroupStatistics, groups: list[str]) -> Iterator[str]:
    single = (statistics.moments.n_rows == 1) & (statistics.moments.count <= 1)
    if single.any():
        yield (
            f"Group {quoted(np.compress(single, groups))} has only one row. If that is a total, an average or a "
            "mistyped label, remove or correct it."
        )


def about_homogeneity(statistics: GroupStatistics, groups: list[str], test: Homogeneity | None) -> Iterator[str]:
    single = statistics.moments.count <= 1
    if single.any():
        yield f"Group {quoted(np.compress(single, groups))} has one row, and is left out of the homogeneity test."
    if test is None:
        yield "Fewer than two groups have more than one row, so there is no homogeneity test: the matrix is pooled."
    elif test.chi_square < -1e-6:
        yield "The homogeneity test is void: its chi-square is negative, from too few rows or singular matrices."


def about_matrices(
    covariance: RuleCovariance, groups: list[str], variables: Sequence[str], settings: Settings
) -> Iterator[str]:
    may_shrink = settings.method == "normal" and not settings.shrinks
    matrices = _matrices_used(covariance, tested=settings.pool == "test")
    singular = [(t, whitener) for t, whitener in matrices.items() if whitener.is_singular]
    advised = set()
    for t, whitener in singular[:MOST_NAMED]:
        name = "The pooled covariance matrix" if t is None else f"The covariance matrix of group {groups[t]!r}"
        warning = (
            f"{name} is singular (rank {whitener.rank} of {len(variables)}), so its quasi inverse is used. Constant, "
            f"or explained by earlier variables: {quoted(variables[j] for j in whitener.dependent)}."
        )
        advice = _cure_for_singular(covariance, t, whitener, may_shrink)
        yield warning if advice in advised else f"{warning} {advice}"
        advised.add(advice)
    if len(singular) > MOST_NAMED:
        yield f"The covariance matrices of {len(singular) - MOST_NAMED:,} more groups are singular."
    if may_shrink and not singular:
        yield from _about_few_rows(covariance, groups)


def _cure_for_singular(covariance: RuleCovariance, group: int | None, whitener: Whitener, may_shrink: bool) -> str:
    statistics = covariance.statistics
    owner = group if covariance.recipe.pool == 0 else None
    pooled = statistics.whitener(None, covariance.recipe.metric)
    if may_shrink and whitener.rank >= statistics.max_rank_of(owner):  # for want of rows
        return _shrinkage_advice(covariance)
    if group is not None and whitener.rank < pooled.rank:
        # Shrinkage would leave the group a tiny variance there, by which it still wins every row that has its value.
        blend = "pool: 0.5 or pool: yes" if may_shrink else "pool: yes"
        return f"Try {blend}, or leave those variables out."
    if may_shrink and whitener.rank >= statistics.max_rank:
        return _shrinkage_advice(covariance)
    return "Leave those out, unless they are meant to be so."


def _shrinkage_advice(covariance: RuleCovariance) -> str:
    """No one amount suits all data: smooth spectra want far less than `auto` gives."""
    grid = "shrinkage: [0.001, 0.01, 0.1, 0.5, auto]"
    if covariance.pooled:
        return f"Try shrinkage, and let a grid choose how much: experiment.grid: {{{grid}}}."
    return f"Try pooling and shrinkage, and let a grid choose how much: experiment.grid: {{pool: [0, 0.5, 1], {grid}}}."


def _matrices_used(covariance: RuleCovariance, tested: bool) -> dict[int | None, Whitener]:
    """By group, or None for the pooled one: those that the rule scores by, and those of the homogeneity test."""
    statistics = covariance.statistics
    if not covariance.pooled:
        return {t: covariance.whitener(t) for t in range(statistics.g)}
    matrices: dict[int | None, Whitener] = {None: covariance.whitener(0)}
    if tested:
        matrices |= {t: statistics.whitener(t, covariance.recipe.metric) for t in range(statistics.g)}
    return matrices


def _about_few_rows(covariance: RuleCovariance, groups: list[str]) -> Iterator[str]:
    statistics = covariance.statistics
    smallest = int(statistics.moments.count.argmin())
    owner = smallest if covariance.recipe.pool == 0 else None
    if statistics.p >= MANY_VARIABLES and statistics.df_of(owner) < LEAST_DF_PER_VARIABLE * statistics.p:
        count = statistics.count if owner is None else statistics.moments.count[owner]
        whose = "" if owner is None else f" of group {groups[owner]!r}"
        yield (
            f"{statistics.p:,} variables are many for the {count:,.0f} rows{whose}, so the rule will do much worse on "
            f"new rows than on these. {_shrinkage_advice(covariance)}"
        )
