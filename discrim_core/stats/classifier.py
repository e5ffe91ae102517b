"""A fitted rule, and a model: the rules of all the by values, with the names that scoring needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, quoted, suggestion
from ..labels import MISSING_AMONG_NUMBERS, all_numbers
from .covariance import Sample
from .inference import Canonical, Homogeneity, bartlett
from .moments import Moments
from .settings import Settings

ByValue = tuple[str, ...]  # a label for each by column, "" where it is missing; () with no `by`


@dataclass(frozen=True)
class Rule:
    settings: Settings
    groups: list[str]
    sample: Sample
    priors: np.ndarray
    pooled: bool
    homogeneity: Homogeneity | None
    warnings: list[str]

    @cached_property
    def canonical(self) -> Canonical:
        return Canonical.of(self.sample)

    def with_settings(self, **changes: Any) -> "Rule":
        """The same densities, with other priors or another threshold."""
        settings = replace(self.settings, **changes)
        return replace(self, settings=settings, priors=_priors(settings, self.groups, self.sample.moments.count))


@dataclass(frozen=True)
class Roles:
    """The columns of a table, by the part that each plays."""

    variables: tuple[str, ...]
    class_: str | None = None
    freq: str | None = None
    weight: str | None = None
    by: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    fold: str | None = None
    missing: tuple[str, ...] = ()  # more spellings of a missing number, which hold for the test data too


@dataclass(frozen=True)
class Model:
    roles: Roles
    groups: list[str]  # of all the rules together, in order
    rules: dict[ByValue, Rule]
    skipped: dict[ByValue, str] = field(default_factory=dict)  # the by values that got no rule, and why
    notes: tuple[str, ...] = ()
    training: dict[ByValue, dict[str, Any]] = field(default_factory=dict)  # figures to hold new batches against
    least_freq: float = 1.0

    @cached_property
    def local_groups(self) -> np.ndarray:
        """Rules by groups: the group's index within the rule, or -1. A last row and column of -1 serve index -1."""
        place = {label: t for t, label in enumerate(self.groups)}
        table = np.full((len(self.rules) + 1, len(self.groups) + 1), -1, np.int32)
        for stratum, rule in enumerate(self.rules.values()):
            table[stratum, [place[label] for label in rule.groups]] = np.arange(len(rule.groups))
        return table

    @cached_property
    def _strata(self) -> dict[ByValue, int]:
        return {value: stratum for stratum, value in enumerate(self.rules)}

    @cached_property
    def _numeric_by(self) -> list[bool]:
        return [all_numbers(set(column) - {""}) for column in zip(*self.rules, *self.skipped, strict=True)]

    def stratum(self, value: ByValue) -> int:
        """The index of a by value's rule, or -1. `NA` among numbers is missing here too."""
        labels = zip(value, self._numeric_by, strict=True)
        return self._strata.get(tuple("" if numeric and v in MISSING_AMONG_NUMBERS else v for v, numeric in labels), -1)

    @property
    def holds_rows(self) -> bool:
        return any(rule.settings.holds_rows for rule in self.rules.values())

    def with_settings(self, **changes: Any) -> "Model":
        check_priors(changes.get("priors", "equal"), self.groups)
        return replace(self, rules={value: rule.with_settings(**changes) for value, rule in self.rules.items()})


def fit_rule(moments: Moments | Sample, groups: list[str], variables: Sequence[str], settings: Settings) -> Rule:
    """Fit one rule to its groups' moments. Candidates that pass the same `Sample` share its inverses."""
    sample = moments if isinstance(moments, Sample) else Sample(moments, settings.singular)
    _check_sample(sample, groups, variables, settings)
    homogeneity = bartlett(sample) if settings.pool == "test" else None
    pooled = homogeneity.p_value >= settings.slpool if homogeneity else settings.pool != "no"
    priors = _priors(settings, groups, sample.moments.count)
    rule = Rule(settings, groups, sample, priors, pooled, homogeneity, [])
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


def _check_sample(sample: Sample, groups: list[str], variables: Sequence[str], settings: Settings) -> None:
    count, rows = sample.moments.count, sample.moments.rows
    if len(groups) < 2:
        raise InputError(f"the usable rows hold only one class, {quoted(groups)}. A rule needs two groups or more.")
    if not sample.present.all():
        weightless = quoted(np.compress(~sample.present, groups))
        raise InputError(f"every row of group {weightless} has weight 0. Give it a positive weight, or remove it.")
    if not np.isfinite(sample.total_squares).all():
        huge = quoted(np.compress(~np.isfinite(sample.total_squares), variables))
        raise InputError(f"the squares of {huge} overflow. Rescale the values, or mark the huge ones as missing.")
    if settings.needs_spread:
        check_weights(count, rows, groups, {settings.pool == "yes"})
    if settings.needs_spread and sample.freedom <= 1e-9:
        raise InputError(f"{sample.count:g} rows in {len(groups)} groups leave no degrees of freedom. Add rows.")
    if settings.method == "knn" and settings.neighbours(sample.count) > sample.count * (1 + 1e-12):
        raise InputError(f"rule.k is {settings.k}, but there are only {sample.count:.15g} usable rows. Lower it.")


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
        count, rows = rule.sample.moments.count, rule.sample.moments.rows
        lost = min(most_freq, 1) / (len(count) if rule.pooled else 1)
        check_weights(count - lost, rows - (rows <= 2), rule.groups, {rule.pooled})


def _doubts(rule: Rule, variables: Sequence[str], most: int = 20) -> Iterator[str]:
    sample, settings = rule.sample, rule.settings
    if settings.pool == "test" and (single := sample.moments.count <= 1).any():
        yield f"Group {quoted(np.compress(single, rule.groups))} has one row, and is left out of the homogeneity test."
    if settings.pool == "test" and rule.homogeneity is None:
        yield "Fewer than two groups have more than one row, so there is no homogeneity test: the matrix is pooled."
    if rule.homogeneity and rule.homogeneity.chi_square < -1e-6:
        yield "The homogeneity test is void: its chi-square is negative, from too few rows or singular matrices."
    used: list[int | None] = [None] if rule.pooled else []
    if settings.pool == "test" or not rule.pooled:
        used += range(sample.g)
    singular = [t for t in used if sample.covariance(t, settings.metric).dependent]
    for t in singular[:most]:
        covariance = sample.covariance(t, settings.metric)
        name = "The pooled covariance matrix" if t is None else f"The covariance matrix of group {rule.groups[t]!r}"
        yield (
            f"{name} is singular (rank {covariance.rank} of {sample.p}), so its quasi inverse is used. Constant, or "
            f"explained by earlier variables: {quoted(variables[j] for j in covariance.dependent)}."
        )
    if len(singular) > most:
        yield f"The covariance matrices of {len(singular) - most:,} more groups are singular."
