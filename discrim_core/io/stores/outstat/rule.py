"""A normal-theory rule from the table that PROC DISCRIM saved with OUTSTAT=.

SAS's coefficients cancel badly far from zero, and hold no densities. So the rule is fitted again from the saved
counts, means and cross-products, and is accepted only if it gives the coefficients that SAS saved beside them.
"""

from collections.abc import Iterator

import numpy as np

from discrim_core import limits
from discrim_core.arrays import Floats
from discrim_core.errors import InputError, quoted
from discrim_core.labels import in_order
from discrim_core.model.model import Model
from discrim_core.model.roles import ByValue
from discrim_core.model.rule import Rule, fit_rule
from discrim_core.stats.methods.settings import NormalSettings
from discrim_core.stats.moments import Moments
from discrim_core.values import Priors

from .coefficients import discriminant_functions
from .layout import WHOLE_TABLE, Statistics, read_statistics

# The table does not record SINGULAR=, so these are tried in turn, the default first.
_SINGULAR = (1e-8, *(10.0**-power for power in range(1, 15) if power != 8))
_AGREEMENT = 1e-5  # relative; PROC EXPORT writes 12 characters, which may hold as few as 6 digits


def read_outstat(path: str) -> Model:
    roles, tables = read_statistics(path)
    rules: dict[ByValue, Rule] = {}
    skipped: dict[ByValue, str] = {}
    notes: list[str] = []
    for value, table in tables.items():
        if roles.by and len(table.groups) < 2:
            skipped[value] = "SAS saved fewer than two groups for it."
            continue
        try:
            rules[value] = _rule(table, notes)
        except InputError as error:
            where = "".join(f", {column} {label!r}" for column, label in zip(roles.by, value, strict=True))
            raise InputError(f"{path}{where}: {error}") from None
    if not rules:
        raise InputError(
            f"{path} has no value of {quoted(roles.by)} with two groups of {roles.class_!r}. {WHOLE_TABLE}"
        )
    groups = in_order(group for rule in rules.values() for group in rule.groups)
    return Model(roles, groups, rules, skipped, tuple(dict.fromkeys(notes)))


def _rule(table: Statistics, notes: list[str]) -> Rule:
    groups = table.groups
    if len(groups) > limits.GROUPS:
        raise InputError(f"it has {len(groups):,} groups; the limit is {limits.GROUPS:,}.")
    forms = {kind for kind, _, _ in table.rows} & {"LINEAR", "QUAD"}
    if len(forms) != 1:
        raise InputError(f"it needs rows of _TYPE_ LINEAR or QUAD, and not both. {WHOLE_TABLE}")
    pooled = forms == {"LINEAR"}
    moments = _moments(table, groups, pooled, notes)
    settings = NormalSettings(pool="yes" if pooled else "no", priors=_priors(table, groups, moments.count))
    places = table.decimals()
    first_fault = None
    for singular in _SINGULAR:
        rule = fit_rule(moments, groups, table.variables, settings.changed(singular=singular))
        fault = next(_disagreements(rule, table, 0 if places is None else 0.5 * 10.0**-places), None)
        if fault is None:
            if places is not None:
                notes.append(f"The OUTSTAT= table has only {places} decimals, so posteriors may differ from SAS's.")
            return rule
        first_fault = first_fault or fault
    raise InputError(
        f"the saved means, covariances and priors do not give {first_fault}, so the rule would not be SAS's. "
        f"{WHOLE_TABLE} Keep every digit, or fit the rule again from the training rows."
    )


def _moments(table: Statistics, groups: list[str], pooled: bool, notes: list[str]) -> Moments:
    count = np.array([table.number("N", group) for group in groups])
    weighted = any(table.has("SUMWGT", group) for group in groups)
    weight_sum = np.array([table.number("SUMWGT", group) for group in groups]) if weighted else count
    if (count < 1).any() or (weight_sum <= 0).any():
        raise InputError(f"a group's N is below 1, or its SUMWGT is not positive. {WHOLE_TABLE}")
    means = np.array([table.vector("MEAN", group) for group in groups])
    within = [_cross_products(table, group, n - 1) for group, n in zip(groups, count, strict=True)]
    if lacking := [group for group, sscp in zip(groups, within, strict=True) if sscp is None]:
        df = (count - 1).sum()
        together = _cross_products(table, None, df) if pooled else None
        if together is None:
            raise InputError(f"group {quoted(lacking)} has no rows of _TYPE_ CSSCP, COV or CORR. {WHOLE_TABLE}")
        if len(groups) * together.size > limits.MOMENTS:
            raise InputError(f"its groups × variables² are past the limit of {limits.MOMENTS:,}.")
        within = [together * (n - 1) / df for n in count]
        notes.append("The OUTSTAT= table has only the pooled covariance matrix, which is shown for each group too.")
    return Moments.of_matrices(count, weight_sum, means, np.array(within))


