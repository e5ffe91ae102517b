"""The records of the classified rows, from their tallies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.errors import quoted
from discrim_core.io.stores.results import plain
from discrim_core.labels import in_order
from discrim_core.model.diagnostics import TIED_VOTES
from discrim_core.model.rule import Rule
from discrim_core.stats.canonical import Signs
from discrim_core.stats.tally import BINS, Tally, error_count, posterior_error

from .figures import count_matrix, counts, figure, matrix, vector
from .records.classification import (
    Calibration,
    Classification,
    ClassifiedRows,
    ConfidentMistake,
    ErrorCounts,
    FoldErrors,
    PosteriorError,
    Rates,
    TrainingFigures,
    UnknownLabels,
)
from .records.fit import PlotSample

MOST_GROUPS_KEPT = 40  # with `matrices: false`, a confusion table stays as long as a report would show it


def _rates(rate: dict[str, Any] | None) -> Rates | None:
    return Rates(by_group=vector(rate["by_group"]), total=figure(rate["total"])) if rate else None


def error_counts(confusion: Floats, rule: Rule, matrices: bool) -> ErrorCounts:
    """From a (g, g + 1) table."""
    if not confusion.any():
        return ErrorCounts(confusion=None, error_count=None, expected_cost=None)
    errors = _rates(error_count(np.diag(confusion), confusion.sum(axis=1), rule.priors))
    found = ErrorCounts(confusion=count_matrix(confusion), error_count=errors, expected_cost=errors)
    if matrices or len(confusion) <= MOST_GROUPS_KEPT:
        return found
    return replace(found, confusion=None, commonest=found.commonest_mistakes())


def classification(tally: Tally, rule: Rule, fold_values: list[str], matrices: bool) -> Classification:
    """One of resubstitution, crossvalidation and test."""
    g = len(rule.groups)
    errors = error_counts(tally.counts[:g], rule, matrices)
    posterior = posterior_error(tally, rule.priors)
    assigned = tally.counts.sum(axis=0)
    return Classification(
        confusion=errors.confusion,
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        commonest=errors.commonest,
        rows=ClassifiedRows(scored=int(tally.rows[0]), labelled=int(tally.rows[1])),
        posterior_error=PosteriorError(
            stratified=_rates(posterior["stratified"]), unstratified=_rates(posterior["unstratified"])
        ),
        assigned=counts(assigned),
        shares=vector(assigned / assigned.sum()),
        unlabelled=counts(tally.counts[g]),
        unknown=_unknown(tally),
        calibration=_calibration(tally),
        mistakes=[ConfidentMistake(**plain(mistake)) for mistake in tally.mistakes],
        tie_neutral=error_counts(tally.neutral[:g], rule, matrices) if tally.neutral.size else None,
        folds=_folds(tally, rule.priors, fold_values),
    )


def _unknown(tally: Tally) -> UnknownLabels:
    labels = list(dict.fromkeys([*in_order(tally.unknown), *tally.unknown]))
    confusion = [counts(tally.unknown[label]) for label in labels]
    return UnknownLabels(labels=labels, confusion=confusion, total=counts(tally.counts[-1]))


def _calibration(tally: Tally) -> Calibration:
    sizes, posteriors, hits = tally.calibration.T
    return Calibration(
        edges=vector(np.arange(BINS + 1) / BINS),
        count=counts(sizes),
        posterior=vector(posteriors / sizes),
        right=vector(hits / sizes),
    )


def _folds(tally: Tally, priors: Floats, values: list[str]) -> FoldErrors | None:
    if not len(tally.folds):
        return None
    sizes = tally.folds[:, :, 0]
    hits = tally.folds[:, :, 1]
    errors = np.array([error_count(*fold, priors)["total"] for fold in zip(hits, sizes, strict=True)])
    defined = errors[~np.isnan(errors)]
    return FoldErrors(
        values=values,
        counts=counts(sizes.sum(axis=1)),
        error=vector(errors),
        mean=figure(defined.mean()),
        sd=figure(defined.std(ddof=1)),
    )


def plot_sample(tallies: dict[str, Tally], rule: Rule, signs: Signs) -> PlotSample | None:
    for tally in tallies.values():
        if tally.sample:
            points = np.array(sorted(tally.sample))
            scores = points[:, 2:] * rule.canonical.flips(signs)[:2]
            return PlotSample(group=counts(points[:, 1]), scores=matrix(scores.round(4)))
    return None


def training_figures(
    tallies: dict[str, Tally], passes: dict[str, Classification], rule: Rule, chosen: bool
) -> TrainingFigures:
    """The cross-validated figures, else those of resubstitution. `chosen` is whether the rule won an experiment."""
    name = next((name for name in ("crossvalidation", "resubstitution") if name in passes), None)
    if name is None:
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
    tally = tallies[name]
    errors = passes[name].tie_neutral or passes[name]  # new data, too, send a tie to Other
    table = tally.neutral[: len(rule.groups)] if tally.neutral.size else tally.counts
    assigned = table.sum(axis=0)
    return TrainingFigures(
        from_=name,
        shares=vector(assigned / assigned.sum()),
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        posterior_error=passes[name].posterior_error,
        priors=vector(rule.priors),
        threshold=rule.settings.threshold,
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
