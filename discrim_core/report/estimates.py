"""The total error rates with which a report leads, and what each can be trusted for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from discrim_core.results.records.classification import ErrorCounts, Rates, TrainingFigures
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import AnalysisResults

from .cells import counted, rate
from .words import PASSES, scheme


@dataclass(frozen=True)
class Estimate:
    name: str
    error: Figure
    meaning: str
    standard_error: Figure = None  # None too where it is 0, which would claim a certainty
    cost: Figure = None  # the expected cost, where the rule has costs
    interval: list[float] | None = None  # at 95%
    misclassified: Figure = None  # the share of the rows, where the priors make the error another figure
    auc: Figure = None


@dataclass(frozen=True)
class Baseline:
    group: str
    error: float
    cost: Figure = None  # the expected cost, where the rule has costs


def estimates(analysis: AnalysisResults) -> list[Estimate]:
    """An experiment's nested error first; then the others, from the most trustworthy."""
    found = [*_nested(analysis), *_tested(analysis), *_validated(analysis), *_unlabelled(analysis)]
    if analysis.resubstitution:
        meaning = "On the rows that fitted the rule. Optimistic"
        meaning += "." if analysis.crossvalidation else ": cross-validate for a fair one."
        found += _counted("Resubstitution error", analysis.resubstitution, meaning, analysis)
    if analysis.rows is None:
        found += _in_training(analysis.training)
    return found


def tie_neutral(analysis: AnalysisResults) -> ErrorCounts | None:
    """The tie-neutral figures, where ties made a difference."""
    validated = analysis.crossvalidation
    if validated is None or validated.tie_neutral is None:
        return None
    return validated.tie_neutral if validated.tie_neutral.differs_from(validated) else None


def _counted(name: str, counts: ErrorCounts, meaning: str, analysis: AnalysisResults) -> Iterator[Estimate]:
    if counts.error_count:
        if counts is not analysis.test and analysis.rows and analysis.rows.earlier:
            meaning += " Only the new rows are counted."
        cost = counts.expected_cost.total if counts.expected_cost and analysis.rule.get("costs") else None
        misclassified = None if counts.accuracy is None else 1 - counts.accuracy
        yield replace(
            _of(name, counts.error_count, meaning),
            cost=cost,
            misclassified=None if rate(misclassified) == rate(counts.error_count.total) else misclassified,
            auc=counts.roc.mean_auc if counts.roc else None,
        )


def _of(name: str, rates: Rates, meaning: str) -> Estimate:
    return Estimate(name, rates.total, meaning, rates.standard_error or None, interval=rates.interval)


def baseline(analysis: AnalysisResults) -> Baseline | None:
    """The best that can be done by always choosing one group: that of largest prior, or of least expected cost."""
    name = analysis.best_labelled_pass
    error = analysis.passes[name].baseline if name else None
    if error is None:
        return None
    if not analysis.rule.get("costs"):
        return Baseline(analysis.groups[analysis.priors.index(max(analysis.priors))], error)

    from discrim_core.stats.decision import cost_matrix  # late, since it loads the compiled loops

    expected_costs = analysis.priors @ cost_matrix(analysis.rule["costs"], analysis.groups)
    cheapest = int(expected_costs.argmin())
    return Baseline(analysis.groups[cheapest], 1 - analysis.priors[cheapest], float(expected_costs[cheapest]))


def _nested(analysis: AnalysisResults) -> Iterator[Estimate]:
    if analysis.experiment and analysis.experiment.nested:
        meaning = "Of the whole search: no row helps to choose or fit the rule that classifies it."
        yield from _counted("Nested error", analysis.experiment.nested, meaning, analysis)


def _tested(analysis: AnalysisResults) -> Iterator[Estimate]:
    if analysis.test:
        meaning = f"Counted on {counted(analysis.test.rows.labelled, 'labelled test row')}."
        yield from _counted("Test error", analysis.test, meaning, analysis)


def _validated(analysis: AnalysisResults) -> Iterator[Estimate]:
    validated = analysis.crossvalidation
    if validated is None:
        return
    if analysis.experiment:
        meaning = f"{scheme(analysis)}. Optimistic, since the rule was chosen for it."
    elif analysis.rule.get("select") and not validated.folds:
        meaning = f"{scheme(analysis)}. Optimistic, since every row helped to select the variables."
    elif validated.folds and validated.folds.forward:
        meaning = f"{scheme(analysis)}: each row is classified from earlier ones alone."
    else:
        meaning = f"{scheme(analysis)}: no row helps to classify itself."
    repeats = validated.repeats
    if repeats and len(repeats.error) > 1:
        spread = f"Over {len(repeats.error)} deals of the folds; their standard deviation is {rate(repeats.sd)}."
        yield Estimate("Mean of the repeats", repeats.mean, spread)
        meaning += " The first repeat."
    neutral = tie_neutral(analysis)
    if neutral:
        yield from _counted("Tie-neutral error", neutral, f"{meaning} A tie is an error.", analysis)
        meaning = "As SAS counts it: a tied vote goes to the row's own group. Optimistic."
    yield from _counted("Cross-validated error", validated, meaning, analysis)


def _unlabelled(analysis: AnalysisResults) -> Iterator[Estimate]:
    test = analysis.test
    if test is None or test.error_count or test.posterior_error.unstratified is None:
        return
    meaning = "From the posteriors, for want of labels. Sound only if the model is."
    if test.untrusted:
        meaning = f"Cannot be trusted: {test.atypical:.0%} of the rows are atypical of every group."
    yield Estimate("Estimated test error", test.posterior_error.unstratified.total, meaning)


def _in_training(training: TrainingFigures) -> Iterator[Estimate]:
    if training.error_count:
        meaning = f"By {PASSES[training.from_].lower()}, when the rule was fitted."
        if training.optimistic:
            meaning += " Optimistic, since the rule was chosen for it."
        yield _of("Error in training", training.error_count, meaning)
