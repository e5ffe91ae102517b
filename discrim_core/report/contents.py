"""Which tables a listing holds, and in what order. To add a table, name its function in the lists below."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from . import (
    drift_tables,
    error_tables,
    experiment_tables,
    fit_tables,
    inference_tables,
    maps,
    quality_tables,
    scatter_tables,
    selection_tables,
    step_tables,
    subclasses,
    winner,
)
from .scatter_tables import Source
from .table import Chapter, ReportTable, View
from .words import PASSES, method, scheme

Tables = Callable[[View], Iterable[ReportTable]]
Listing = str | list[str]  # the value of output.listing

# `listing: standard`, by chapter, as far as the classification.
STANDARD: dict[str, list[Tables]] = {
    "Classes": [fit_tables.sample_sizes, fit_tables.class_levels],
    "Variables": [step_tables.levels, step_tables.powers],
    "Selection of Variables": [selection_tables.steps, selection_tables.times_chosen],
    "Subclasses": [subclasses.shares],
    "Simple Statistics": [fit_tables.means_and_deviations],
    "Covariances": [fit_tables.covariances_in_use, fit_tables.ranks_and_determinants, fit_tables.homogeneity],
    "Distances and Discriminant Function": [
        fit_tables.squared_distances_if_other,
        fit_tables.generalized_distances,
        fit_tables.linear_function,
    ],
    "Tests of Equal Means": [inference_tables.univariate_tests, inference_tables.multivariate_tests],
    "Canonical Discriminant Analysis": [
        inference_tables.correlations_in_brief,
        inference_tables.canonical_coefficients,
    ],
}


@dataclass(frozen=True)
class Entry:
    """Some tables of a listing in SAS's manner."""

    tables: Tables
    asked_by: str  # the options, or the procedures, that print them; `normal` is DISCRIM with that method
    in_short: bool = True  # whether SAS's option SHORT leaves them in


_SOURCES: dict[str, Source] = {
    "w": "Within-Class",
    "p": "Pooled Within-Class",
    "b": "Between-Class",
    "t": "Total-Sample",
}


def _for_each_source(tables: Callable[[Source, View], Iterable[ReportTable]], option: str) -> list[Entry]:
    return [Entry(partial(tables, source), f"{letter}{option} all") for letter, source in _SOURCES.items()]


# Every other listing, in SAS's order, as far as the classification.
AS_IN_SAS: dict[str, list[Entry]] = {
    "Classes": [
        Entry(fit_tables.sample_sizes, "discrim candisc stepdisc"),
        Entry(fit_tables.named_class_levels, "discrim"),
        Entry(partial(fit_tables.named_class_levels, priors=False), "candisc stepdisc"),
    ],
    "Variables": [Entry(tables, "discrim candisc stepdisc") for tables in (step_tables.levels, step_tables.powers)],
    "Cross-products": _for_each_source(scatter_tables.cross_products, "sscp"),
    "Covariances": _for_each_source(scatter_tables.covariances, "cov"),
    "Correlations": _for_each_source(scatter_tables.correlations, "corr"),
    "Simple Statistics": [
        Entry(scatter_tables.simple_statistics, "simple all"),
        Entry(scatter_tables.standardized_means, "stdmean all"),
    ],
    "Selection of Variables": [
        Entry(selection_tables.steps, "discrim stepdisc"),
        Entry(selection_tables.times_chosen, "discrim"),
    ],
    "Subclasses": [Entry(subclasses.shares, "discrim")],
    "Covariance Matrix Information": [
        Entry(fit_tables.ranks_and_determinants, "normal", in_short=False),
        Entry(fit_tables.homogeneity, "discrim"),
    ],
    "Distances": [
        Entry(fit_tables.squared_distances, "distance all"),
        Entry(fit_tables.distance_tests, "distance all"),
        Entry(fit_tables.generalized_distances, "normal", in_short=False),
    ],
    "Tests of Equal Means": [
        Entry(inference_tables.univariate_tests, "anova all"),
        Entry(inference_tables.average_r_square, "anova all"),
        Entry(inference_tables.multivariate_tests, "manova candisc all"),
    ],
    "Canonical Discriminant Analysis": [
        Entry(inference_tables.correlations_in_full, "canonical candisc"),
        Entry(inference_tables.canonical_coefficients, "canonical candisc", in_short=False),
    ],
    "Discriminant Function": [Entry(fit_tables.linear_function, "normal", in_short=False)],
}

_EXPERIMENT: list[Tables] = [
    winner.table,
    experiment_tables.nested_errors,
    experiment_tables.candidates,
    experiment_tables.pool_by_shrinkage,
]
_QUALITY: list[Tables] = [
    quality_tables.figures_by_pass,
    quality_tables.figures_by_group,
    quality_tables.cutoffs,
    quality_tables.importance,
]
_DRIFT: list[Tables] = [drift_tables.shares_and_errors, drift_tables.variable_shifts, drift_tables.level_shifts]


def classifies(listing: Listing) -> bool:
    """Whether the listing is about a rule. Those of PROC CANDISC and PROC STEPDISC are not."""
    return isinstance(listing, str) or not {"candisc", "stepdisc"}.intersection(listing)


def chapters(view: View, listing: Listing) -> list[Chapter]:
    """The tables of one analysis."""
    ours = listing in ("standard", "all")
    words = _words(view, listing)
    contents = dict(STANDARD) if listing == "standard" else _as_in_sas(words)
    if classifies(listing):
        contents["Experiment"] = _EXPERIMENT
        for name in view.analysis.passes:
            contents[_pass_title(name, view)] = list(_pass_tables(name, ours or bool({"posterr", "all"} & words)))
        if ours:
            contents["Judging the Rule"] = _QUALITY
            contents["Drift"] = _DRIFT
        contents["Map"] = [maps.areas, maps.separability]
    found = []
    for title, functions in contents.items():
        chapter = Chapter(title, [])
        for function in functions:
            chapter.tables += function(view)
        if chapter.tables:
            found.append(chapter)
    return found


def _words(view: View, listing: Listing) -> set[str]:
    """The options that were asked for, and the procedure's own word."""
    words = set(listing) if isinstance(listing, list) else set()
    if listing == "all":
        words = {"all", "canonical", "normal"}
    if classifies(listing):
        words.add("discrim")
        if view.analysis.rule["method"] == "normal":
            words.add("normal")
    return words


def _as_in_sas(words: set[str]) -> dict[str, list[Tables]]:
    def is_printed(entry: Entry) -> bool:
        if "short" in words and not entry.in_short:
            return False
        return not words.isdisjoint(entry.asked_by.split())

    contents = {}
    for title, entries in AS_IN_SAS.items():
        contents[title] = [entry.tables for entry in entries if is_printed(entry)]
    return contents


def _pass_title(name: str, view: View) -> str:
    titles = PASSES | {"crossvalidation": f"{scheme(view.analysis)} Cross-validation", "test": "Test Data"}
    return f"{titles[name]} Summary using {method(view.analysis.rule).title()}"


def _pass_tables(name: str, posterior_errors: bool) -> Iterator[Tables]:
    yield partial(error_tables.listed_rows, name)
    yield partial(error_tables.observation_profile, name)
    yield partial(error_tables.classified_into, name)
    yield partial(error_tables.error_counts, name)
    yield partial(step_tables.incomplete_rows, name)
    if posterior_errors:
        yield partial(error_tables.posterior_errors, name)
    yield partial(error_tables.unknown_labels, name)
    yield partial(error_tables.folds_and_repeats, name)
