"""From a summary to the rules of every by value and candidate, with their densities for every fold."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import accumulate
from operator import add

from discrim_core.errors import InputError, quoted
from discrim_core.labels import in_order
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.moments import Moments, without_each

from . import update
from .diagnostics import about_labels
from .fitted import NO_FOLD, Analysis, Family, Fitted
from .judging import check_costs
from .model import Model
from .roles import ByValue, by_values
from .rule import Rule, check_priors, density_of, fit_rule
from .steps.kinds import Surveyed, surveyed_kinds
from .summary import Cell, Summary

EARLIER = -2  # stands among the folds for the rows of a saved model, which every training part holds
MOST_NOTES = 5  # on candidates that are left out


def fit(
    summary: Summary,
    candidates: list[Settings],
    folds: int | None,
    order: list[str] | None = None,
    earlier: Model | None = None,
    inputs: tuple[str, ...] = (),
    forward: bool = False,
    lenient: bool = False,
) -> Fitted:
    """`folds` is the number that were dealt, if any. `order` overrules the usual order of the groups.

    The rows are added to those of any `earlier` model. `inputs` are the marks by which the model remembers their files.
    With `forward`, each fold's rule is fitted on the folds before it. With `lenient`, a candidate that cannot be fitted
    is left out with a note.
    """
    if earlier:
        earlier = update.with_levels(earlier, summary.roles)
    earlier_rules = earlier.rules if earlier else {}
    earlier_groups = set(earlier.groups if earlier else ())
    labels = order or in_order(summary.labels | earlier_groups)
    missing = summary.labels - set(labels)  # NA, among numbers
    cells = [cell for cell in summary.cells if cell[1] not in missing]
    used: Counter[str] = Counter()
    for cell in cells:
        used[cell[1]] += summary.used[cell]
    groups = [label for label in labels if label in used or label in earlier_groups]
    if not used:
        raise _no_usable_row(summary)
    for settings in candidates:
        check_priors(settings.priors, groups)
        check_costs(settings.costs, groups)
    fold_names = _fold_names(summary, cells, folds)

    analyses = {}
    skipped = {}
    members = _by_value(summary, cells, fold_names, list(earlier_rules))
    if earlier:
        update.refuse_skipped([value for value, (_, by_fold) in members.items() if by_fold], earlier, summary.source)
    for value, (n_read, by_fold) in members.items():
        try:
            analysis = _analyse(
                summary, value, by_fold, groups, candidates, folds, earlier_rules.get(value), forward, lenient
            )
            analyses[value] = replace(analysis, n_read=n_read)
        except InputError as error:
            if value in earlier_rules:  # to skip it would be to lose its rule
                raise InputError(f"{summary.source}: {error}") from None
            skipped[value] = str(error)
    warnings, notes = summary.attrition.remarks(
        {label: used[label] for label in labels if label in summary.labels}, summary.roles
    )
    if not analyses:
        value, reason = next(iter(skipped.items()))
        lead_in = f"no by value can be fitted. For {quoted(value)}, " if value else ""
        raise InputError(" ".join([f"{summary.source}: {lead_in}{reason}", *warnings]))

    model = Model(
        roles=summary.roles,
        groups=groups,
        rules={value: analysis.rules[0] for value, analysis in analyses.items()},
        skipped=skipped,
        notes=tuple(about_labels(groups, summary.roles.missing)),
        least_freq=summary.least_freq,
        inputs=inputs,
    )
    if earlier:
        added = {value: analysis.added for value, analysis in analyses.items() if analysis.added}
        model = update.continued(model, earlier, added, summary.source)
        notes.append(update.about_update(used.total(), earlier))
    failures = Counter(failure for analysis in analyses.values() for failure in analysis.failures)
    for failure, count in failures.most_common(MOST_NOTES):
        notes.append(f"{count:,} of the candidates could not be fitted, and are left out: {failure}")
    n_excluded = summary.attrition.n_excluded
    return Fitted(
        model, list(analyses.values()), fold_names, forward, n_excluded=n_excluded, warnings=warnings, notes=notes
    )


def without_fold(fitted: Fitted, summary: Summary, held_out: int) -> Fitted:
    """The same candidates, to be cross-validated on the other folds alone. Priors stay those of the whole sample."""
    analyses = []
    for value, analysis in zip(fitted.model.rules, fitted.analyses, strict=True):
        if len(analysis.cells) < 3:
            whose = f" of by value {quoted(value)}" if value else ""
            raise InputError(
                f"{summary.source}: experiment.nested needs three folds or more, but the usable rows{whose} lie in "
                f"{len(analysis.cells)}. Use more folds."
            )
        others = {fold: cells for fold, cells in analysis.cells.items() if fold != held_out}
        sample = _Sample.of(summary, value, others, analysis.rules[0].groups)
        try:
            families = _cross_fitted(analysis.families, analysis.rules, sample)
        except InputError as error:
            raise InputError(f"{summary.source}, experiment.nested: {error}") from None
        analyses.append(replace(analysis, families=families))
    return replace(fitted, analyses=analyses, held_out=held_out)


def every_sample(summary: Summary, forward: bool, nested: bool) -> Iterator[Moments]:
    """The moments of each whole sample and training part that a job will fit a rule to."""
    groups = in_order(summary.labels)
    known = set(groups)
    cells = [cell for cell in summary.cells if cell[1] in known]
    fold_names = in_order({fold for _, _, fold in cells} - {""})
    for value, (_, by_fold) in _by_value(summary, cells, fold_names, []).items():
        for moments in _Sample.of(summary, value, by_fold, groups).moments.values() if by_fold else ():
            yield reduce(add, moments.values())
            if len(moments) > 1:
                yield from _training_parts(moments, forward).values()
            for held_out in moments if nested and not forward and len(moments) > 2 else ():
                yield from without_each([part for fold, part in moments.items() if fold != held_out])


def _no_usable_row(summary: Summary) -> InputError:
    attrition = summary.attrition
    if attrition.n_excluded and not summary.read.total():
        return InputError(f"{summary.source}: train.where leaves none of the {attrition.n_excluded:,} rows. Check it.")
    causes = attrition.by_column() or quoted(filter(None, [summary.roles.class_, summary.roles.freq]))
    return InputError(
        f"{summary.source} has no usable row. Missing values, by column and rows: {causes}. Leave an empty column out "
        "with train.var."
    )


def _fold_names(summary: Summary, cells: list[Cell], n_dealt: int | None) -> list[str]:
    """The folds in order, once it is known that every row in the fit has one."""
    names = [str(fold) for fold in range(n_dealt)] if n_dealt else in_order({fold for _, _, fold in cells} - {""})
    in_fit = set(cells)
    for cell, place in summary.foldless.items():
        if cell in in_fit and cell[2] not in names:
            raise InputError(
                f"{summary.source}, {place}: the fold column {summary.roles.fold!r} is missing. Give every row a value "
                "there, or leave such rows out with train.where."
            )
    return names


def _by_value(
    summary: Summary, cells: list[Cell], fold_names: list[str], earlier: list[ByValue]
) -> dict[ByValue, tuple[int, dict[int, list[Cell]]]]:
    """For each by value in order: the rows read, and its cells by fold."""
    value_of = by_values(list(dict.fromkeys([*summary.read, *earlier])))
    n_read: Counter[ByValue] = Counter()
    for spelling, value in value_of.items():
        n_read[value] += summary.read[spelling]
    fold_of = {name: fold for fold, name in enumerate(fold_names)}
    members: dict[ByValue, dict[int, list[Cell]]] = {value: {} for value in n_read}
    for cell in cells:
        spelling, _, fold_name = cell
        members[value_of[spelling]].setdefault(fold_of.get(fold_name, NO_FOLD), []).append(cell)
    return {value: (n_read[value], members[value]) for value in n_read}


def _analyse(
    summary: Summary,
    value: ByValue,
    cells: dict[int, list[Cell]],
    all_groups: list[str],
    candidates: list[Settings],
    n_dealt: int | None,
    earlier: Rule | None,
    forward: bool,
    lenient: bool,
) -> Analysis:
    """Fit every candidate to one by value, whose `cells` are given by fold, and to the rows of any `earlier` rule."""
    used: Counter[str] = Counter()
    for fold_cells in cells.values():
        for cell in fold_cells:
            used[cell[1]] += summary.used[cell]
    labels = {*used, *(earlier.groups if earlier else ())}
    groups = [label for label in all_groups if label in labels]
    if not groups:
        raise InputError("no row is usable.")

    sample = _Sample.of(summary, value, cells, groups)
    wholes = {kinds: reduce(add, by_fold.values()) for kinds, by_fold in sample.moments.items() if by_fold}
    added = wholes.get(())  # an update has no steps that change the values
    if earlier:
        saved = sample.moments[()][EARLIER] = update.earlier_moments(earlier, groups)
        wholes[()] = update.merged_moments(saved, added, candidates) if added else saved

    @cache  # candidates that are given the same statistics share their inverses
    def statistics(kinds: Surveyed, singular: float) -> GroupStatistics:
        return GroupStatistics(wholes[kinds], singular)

    observed = summary.preparation.observed(value, groups) if any(wholes) else None
    rules = []
    failures = []
    for settings in candidates:
        kinds = surveyed_kinds(settings)
        try:
            rule = sample.fit(statistics(kinds, settings.singular), settings)
        except InputError as error:
            if not lenient:
                raise
            failures.append(str(error))
            continue
        rules.append(replace(rule, observed=observed) if kinds else rule)
    if not rules:
        raise InputError(failures[0])
    families = _families(rules, summary.least_freq)

    if cells and NO_FOLD not in cells:
        if n_dealt and n_dealt > used.total() and not summary.roles.fold and not earlier:
            raise InputError(
                f"validate.folds is {n_dealt}, but there are only {used.total()} usable rows. Lower it, or use loo."
            )
        if len(cells) + bool(earlier) < 2:
            raise InputError("the usable rows all lie in one fold. Cross validation needs two folds or more.")
        families = _cross_fitted(families, rules, sample, forward)
    analysis = Analysis(rules, families, n_used=used.total(), cells=cells, failures=failures)
    if earlier:
        return replace(analysis, n_earlier=update.n_rows_of(earlier), earlier=saved, added=added)
    return analysis


@dataclass(frozen=True)
class _Sample:
    """One by value's moments: for each set of steps that the candidates have, and by fold."""

    summary: Summary
    value: ByValue
    groups: list[str]
    moments: dict[Surveyed, dict[int, Moments]]

    @classmethod
    def of(cls, summary: Summary, value: ByValue, cells: Mapping[int, list[Cell]], groups: list[str]) -> "_Sample":
        moments = {}
        for kinds in summary.accumulators:
            moments[kinds] = {fold: summary.moments_of(cells[fold], groups, kinds) for fold in sorted(cells)}
        return cls(summary, value, groups, moments)

    def fit(self, statistics: GroupStatistics, settings: Settings, whole: Rule | None = None) -> Rule:
        steps = self.summary.preparation.started(self.value, surveyed_kinds(settings))
        return fit_rule(statistics, self.groups, self.summary.roles.variables, settings, whole, steps)