def _cross_products(table: Statistics, group: str | None, df: float) -> Floats | None:
    """A group's centred cross-products, or the pooled ones, (p, p), from whichever form of them the table holds."""
    prefix = "P" if group is None else ""
    sscp = "PSSCP" if group is None else "CSSCP"
    if df <= 0:
        return None if group is None else np.zeros((len(table.variables),) * 2)
    if table.has_matrix(sscp, group):
        matrix = table.matrix(sscp, group)
    elif table.has_matrix(f"{prefix}COV", group):
        matrix = table.matrix(f"{prefix}COV", group) * df
    elif table.has_matrix(f"{prefix}CORR", group):
        scale = table.vector(f"{prefix}STD", group)
        matrix = table.matrix(f"{prefix}CORR", group) * np.outer(scale, scale) * df
    else:
        return None
    size = np.sqrt(np.abs(np.diag(matrix)))
    if (np.diag(matrix) < 0).any() or (np.abs(matrix - matrix.T) > _AGREEMENT * np.outer(size, size)).any():
        whose = "the pooled matrix" if group is None else f"the matrix of group {group!r}"
        raise InputError(f"{whose} is not symmetric, or has a negative variance. {WHOLE_TABLE}")
    return (matrix + matrix.T) / 2


def _priors(table: Statistics, groups: list[str], count: Floats) -> Priors:
    priors = np.array([table.number("PRIOR", group) for group in groups])
    if (priors <= 0).any():
        raise InputError(f"group {quoted(np.compress(priors <= 0, groups))} has no positive prior, as each needs here.")
    if np.ptp(priors) == 0:
        return "equal"
    if np.allclose(priors, count / count.sum(), rtol=1e-9, atol=0):
        return "proportional"
    return dict(zip(groups, priors.tolist(), strict=True))


def _disagreements(rule: Rule, table: Statistics, rounding: float) -> Iterator[str]:
    """The saved figures that this rule does not give."""
    kind = "LINEAR" if rule.pooled else "QUAD"
    shifts = []  # of each saved constant from ours, which should be 0 or the log prior
    slack = []
    for group, mean, function in zip(
        rule.groups, rule.statistics.moments.mean, discriminant_functions(rule), strict=True
    ):
        size = np.sqrt(np.diag(function.inverse))
        reach = size @ np.abs(mean)  # bounds the terms that cancel in the coefficients and the constant
        relative = _AGREEMENT + 1e-9 / function.whitener.tolerance  # inverting magnifies the table's rounding

        owner = None if rule.pooled else group
        if table.has("LNDETERM", owner):
            error = abs(table.number("LNDETERM", owner) - function.whitener.log_determinant)
            if error > rounding + relative * len(mean) + 1e-3:
                yield "the saved LNDETERM" + ("" if rule.pooled else f" of group {group!r}")
        if not rule.pooled:
            errors = np.abs(table.matrix(kind, group) + function.inverse / 2)
            if np.any(errors > rounding + relative * np.outer(size, size)):
                yield f"the saved QUAD coefficients of group {group!r}"
        errors = np.abs(table.vector(kind, group, "_LINEAR_") - function.linear)
        if np.any(errors > rounding + relative * size * reach):
            yield f"the saved _LINEAR_ coefficients of group {group!r}"
        shifts.append(table.number(kind, group, "_CONST_") - function.constant)
        slack.append(rounding + relative * (reach**2 + len(mean)))
    if not any((np.abs(shifts - prior) <= slack).all() for prior in (np.zeros(len(shifts)), np.log(rule.priors))):
        yield "the saved _CONST_ rows"
