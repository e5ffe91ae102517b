"""From a summary to the rules of every by value and candidate, with their densities for every fold."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import NamedTuple

from discrim_core.errors import InputError, quoted
from discrim_core.labels import in_order
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.density import Density
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments, without_each

from .diagnostics import about_folds, about_labels
from .model import Model
from .roles import ByValue
from .rule import Rule, check_priors, density_of, fit_rule
from .summary import Cell, Summary


class Family(NamedTuple):
    """Candidates that differ only in priors, threshold or k, and so share their work."""

    candidates: list[int]
    whole: Density
    by_fold: dict[int, Density]  # each fitted without that fold


@dataclass(frozen=True)
class Analysis:
    """One by value's candidates."""

    rules: list[Rule]
    families: list[Family]
    read: int = 0
    used: int = 0

    def fold_warnings(self, fitted: "Fitted") -> list[str]:
        """For the first candidate."""
        parts, dealt = [density.statistics for density in self.families[0].by_fold.values()], fitted.dealt
        return list(about_folds(self.rules[0], parts, dealt, fitted.model.roles.variables)) if parts else []

    def only(self, candidate: int) -> "Analysis":
        family = next(family for family in self.families if candidate in family.candidates)
        return replace(self, rules=[self.rules[candidate]], families=[family._replace(candidates=[0])])


@dataclass(frozen=True)
class Fitted:
    """All that a scoring task needs. `analyses` run in the order of `model.rules`, which holds their first rules."""

    model: Model
    analyses: list[Analysis]
    folds: list[str] = field(default_factory=list)

    @property
    def dealt(self) -> int | None:
        """The number of folds, unless a column gave them."""
        return None if self.model.roles.fold else len(self.folds)

    @classmethod
    def of(cls, model: Model) -> "Fitted":
        rules = model.rules.values()
        return cls(model, [Analysis([rule], list(_families([rule], {}, model.least_freq))) for rule in rules])

    def only(self, winners: list[int]) -> "Fitted":
        analyses = [analysis.only(winner) for analysis, winner in zip(self.analyses, winners, strict=True)]
        rules = {value: analysis.rules[0] for value, analysis in zip(self.model.rules, analyses, strict=True)}
        return Fitted(replace(self.model, rules=rules), analyses, self.folds)


def _families(rules: list[Rule], parts: dict[int, Moments], least_freq: float) -> Iterator[Family]:
    kinds: dict[str, list[int]] = {}
    for candidate, rule in enumerate(rules):
        kinds.setdefault(rule.settings.density_key(rule.pooled), []).append(candidate)
    singulars = {rule.settings.singular for rule in rules}
    statistics_by_singular = {
        singular: {f: GroupStatistics(part, singular) for f, part in parts.items()} for singular in singulars
    }
    for candidates in kinds.values():
        kin = [rules[candidate] for candidate in candidates]
        by_fold = {
            f: density_of([fit_rule(part, rule.groups, (), rule.settings, whole=rule) for rule in kin], least_freq)
            for f, part in statistics_by_singular[kin[0].settings.singular].items()
        }
        yield Family(candidates, density_of(kin, least_freq), by_fold)


def fit(summary: Summary, candidates: list[Settings], folds: int | None, order: list[str] | None = None) -> Fitted:
    """`folds` is the number that were dealt, if any. `order` overrules the usual order of the groups."""
    roles, labels = summary.roles, order or in_order(summary.labels)
    missing = summary.labels - set(labels)  # NA, among numbers
    cells = {cell: place for cell, place in summary.cells.items() if cell[1] not in missing}
    used = {label for _, label, _ in cells}
    groups = [label for label in labels if label in used]
    if not groups:
        counts = ", ".join(f"{column!r} in {n:,}" for column, n in summary.lacking.most_common(5))
        raise InputError(
            f"{summary.source} has no usable row. Missing values, by column and rows: {counts or repr(roles.class_)}. "
            "Leave an empty column out with train.var."
        )
    for settings in candidates:
        check_priors(settings.priors, groups)
    fold_values = [str(f) for f in range(folds)] if folds else in_order({fold for _, _, fold in cells} - {""})
    for cell, where in summary.foldless.items():
        if cell in cells and cell[2] not in fold_values:
            raise InputError(
                f"{summary.source}, {where}: the fold column {roles.fold!r} is missing. Give every row a fold."
            )

    values = by_values(list(summary.read))
    members: dict[ByValue, dict[Cell, int]] = {value: {} for value in values.values()}
    read = dict.fromkeys(members, 0)
    for spelling, value in values.items():
        read[value] += summary.read[spelling]
    for cell, place in cells.items():
        members[values[cell[0]]][cell] = place

    analyses, skipped = {}, {}
    for value in members:
        try:
            analysis = _analyse(summary, members[value], groups, fold_values, folds, candidates)
            analyses[value] = replace(analysis, read=read[value])
        except InputError as error:
            skipped[value] = str(error)
    if not analyses:
        value, reason = next(iter(skipped.items()))
        raise InputError(
            f"{summary.source}: {f'no by value can be fitted. For {quoted(value)}, ' * bool(value)}{reason}"
        )

    rules = {value: analysis.rules[0] for value, analysis in analyses.items()}
    model = Model(
        roles, groups, rules, skipped, tuple(about_labels(groups, roles.missing)), least_freq=summary.least_freq
    )
    return Fitted(model, list(analyses.values()), fold_values)


def by_values(spellings: list[ByValue]) -> dict[ByValue, ByValue]:
    """Each spelling's value, in the values' order. `NA` among numbers is missing, and missing comes first."""
    ranks = [
        {label: i for i, label in enumerate(["", *in_order(set(column) - {""})])}
        for column in zip(*spellings, strict=True)
    ]
    values = {
        spelling: tuple(label if label in rank else "" for label, rank in zip(spelling, ranks, strict=True))
        for spelling in spellings
    }
    return dict(sorted(values.items(), key=lambda item: [rank[v] for v, rank in zip(item[1], ranks, strict=True)]))


def _analyse(
    summary: Summary,
    cells: dict[Cell, int],
    all_groups: list[str],
    fold_values: list[str],
    dealt: int | None,
    candidates: list[Settings],
) -> Analysis:
    labels, variables = {label for _, label, _ in cells}, summary.roles.variables
    groups, used = [label for label in all_groups if label in labels], sum(summary.used[cell] for cell in cells)
    if not groups:
        raise InputError("no row is usable.")
    fold_of = {value: f for f, value in enumerate(fold_values)}
    fold_cells: dict[int, list[Cell]] = {}
    for cell in cells:
        fold_cells.setdefault(fold_of.get(cell[2], -1), []).append(cell)
    folds = {f: summary.moments_of(fold_cells[f], groups) for f in sorted(fold_cells)}

    whole = reduce(add, folds.values())
    statistics_by_singular = {
        singular: GroupStatistics(whole, singular) for singular in {settings.singular for settings in candidates}
    }
    rules = [
        fit_rule(statistics_by_singular[settings.singular], groups, variables, settings) for settings in candidates
    ]
    if dealt and dealt > used:
        raise InputError(f"validate.folds is {dealt}, but there are only {used} usable rows. Lower it, or use loo.")
    if fold_values and len(folds) < 2:
        raise InputError("the usable rows all lie in one fold. Cross validation needs two folds or more.")
    parts = dict(zip(folds, without_each(list(folds.values())), strict=True)) if fold_values else {}
    return Analysis(rules, list(_families(rules, parts, summary.least_freq)), used=used)
