"""The records of the classified rows, from their tallies."""

from collections.abc import Iterator

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.io.stores.results import plain
from discrim_core.labels import in_order
from discrim_core.model.diagnostics import TIED_VOTES
from discrim_core.model.judging import decision_rule
from discrim_core.model.rule import Rule
from discrim_core.stats import error_rates
from discrim_core.stats.canonical import Signs
from discrim_core.stats.tally import BINS, Mistake, Tally
from discrim_core.stats.variable_sums import VariableSums

from .figures import count_matrix, counts, figure, matrix, vector
from .records.classification import (
    CalibrationBins,
    Classification,
    ClassifiedRows,
    ConfidentMistake,
    ErrorCounts,
    FoldErrors,
    ListedRows,
    PosteriorRates,
    Rates,
    RepeatErrors,
    TrainingFigures,
    UnknownLabels,
    VariableDrift,
)
from .records.fit import PlotSample


def _rates(rate: error_rates.Rate | None, standard_error: float = np.nan) -> Rates | None:
    if rate is None:
        return None
    return Rates(by_group=vector(rate.by_group), total=figure(rate.total), standard_error=figure(standard_error))


def error_counts(confusion: Floats, rule: Rule) -> ErrorCounts:
    """From a (g, g + 1) table."""
    if not confusion.any():
        return ErrorCounts(confusion=None, error_count=None, expected_cost=None)
    errors = error_rates.error_count(confusion, rule.priors)
    costs = error_rates.expected_cost(confusion, rule.priors, decision_rule(rule).costs)
    return ErrorCounts(
        confusion=count_matrix(confusion),
        error_count=_rates(errors, error_rates.standard_error(confusion, rule.priors)),
        expected_cost=_rates(costs),
    )


def classification(tally: Tally, rule: Rule, fold_values: list[str], lists_rows: bool) -> Classification:
    """One of resubstitution, crossvalidation and test."""
    g = len(rule.groups)
    errors = error_counts(tally.confusion, rule)
    posterior = error_rates.posterior_error(tally, rule.priors)
    assigned = tally.counts.sum(axis=0)
    return Classification(
        confusion=errors.confusion,
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        rows=ClassifiedRows(scored=tally.n_scored, labelled=tally.n_labelled),
        posterior_error=PosteriorRates(
            stratified=_rates(posterior.stratified), unstratified=_rates(posterior.unstratified)
        ),
        assigned=counts(assigned),
        shares=vector(assigned / assigned.sum()),
        unlabelled=counts(tally.counts[g]),
        unknown=_unknown(tally),
        calibration=_calibration(tally),
        mistakes=[_mistake(mistake) for mistake in tally.mistakes],
        tie_neutral=None if tally.neutral is None else error_counts(tally.neutral[:g], rule),
        folds=_folds(tally, rule.priors, fold_values),
        repeats=_repeats(tally, rule.priors),
        listed=_listed(tally) if lists_rows else None,
    )


def variable_drift(sums: VariableSums, rule: Rule) -> VariableDrift:
    """A variable that was constant in training has no deviation to shift by: its shift is 0, or else undefined."""
    statistics = rule.statistics
    change = (sums.mean - statistics.centre) - statistics.centre_error
    deviation = np.sqrt(statistics.total_squares / (statistics.count - 1))
    shift = np.where(change == 0, 0.0, change / deviation)
    return VariableDrift(mean=vector(sums.mean), sd=vector(sums.sd), missing=vector(sums.missing), shift=vector(shift))


def _unknown(tally: Tally) -> UnknownLabels:
    labels = list(dict.fromkeys([*in_order(tally.unknown), *tally.unknown]))
    confusion = [counts(tally.unknown[label]) for label in labels]
    return UnknownLabels(labels=labels, confusion=confusion, total=counts(tally.counts[-1]))


def _calibration(tally: Tally) -> CalibrationBins:
    bins = tally.calibration
    return CalibrationBins(
        edges=vector(np.arange(BINS + 1) / BINS),
        count=counts(bins.counts),
        posterior=vector(bins.posteriors / bins.counts),
        right=vector(bins.hits / bins.counts),
    )


def _mistake(mistake: Mistake) -> ConfidentMistake:
    return ConfidentMistake(
        row=mistake.row, id=plain(mistake.id), actual=mistake.actual, into=mistake.into, posterior=mistake.posterior
    )


