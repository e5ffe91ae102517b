"""The tables that hold the test data against the training data. They need no labels."""

from collections.abc import Iterator

from discrim_core.results.records.classification import PosteriorRates
from discrim_core.results.records.codec import Figure, Vector
from discrim_core.results.records.job import AnalysisResults, Results

from .cells import MISSING, UserText, measured, rate, short
from .table import MOST_COLUMNS, Columns, ReportTable, View, by_columns, cut, largest
from .words import PASSES

MOST_SHIFTS = 20


def most_moved(before: Vector, now: Vector, most: int) -> list[int]:
    """The groups whose shares have changed most. Both lists have Other last, which is not among them."""
    changes = [abs((new or 0) - (old or 0)) for old, new in zip(before[:-1], now[:-1], strict=True)]
    return largest(changes, most)


def unstratified_total(errors: PosteriorRates | None) -> Figure:
    return errors.unstratified.total if errors and errors.unstratified else None


def _compared(name: str, before: Figure, now: Figure) -> list[str]:
    change = MISSING if before is None or now is None else f"{now - before:+z.4f}"
    return [name, rate(before), rate(now), change]


def shares_and_errors(view: View) -> Iterator[ReportTable]:
    test = view.analysis.test
    if test is None:
        return
    training = view.analysis.training
    into = view.groups.with_other()
    moved = most_moved(training.shares, test.shares, MOST_COLUMNS)
    rows = [_compared(UserText(f"Share of {into[t]}"), training.shares[t], test.shares[t]) for t in (*moved, -1)]
    if test.atypical is not None:
        rows.append(_compared("Atypical rows", training.atypical, test.atypical))
    before = unstratified_total(training.posterior_error)
    rows.append(_compared("Posterior error rate", before, unstratified_total(test.posterior_error)))
    if test.error_count:
        before = training.error_count.total if training.error_count else None
        rows.append(_compared("Error count estimate", before, test.error_count.total))
    notes = list(_about_training(view.analysis))
    if test.atypical is not None:
        notes.append("A row is atypical where its typicality is below 0.001 for every group.")
    if test.untrusted:
        notes.append("So many are atypical that the posterior error rate cannot be trusted.")
    notes += cut(len(moved), len(view.groups), "groups", "the most changed")
    yield ReportTable("Test Data beside Training Data", ["", "Training", "Test", "Change"], rows, notes)


def _about_training(analysis: AnalysisResults) -> Iterator[str]:
    training = analysis.training
    if training.priors is None:
        yield "The training shares are the groups' own sizes, since those rows were not classified."
        return
    yield f"Shares are of rows assigned. The training figures are from {PASSES[training.from_].lower()}."
    if training.optimistic:
        yield "The rule was chosen for that error, which is therefore optimistic."
    pairs = zip(training.priors, analysis.priors, strict=True)
    other_priors = any(abs((before or 0) - now) > 1e-12 for before, now in pairs)
    if other_priors or training.threshold != analysis.rule["threshold"]:
        yield "They were made with other priors or another threshold, which alone moves the shares."


def variable_shifts(view: View) -> Iterator[ReportTable]:
    """Of many variables, those that have moved most or are most often missing."""
    analysis = view.analysis
    if analysis.test is None or analysis.test.variables is None:
        return
    test = analysis.test.variables
    columns: Columns = {
        "Training\nMean": (test.training_mean or analysis.simple.total_mean, measured(4)),
        "Test\nMean": (test.mean, measured(4)),
        "Training\nDeviation": (test.training_sd or analysis.anova.total_sd, measured(4)),
        "Test\nDeviation": (test.sd, measured(4)),
        "Shift": (test.shift, rate),
        "Missing": (test.missing, rate),
    }
    changes = [abs(shift or 0) + (missing or 0) for shift, missing in zip(test.shift, test.missing, strict=True)]
    shown = largest(changes, MOST_SHIFTS)
    table = by_columns("Test Variables beside Training Variables", view.variables, columns, shown)
    table.notes.append("Shift is the change in the mean, in training deviations. Missing is a share of the test rows.")
    table.notes += cut(len(shown), len(view.variables), "variables", "the most changed")
    yield table


def level_shifts(view: View) -> Iterator[ReportTable]:
    """For each categorical column, the level whose share has changed most."""
    by_column = view.analysis.test.levels if view.analysis.test else None
    if not by_column or not view.results.levels:
        return
    columns = list(by_column)
    rows = []
    for place in largest([drift.distance for drift in by_column.values()], MOST_SHIFTS):
        drift = by_column[columns[place]]
        (level,) = most_moved([*drift.training, None], [*drift.test, None], 1)
        label = view.results.levels[columns[place]][level]
        shares = [rate(drift.training[level]), rate(drift.test[level])]
        rows.append([short(columns[place]), short(label), *shares, rate(drift.distance)])
    head = ["Column", "Most Changed\nLevel", "Training\nShare", "Test\nShare", "Distance"]
    notes = ["Distance is the share of the test rows that would have to change level, to match the training data."]
    notes += cut(len(rows), len(columns), "columns", "the most changed")
    yield ReportTable("Test Levels beside Training Levels", head, rows, notes, stubs=2)


def checks(results: Results) -> ReportTable | None:
    if not results.checks:
        return None
    rows = []
    for name, check in results.checks.items():
        form = _hours if name == "age" else rate
        rows.append([name, form(check.limit), form(check.value), "passed" if check.passed else "FAILED"])
    return ReportTable("Checks", ["Check", "Limit", "Value", "Result"], rows)


def _hours(seconds: Figure) -> str:
    return MISSING if seconds is None else f"{seconds / 3600:.4g} h"
