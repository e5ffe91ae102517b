"""Which analyses a report shows in full, and what sums a run up."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from discrim_core.errors import InputError, printable, redact
from discrim_core.results.records.classification import ErrorCounts
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import AnalysisResults, ByResults, Results

from .cells import MISSING, counted, rate, short, whole
from .contents import Listing, chapters
from .drift_tables import unstratified_total
from .table import Chapter, ReportTable, View, cut
from .words import PASSES, by_labels, by_value, method

MOST_VALUES = 200  # by values in the summary
MOST_ANALYSES = 20  # by values in full
MOST_CELLS = 30_000  # no further analysis is begun once the tables hold this many
MOST_MESSAGES = 500


@dataclass(frozen=True)
class ReportedAnalysis:
    """One analysis with its tables."""

    name: str  # its by value; empty without `by`
    view: View
    chapters: list[Chapter]


def only_view(results: Results) -> View:
    """For a job with no `by`, where the analysis shares the job's `rows`: with a saved model, the test data's."""
    if results.analysis is None:
        raise InputError("The results are damaged: they hold no rule. Run the job again.")
    rows = None if results.from_saved_model else results.rows
    return View(results, replace(results.analysis, rows=rows))


def parts(results: Results, listing: Listing, times_the_room: int = 1) -> list[ReportedAnalysis]:
    if results.by is None:
        view = only_view(results)
        return [ReportedAnalysis("", view, chapters(view, listing))]
    shown: list[ReportedAnalysis] = []
    room = MOST_CELLS * times_the_room
    for entry in results.by.analyses:
        if room < 0 or len(shown) == MOST_ANALYSES * times_the_room:
            break
        if entry.analysis:
            view = View(results, entry.analysis)
            shown.append(ReportedAnalysis(by_value(results.by.columns, entry), view, chapters(view, listing)))
            room -= sum(map(_cells, shown[-1].chapters))
    return shown


def _cells(chapter: Chapter) -> int:
    return sum(sum(map(len, table.rows)) for table in chapter.tables)


def sizes(results: Results) -> list[str]:
    found = [counted(len(results.groups), "group"), counted(len(results.variables), "variable")]
    if results.analysis and results.analysis.selection and not results.analysis.selection.keeps_none:
        found[-1] += f" selected from {len(results.analysis.selection.candidates):,}"
    if results.by:
        columns = ", ".join(map(short, results.by.columns))
        found.append(f"{counted(len(results.by.analyses), 'value')} of {columns}")
    if results.rows.earlier:
        found.append(f"{counted(results.rows.used, 'training row')} added to {results.rows.earlier:,}")
    elif not results.from_saved_model:
        found.append(counted(results.rows.used, "training row"))
    if "test" in results.scored:
        found.append(counted(results.scored["test"].scored, "test row"))
    if results.rows.excluded:
        found.append(f"{results.rows.excluded:,} excluded by where")
    return found


def scored_by(results: Results) -> str | None:
    """The saved model that scored a batch."""
    model = results.run.model if results.run else None
    return f"{short(model.id)} ({short(redact(model.path), 200)})" if model else None


def _total(counts: ErrorCounts | None) -> Figure:
    return counts.error_count.total if counts and counts.error_count else None


def pass_error(name: str, analysis: AnalysisResults) -> Figure:
    return _total(analysis.passes.get(name))


def _pass_cost(name: str, analysis: AnalysisResults) -> Figure:
    found = analysis.passes.get(name)
    return found.expected_cost.total if found and found.expected_cost and analysis.rule.get("costs") else None


def _mean_of_repeats(analysis: AnalysisResults) -> Figure:
    validated = analysis.crossvalidation
    return validated.repeats.mean if validated and validated.repeats else None


def _nested_error(analysis: AnalysisResults) -> Figure:
    return _total(analysis.experiment.nested if analysis.experiment else None)


def _tie_neutral_error(analysis: AnalysisResults) -> Figure:
    return _total(analysis.crossvalidation.tie_neutral if analysis.crossvalidation else None)


def _estimated_test_error(analysis: AnalysisResults) -> Figure:
    return unstratified_total(analysis.test.posterior_error if analysis.test else None)


def _error_columns(analyses: list[AnalysisResults]) -> dict[str, Callable[[AnalysisResults], Figure]]:
    """By heading, the error rates that any of the analyses has."""
    columns: dict[str, Callable[[AnalysisResults], Figure]] = {"Nested": _nested_error}
    for name, title in PASSES.items():
        columns[title] = partial(pass_error, name)
        columns[f"{title},\nexpected cost"] = partial(_pass_cost, name)
    columns["Mean of\nthe repeats"] = _mean_of_repeats
    columns["Tie-neutral"] = _tie_neutral_error
    if all(pass_error("test", analysis) is None for analysis in analyses):
        columns["Test data,\nfrom posteriors"] = _estimated_test_error
    return {title: error for title, error in columns.items() if set(map(error, analyses)) != {None}}


def analyses_cut(by: ByResults, n_in_full: int) -> list[str]:
    n_fitted = sum(entry.analysis is not None for entry in by.analyses)
    return cut(n_in_full, n_fitted, "analyses", "the full tables of the first")


def by_summary(by: ByResults, n_in_full: int) -> ReportTable:
    fitted = [entry.analysis for entry in by.analyses if entry.analysis]
    errors = _error_columns(fitted)
    head = [*map(short, by.columns), "Rule", "Sample\nSize", *errors]
    table = ReportTable("Error Rates by Value", head, stubs=len(by.columns) + 1)
    for entry in by.analyses[:MOST_VALUES]:
        analysis = entry.analysis
        if analysis is None:
            table.rows.append([*by_labels(entry), "No rule", MISSING, *[MISSING] * len(errors)])
            continue
        rule = method(analysis.rule).removesuffix(" discriminant function")
        rates = [rate(error(analysis)) for error in errors.values()]
        table.rows.append([*by_labels(entry), rule, whole(sum(analysis.counts)), *rates])
    table.notes += cut(len(table.rows), len(by.analyses), "by values")
    table.notes += analyses_cut(by, n_in_full)
    if any(analysis.experiment for analysis in fitted):
        table.notes.append("Each value's rule was chosen for its cross-validated error, so that error is optimistic.")
    return table


def all_warnings(results: Results) -> list[str]:
    """The job's warnings; then those of by values that the job's own list had no room for."""
    found = list(results.warnings)
    if results.by:
        passed_up = set(found)
        for entry in results.by.analyses:
            found += [warning for warning in entry.named_warnings(results.by.columns) if warning not in passed_up]
    return messages(found, "warnings")


def messages(texts: list[str], plural: str) -> list[str]:
    return [*map(printable, texts[:MOST_MESSAGES]), *cut(MOST_MESSAGES, len(texts), plural)]