def _folds(tally: Tally, priors: Floats, values: list[str]) -> FoldErrors | None:
    if not len(tally.fold_sizes):
        return None
    pairs = zip(tally.fold_hits, tally.fold_sizes, strict=True)
    errors = np.array([error_rates.error_from_hits(hits, sizes, priors).total for hits, sizes in pairs])
    defined = errors[~np.isnan(errors)]
    return FoldErrors(
        values=values,
        counts=counts(tally.fold_sizes.sum(axis=1)),
        error=vector(errors),
        mean=figure(defined.mean()),
        sd=figure(defined.std(ddof=1)),
    )


def _repeats(tally: Tally, priors: Floats) -> RepeatErrors | None:
    if not tally.later_repeats:
        return None
    tables = [tally.confusion, *tally.later_repeats]
    errors = np.array([error_rates.error_count(confusion, priors).total for confusion in tables])
    return RepeatErrors(error=vector(errors), mean=figure(errors.mean()), sd=figure(errors.std(ddof=1)))


def _listed(tally: Tally) -> ListedRows:
    listed = tally.listed
    return ListedRows(
        row=[one.position + 1 for one in listed],
        id=plain([one.id for one in listed]),
        actual=[one.actual for one in listed],
        into=[one.into for one in listed],
        posterior=[vector(one.posterior) for one in listed],
        total=tally.n_listable,
    )


def plot_sample(tallies: dict[str, Tally], rule: Rule, signs: Signs) -> PlotSample | None:
    for tally in tallies.values():
        points = tally.points
        if points is not None and len(points.group):
            c = min(rule.canonical.n_variables, 2)
            scores = points.scores[:, :c] * rule.canonical.flips(signs)[:c]
            return PlotSample(group=points.group.tolist(), scores=matrix(scores.round(4)))
    return None


def training_figures(
    tallies: dict[str, Tally], passes: dict[str, Classification], rule: Rule, chosen: bool
) -> TrainingFigures:
    """The cross-validated figures, else those of resubstitution. `chosen` is whether the rule won an experiment."""
    validations = [name for name in ("crossvalidation", "resubstitution") if name in passes]
    if not validations:
        sizes = np.append(np.rint(rule.statistics.moments.count), 0)
        return TrainingFigures(
            from_="counts",
            shares=vector(sizes / sizes.sum()),
            error_count=None,
            expected_cost=None,
            posterior_error=None,
            priors=None,
            threshold=None,
        )
    name = validations[0]
    tally = tallies[name]
    errors = passes[name].tie_neutral or passes[name]  # new data, too, send a tie to Other
    table = tally.counts if tally.neutral is None else tally.neutral[: len(rule.groups)]
    assigned = table.sum(axis=0)
    judged = [tallies[other] for other in validations if tallies[other].n_judged]
    return TrainingFigures(
        from_=name,
        shares=vector(assigned / assigned.sum()),
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        posterior_error=passes[name].posterior_error,
        priors=vector(rule.priors),
        threshold=rule.settings.threshold,
        atypical=judged[0].atypical if judged else None,
        optimistic=True if chosen else None,
    )


def about_ties(validated: Classification) -> Iterator[str]:
    neutral = validated.tie_neutral
    if neutral and neutral.error_count and validated.error_count and neutral.differs_from(validated):
        yield (
            f"{TIED_VOTES} Its error is {validated.error_count.total:.4f}, but the tie-neutral one is "
            f"{neutral.error_count.total:.4f}: expect that."
        )


def about_test_labels(test: Classification, groups: list[str]) -> Iterator[str]:
    if test.unknown.labels:
        yield (
            f"The test data have labels that the rule does not know: {quoted(test.unknown.labels)}. Those rows "
            "are classified, tabled apart, and left out of the error rates."
        )
        yield from about_lacking_groups(test, groups)  # one may be there under another name
    n_unlabelled = sum(test.unlabelled)
    if test.rows.labelled and n_unlabelled:
        yield f"Test rows with no class, which are classified but left out of the error rates: {n_unlabelled:,}."


def about_lacking_groups(test: Classification, groups: list[str]) -> Iterator[str]:
    if test.error_count is None:
        return
    lacking = [label for label, error in zip(groups, test.error_count.by_group, strict=True) if error is None]
    if lacking:
        yield (
            f"The test data lack group {quoted(lacking)}. The totals of the error count and the stratified rate are "
            "over the other groups."
        )
