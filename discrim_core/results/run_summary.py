"""A finished run in a few figures, to be set beside others. They come from its results alone, of any release."""

from dataclasses import dataclass
from math import fsum

from discrim_core.stats.intervals import effective_size, wilson

from .records.classification import Classification
from .records.codec import Figure
from .records.job import AnalysisResults, Results

MOST_TRUSTED_FIRST = ("test", "crossvalidation", "resubstitution")


@dataclass(frozen=True)
class RunFigures:
    """With `by`, the values' figures are averaged by their labelled rows."""

    source: str  # the pass that they come from
    n_rows: int  # labelled ones
    error: float
    interval: tuple[float, float] | None
    auc: Figure  # the groups' mean
    optimistic: bool  # these rows fitted the rule, or helped to choose it


@dataclass(frozen=True)
class Pairing:
    """McNemar's test of a run against the first."""

    source: str  # the pass whose rows they share
    n_gained: int  # the rows that this run alone gets right
    n_lost: int  # those that the first alone does
    p_value: float


@dataclass(frozen=True)
class ComparedRun:
    name: str
    results: Results
    figures: RunFigures | None  # None where no labelled row was classified
    pairing: Pairing | None = None
    why_unpaired: str | None = None


def run_figures(results: Results) -> RunFigures | None:
    """By the most trustworthy pass that has labels."""
    for source in MOST_TRUSTED_FIRST:
        labelled = [(each, each.passes[source]) for each in results.analyses if _has_labels(each, source)]
        if labelled:
            return _averaged(source, labelled)
    return None


def _has_labels(analysis: AnalysisResults, source: str) -> bool:
    return source in analysis.passes and analysis.passes[source].error_count is not None


def _averaged(source: str, labelled: list[tuple[AnalysisResults, Classification]]) -> RunFigures:
    weights = [_n_labelled(found) for _, found in labelled]
    error = _mean([found.error_count.total if found.error_count else None for _, found in labelled], weights) or 0.0
    sizes = [_effective_size(analysis, found) for analysis, found in labelled]
    interval: tuple[float, float] | None
    if len(labelled) == 1 and (counted := labelled[0][1].error_count) and counted.interval:
        interval = (counted.interval[0], counted.interval[1])
    else:
        interval = wilson(error, effective_size(sizes, weights)) if all(sizes) else None
    was_chosen = source == "crossvalidation" and any(analysis.training.optimistic for analysis, _ in labelled)
    return RunFigures(
        source=source,
        n_rows=sum(found.rows.labelled for _, found in labelled),
        error=error,
        interval=interval,
        auc=_mean([found.roc.mean_auc if found.roc else None for _, found in labelled], weights),
        optimistic=source == "resubstitution" or was_chosen,
    )


def _n_labelled(found: Classification) -> int:
    """With freq."""
    return sum(found.assigned) - sum(found.unlabelled) - sum(found.unknown.total)


def _effective_size(analysis: AnalysisResults, found: Classification) -> float:
    """0 where the confusion table was left out."""
    return effective_size([sum(row) for row in found.confusion], analysis.priors) if found.confusion else 0.0


def _mean(values: list[Figure], weights: list[int]) -> Figure:
    known = [(value, weight) for value, weight in zip(values, weights, strict=True) if value is not None]
    if len(known) <= 1:
        return known[0][0] if known else None  # to the last digit
    return fsum(value * weight for value, weight in known) / sum(weight for _, weight in known)