def _families(rules: list[Rule], least_freq: float) -> list[Family]:
    members = defaultdict(list)
    for candidate, rule in enumerate(rules):
        members[rule.settings.density_key(rule.pooled)].append(candidate)
    families = []
    for candidates in members.values():
        alike = [rules[candidate] for candidate in candidates]
        families.append(Family(candidates, density_of(alike, least_freq)))
    return families


def _training_parts(moments: dict[int, Moments], forward: bool) -> dict[int, Moments]:
    """For each fold, the moments of all the others; or of those before it, if there are any."""
    if forward:
        folds = sorted(moments)
        return dict(zip(folds[1:], accumulate(moments[fold] for fold in folds[:-1]), strict=True))
    parts = dict(zip(moments, without_each(list(moments.values())), strict=True))
    parts.pop(EARLIER, None)
    return parts


def _cross_fitted(families: list[Family], rules: list[Rule], sample: _Sample, forward: bool = False) -> list[Family]:
    """The families, fitted again on the training part of each of the sample's folds."""
    training_parts = {kinds: _training_parts(moments, forward) for kinds, moments in sample.moments.items()}

    @cache
    def statistics(kinds: Surveyed, fold: int, singular: float) -> GroupStatistics:
        return GroupStatistics(training_parts[kinds][fold], singular)

    refitted = []
    for family in families:
        first, *others = (rules[candidate] for candidate in family.candidates)
        fold_rules = {}
        by_fold = {}
        kinds = surveyed_kinds(first.settings)
        for fold in training_parts[kinds]:
            part = statistics(kinds, fold, first.settings.singular)
            try:
                rule = sample.fit(part, first.settings, whole=first)
            except InputError as error:
                raise InputError(f"without one of the folds, {error}") from None
            alike = [rule, *(replace(rule, settings=other.settings) for other in others)]
            fold_rules[fold] = rule
            by_fold[fold] = density_of(alike, sample.summary.least_freq)
        refitted.append(replace(family, by_fold=by_fold, fold_rules=fold_rules))
    return refitted
