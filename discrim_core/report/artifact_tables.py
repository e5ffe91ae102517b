"""The tables of Prefect's three artifacts: error rates, confusion and drift. They are small for any job."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from discrim_core.results.records.classification import Rates
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.job import ByEntry, ByResults, Results

from .cells import UserText
from .drift_tables import most_moved, unstratified_total
from .outline import only_view, pass_error
from .table import Chapter, ReportTable, View, cut, largest
from .words import PASSES, by_labels

MOST_GROUPS = 30
MOST_VALUES = 50
MOST_CHARACTERS = 10_000  # no further by value is begun once an artifact's cells hold this many


def artifact_tables(results: Results | Mapping[str, Any]) -> dict[str, list[Chapter]]:
    """By the ending of the artifact's key. One that would be empty is left out. A chapter's title is its by value."""
    results = Results.of(results)
    if results.by:
        made = {
            "error-rates": [Chapter("", [_rates_by_value(results.by)])],
            "confusion": list(_for_each_value(_confusion, results, results.by)),
            "drift": list(_for_each_value(_drift, results, results.by)),
        }
        return {kind: chapters for kind, chapters in made.items() if chapters}
    view = only_view(results)
    tables = {"error-rates": list(_rates(view)), "confusion": list(_confusion(view)), "drift": list(_drift(view))}
    return {kind: [Chapter("", own)] for kind, own in tables.items() if own}


def _rate(value: Figure) -> str:
    return "–" if value is None else f"{value:.4f}"


def _total(rates: Rates | None) -> str:
    return _rate(rates.total if rates else None)


def _rates(view: View) -> Iterator[ReportTable]:
    passes = view.analysis.passes
    if not passes:
        return
    totals = ReportTable("", ["Estimate", "Error count", "Posterior, stratified", "Posterior, unstratified"])
    for name, found in passes.items():
        errors = (found.error_count, found.posterior_error.stratified, found.posterior_error.unstratified)
        totals.rows.append([PASSES[name], *map(_total, errors)])
    experiment = view.analysis.experiment
    if experiment:
        totals.notes.append("This rule was chosen for its cross-validated error, so that figure is optimistic.")
    if experiment and experiment.nested:
        totals.notes.append(f"The nested error, of the whole search, is {_total(experiment.nested.error_count)}.")
    yield totals

    by_group = {PASSES[name]: found.error_count.by_group for name, found in passes.items() if found.error_count}
    if by_group:
        worst = largest(list(by_group.values())[-1], MOST_GROUPS)
        table = ReportTable("", ["Group", *by_group], notes=cut(len(worst), len(view.groups), "groups", "the worst"))
        for t in worst:
            table.rows.append([view.groups.labels[t], *(_rate(rates[t]) for rates in by_group.values())])
        yield table


def _confusion(view: View) -> Iterator[ReportTable]:
    into = [*view.groups.labels, "Other"]
    for name, found in view.analysis.passes.items():
        if found.confusion is not None and len(view.groups) <= MOST_GROUPS:
            table = ReportTable(PASSES[name], ["From / into", *into])
            for label, counts in zip(view.groups.labels, found.confusion, strict=True):
                table.rows.append([label, *(f"{count:,}" for count in counts)])
            yield table
        elif found.error_count:
            rows = [[into[one.actual], into[one.into], f"{one.count:,}"] for one in found.commonest_mistakes()]
            notes = [f"The most common mistakes among {len(view.groups):,} groups."]
            yield ReportTable(PASSES[name], ["From", "Into", "Rows"], rows, notes)


def _drift(view: View) -> Iterator[ReportTable]:
    test = view.analysis.test
    if test is None:
        return
    training = view.analysis.training
    moved = most_moved(training.shares, test.shares, MOST_GROUPS)
    table = ReportTable("", ["Figure", "Test data", "Training data"])
    for t in moved:
        name = UserText(f"Share of {view.groups.labels[t]}")
        table.rows.append([name, _rate(test.shares[t]), _rate(training.shares[t])])
    table.rows.append(["Share of Other", _rate(test.shares[-1]), _rate(training.shares[-1])])
    errors = [unstratified_total(test.posterior_error), unstratified_total(training.posterior_error)]
    table.rows.append(["Posterior error rate", *map(_rate, errors)])
    table.notes += cut(len(moved), len(view.groups), "groups", "the most changed")
    yield table


def _value(entry: ByEntry) -> str:
    return UserText(", ".join(by_labels(entry)))


def _rates_by_value(by: ByResults) -> ReportTable:
    ran: set[str] = set()
    for entry in by.analyses:
        ran.update(entry.analysis.passes if entry.analysis else [])
    passes = [name for name in PASSES if name in ran]
    table = ReportTable("", ["Value", *(PASSES[name] for name in passes)])
    for entry in by.analyses[:MOST_VALUES]:
        totals = [_rate(pass_error(name, entry.analysis)) if entry.analysis else "skipped" for name in passes]
        table.rows.append([_value(entry), *totals])
    table.notes += cut(len(table.rows), len(by.analyses), "by values")
    return table


def _for_each_value(
    tables: Callable[[View], Iterator[ReportTable]], results: Results, by: ByResults
) -> Iterator[Chapter]:
    room = MOST_CHARACTERS
    for entry in by.analyses:
        if room < 0:
            yield Chapter("", [ReportTable("", notes=["results.json has the other values."])])
            return
        own = list(tables(View(results, entry.analysis))) if entry.analysis else []
        if own:
            yield Chapter(_value(entry), own)
            room -= sum(map(_characters, own))


def _characters(table: ReportTable) -> int:
    return sum(len(" ".join(row)) for row in (table.head, *table.rows))
