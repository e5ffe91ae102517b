"""What the passes over one by value's rows say when they are taken together, and what to tell the reader of them."""

from collections.abc import Iterator

import numpy as np

from discrim_core.arrays import Floats
from discrim_core.engine.scoring.tally import Tally
from discrim_core.errors import quoted
from discrim_core.model.diagnostics import TIED_VOTES
from discrim_core.model.rule import Rule
from discrim_core.stats import error_rates

from .collectors.errors import Counts
from .collectors.samples import Atypical
from .collectors.ties import TieNeutral
from .figures import figure, vector
from .records.classification import Classification, RepeatErrors, TrainingFigures


def repeat_errors(confusions: list[Floats], priors: Floats) -> RepeatErrors:
    """From the (g, g + 1) table of each deal of the folds."""
    errors = np.array([error_rates.error_count(confusion, priors).total for confusion in confusions])
    return RepeatErrors(error=vector(errors), mean=figure(errors.mean()), sd=figure(errors.std(ddof=1)))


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
    table = tally[TieNeutral].tally[Counts].confusion if TieNeutral in tally else tally[Counts].cells.table()
    assigned = table.sum(axis=0)
    return TrainingFigures(
        from_=name,
        shares=vector(assigned / assigned.sum()),
        error_count=errors.error_count,
        expected_cost=errors.expected_cost,
        posterior_error=passes[name].posterior_error,
        priors=vector(rule.priors),
        threshold=rule.settings.threshold,
        atypical=tally[Atypical].share,
        optimistic=True if chosen else None,
    )


def about_ties(validated: Classification) -> Iterator[str]:
    neutral = validated.tie_neutral
    if neutral and neutral.error_count and validated.error_count and neutral.differs_from(validated):
        yield (
            f"{TIED_VOTES} Its error is {validated.error_count.total:.4f}, but the tie-neutral one is "
            f"{neutral.error_count.total:.4f}: expect that."
        )


def about_test_labels(test: Classification, groups: list[str], is_image: bool) -> Iterator[str]:
    if test.unknown.labels:
        yield (
            f"The test data have labels that the rule does not know: {quoted(test.unknown.labels)}. Those rows "
            "are classified, tabled apart, and left out of the error rates."
        )
        yield from about_lacking_groups(test, groups)  # one may be there under another name
    n_unlabelled = sum(test.unlabelled)
    if test.rows.labelled and n_unlabelled and not is_image:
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
