"""The total error rates with which a report leads, and what each can be trusted for."""

from collections.abc import Iterator
from dataclasses import dataclass

from discrim_core.results.records.classification import ErrorCounts, TrainingFigures
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import AnalysisResults

from .cells import counted, rate
from .words import PASSES, scheme


@dataclass(frozen=True)
class Estimate:
    name: str
    error: Figure
    meaning: str
    standard_error: Figure = None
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
        yield Estimate(name, counts.error_count.total, meaning, counts.error_count.standard_error, cost)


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
        yield Estimate("Error in training", training.error_count.total, meaning, training.error_count.standard_error)
