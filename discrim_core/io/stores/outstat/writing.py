"""outstat.csv: the table that PROC DISCRIM's OUTSTAT= gives, in SAS's order, with every digit."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.io.paths import write_bytes
from discrim_core.model.model import Model
from discrim_core.model.rule import Rule
from discrim_core.stats.covariance import GroupStatistics

from .coefficients import discriminant_functions
from .layout import inert


class StatisticRows(NamedTuple):
    """Rows of one _TYPE_ and one group."""

    kind: str
    group: int | None  # None for the total sample, or the pooled groups
    figures: Floats | float  # (p, p), (p,), or one that is repeated under every variable
    name: str = ""


def write_outstat(path: str, model: Model) -> list[str]:
    """Write the table, and return warnings about what it cannot hold."""
    if not all(rule.lists_matrices for rule in model.rules.values()):
        return ["outstat.csv is not written: its matrices would be too large. Score with model.zarr."]
    if any(rule.steps.places is not None for rule in model.rules.values()):
        return [
            "outstat.csv is not written: its rules have selected only some of its variables. Score with model.zarr."
        ]
    roles = model.roles
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, [*roles.by, str(roles.class_), "_TYPE_", "_NAME_", *roles.variables]))
    for value, rule in model.rules.items():
        for entry in _entries(rule, weighted=roles.weight is not None):
            group = "" if entry.group is None else rule.groups[entry.group]
            for name, figures in _rows(entry, roles.variables):
                numbers = [repr(number) if np.isfinite(number) else "" for number in figures.tolist()]
                writer.writerow([*map(inert, (*value, group, entry.kind, name)), *numbers])
    write_bytes(path, text.getvalue().encode())

    warnings = []
    normal = [rule.settings for rule in model.rules.values() if rule.settings.method == "normal"]
    obstacle = next(filter(None, (settings.obstacle("outstat rule") for settings in normal)), None)
    if obstacle:
        warnings.append(f"outstat.csv holds no rule, since SAS has no form for one with {obstacle}. Use model.zarr.")
    if roles.levels:
        warnings.append("outstat.csv cannot hold train.categorical: data that it scores must have the 0/1 variables.")
    if roles.derive:
        warnings.append("outstat.csv cannot hold train.derive: data that it scores must have the computed columns.")
    return warnings


def _rows(entry: StatisticRows, variables: Sequence[str]) -> Iterator[tuple[str, Floats]]:
    if np.ndim(entry.figures) == 2:
        yield from zip(variables, np.asarray(entry.figures), strict=True)
    else:
        yield entry.name, np.broadcast_to(entry.figures, len(variables))


def _entries(rule: Rule, weighted: bool) -> list[StatisticRows]:
    with np.errstate(divide="ignore", invalid="ignore"):  # what has no degrees of freedom is missing
        entries = [*_counts_and_means(rule, weighted), *_scatter(rule.statistics)]
    return entries if rule.settings.obstacle("outstat rule") else entries + list(_coefficients(rule))


def _by_group(kind: str, figures: Floats) -> list[StatisticRows]:
    return [StatisticRows(kind, group, own) for group, own in enumerate(figures)]


def _counts_and_means(rule: Rule, weighted: bool) -> Iterator[StatisticRows]:
    statistics = rule.statistics
    moments = statistics.moments
    yield StatisticRows("N", None, statistics.count)
    yield from _by_group("N", moments.count.astype(float))
    if weighted:
        yield StatisticRows("SUMWGT", None, float(moments.weight_sum.sum()))
        yield from _by_group("SUMWGT", moments.weight_sum)
    yield StatisticRows("MEAN", None, statistics.centre + statistics.centre_error)
    yield from _by_group("MEAN", moments.mean)
    yield from _by_group("PRIOR", rule.priors)


def _scatter(statistics: GroupStatistics) -> Iterator[StatisticRows]:
    g = statistics.g
    within = statistics.within_sscp  # (p, p), as are the next two
    between = (statistics.deviations.T * statistics.moments.weight_sum) @ statistics.deviations
    total = within + between
    # For each matrix: the prefix of its _TYPE_, its group, its cross-products, and what SAS divides them by.
    groups = range(g) if statistics.has_group_matrices else ()
    matrices: list[tuple[str, int | None, Floats, float]] = [
        *(("", t, statistics.sscp(t), statistics.df_of(t)) for t in groups),
        ("P", None, within, statistics.df),
        ("B", None, between, statistics.count * (g - 1) / g),
        ("", None, total, statistics.count - 1),
    ]
    for prefix, group, sscp, _ in matrices:
        yield StatisticRows(f"{prefix or 'C'}SSCP", group, sscp)
    yield StatisticRows("RSQUARED", None, between.diagonal() / total.diagonal())
    for prefix, group, sscp, divisor in matrices:
        yield StatisticRows(f"{prefix}COV", group, sscp / divisor)
    for prefix, group, sscp, divisor in matrices:
        yield StatisticRows(f"{prefix}STD", group, np.sqrt(sscp.diagonal() / divisor))
    for prefix, group, sscp, _ in matrices:
        size = np.sqrt(sscp.diagonal())
        yield StatisticRows(f"{prefix}CORR", group, sscp / size / size[:, None])
    yield from _by_group("STDMEAN", statistics.deviations / np.sqrt(total.diagonal() / (statistics.count - 1)))
    yield from _by_group("PSTDMEAN", statistics.deviations / np.sqrt(within.diagonal() / statistics.df))


def _coefficients(rule: Rule) -> Iterator[StatisticRows]:
    statistics = rule.statistics
    yield StatisticRows("LNDETERM", None, statistics.whitener().log_determinant)
    if not rule.pooled:
        yield from (StatisticRows("LNDETERM", t, statistics.whitener(t).log_determinant) for t in range(statistics.g))
    kind = "LINEAR" if rule.pooled else "QUAD"
    for t, function in enumerate(discriminant_functions(rule)):
        if not rule.pooled:
            yield StatisticRows(kind, t, -function.inverse / 2)
        yield StatisticRows(kind, t, function.linear, "_LINEAR_")
        log_prior = 0.0 if rule.settings.priors == "equal" else float(np.log(rule.priors[t]))
        yield StatisticRows(kind, t, function.constant + log_prior, "_CONST_")
