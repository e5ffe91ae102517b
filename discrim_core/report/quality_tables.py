"""The tables that judge a rule by more than its error: agreement, ranking, cut-offs, and which columns matter."""

import json
from collections.abc import Callable, Iterator

from discrim_core.results.records.classification import Classification
from discrim_core.results.records.codec import Figure
from discrim_core.results.records.fit import Importance

from .cells import fixed, names, rate, short
from .table import MOST_COLUMNS, Axis, Columns, ReportTable, View, by_columns, cut, largest
from .words import PASSES

MOST_IMPORTANT = 20

# A line for each in the listing and the page. To show another figure of the whole pass, name it here.
FIGURES: dict[str, Callable[[Classification], Figure]] = {
    "Accuracy": lambda found: found.accuracy,
    "Kappa": lambda found: found.kappa,
    "Mean AUC": lambda found: found.roc.mean_auc if found.roc else None,
    "Brier Score": lambda found: found.brier,
}


def figures_by_pass(view: View) -> Iterator[ReportTable]:
    passes = {PASSES[name]: found for name, found in view.analysis.passes.items() if found.error_count}
    lines = {title: [figure(found) for found in passes.values()] for title, figure in FIGURES.items()}
    rows = [[title, *map(rate, values)] for title, values in lines.items() if set(values) - {None}]
    if rows:
        note = "These count the rows as they come, and not by the priors. A lower Brier score is better."
        yield ReportTable("Agreement and Ranking", ["", *passes], rows, [note])


def figures_by_group(view: View) -> Iterator[ReportTable]:
    """By the most trustworthy pass. Of many groups, those that do worst."""
    name = view.analysis.best_labelled_pass
    found = view.analysis.passes[name] if name else None
    if not (name and found and found.error_count and found.precision):
        return
    errors = found.error_count.by_group
    columns: Columns = {
        "Sensitivity": ([None if error is None else 1 - error for error in errors], rate),
        "Precision": (found.precision, rate),
    }
    if found.roc:
        columns |= {"AUC": (found.roc.auc, rate), "Its Standard\nError": (found.roc.standard_error, rate)}
    shown = largest(errors, MOST_COLUMNS)
    table = by_columns(f"Each Group against the Rest: {PASSES[name]}", view.groups, columns, shown)
    table.notes += cut(len(shown), len(view.groups), "groups", "the worst")
    yield table


def cutoffs(view: View) -> Iterator[ReportTable]:
    """By the most trustworthy pass."""
    name = view.analysis.best_labelled_pass
    found = view.analysis.passes[name].cutoffs if name else None
    if not (name and found):
        return
    columns: Columns = {
        "Sensitivity": (found.sensitivity, rate),
        "Specificity": (found.specificity, rate),
        "Precision": (found.precision, rate),
        "Flagged": (found.share, rate),
        "Cost": (found.cost, lambda cost: f"{cost:.5g}"),
    }
    down = Axis("Cut-off", [f"{cutoff:g}" for cutoff in found.cutoff], "cut-offs")
    table = by_columns(f"Cut-offs for {view.groups.title} {short(found.group)}: {PASSES[name]}", down, columns)
    other = next(group for group in view.analysis.groups if group != found.group)
    missed, into = (json.dumps(short(label), ensure_ascii=False) for label in (found.group, other))
    table.notes.append(
        "A row is flagged where its posterior is above the cut-off. To apply one, keep the priors and set rule.costs "
        f"to {{{missed}: {{{into}: COST}}}}."
    )
    yield table


def importance(view: View) -> Iterator[ReportTable]:
    found = view.analysis.importance
    if found is None:
        return
    down = Axis("Column", names(found.columns[:MOST_IMPORTANT]), "columns")
    heading = "Partial\nR-Square" if found.kind == "partial" else "R-Square"
    table = by_columns("Importance of the Columns", down, {heading: (found.value, fixed(6))})
    table.notes += [meaning_of(found), *cut(len(down), len(found.columns), "columns", "the most important")]
    yield table


def meaning_of(found: Importance) -> str:
    if found.kind == "partial":
        return (
            "What each column adds to the separation of the groups' means, given all the others. Columns that say "
            "the same hide each other."
        )
    return "How well each column separates the groups' means on its own, since the pooled matrix is singular or shrunk."
