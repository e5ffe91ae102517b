"""The tables of a selection of variables."""

from collections.abc import Iterator

from discrim_core.results.records.selection import SelectionResults

from .cells import counted, fixed, p_value, rate, short
from .table import MOST_ROWS, ReportTable, View, cut

_STEP_HEAD = [
    "Step",
    "Number\nIn",
    "Entered",
    "Removed",
    "Partial\nR-Square",
    "F Value",
    "Pr > F",
    "Wilks'\nLambda",
    "Pr <\nLambda",
    "Average\nSquared\nCanonical\nCorrelation",
    "Pr >\nASCC",
]


def steps(view: View) -> Iterator[ReportTable]:
    selection = view.analysis.selection
    if selection is None:
        return
    method = view.analysis.rule["select"]
    title = "Backward Elimination Summary" if method == "backward" else f"{method.capitalize()} Selection Summary"
    table = ReportTable(title, _STEP_HEAD if selection.steps else [], stubs=4)
    for number, step in enumerate(selection.steps[:MOST_ROWS], 1):
        variable = short(step.variable)
        table.rows.append(
            [
                str(number),
                str(step.n_variables),
                variable if step.action == "enter" else "",
                variable if step.action == "remove" else "",
                rate(step.partial_r_square),
                fixed(2)(step.f),
                p_value(step.p_value),
                fixed(8)(step.wilks),
                p_value(step.wilks_p_value),
                fixed(8)(step.ascc),
                p_value(step.ascc_p_value),
            ]
        )
    table.notes += cut(len(table.rows), len(selection.steps), "steps")
    table.notes.append(_outcome(view, selection))
    yield table


def _outcome(view: View, selection: SelectionResults) -> str:
    method = view.analysis.rule["select"]
    levels = []
    if method != "backward":
        levels.append(f"{selection.slentry:g} to enter")
    if method != "forward":
        levels.append(f"{selection.slstay:g} to stay")
    kept = f"{len(view.analysis.variables):,} of {counted(len(selection.candidates), 'variable')} kept"
    return f"{kept}, at a significance level of {' and '.join(levels)}."


def times_chosen(view: View) -> Iterator[ReportTable]:
    selection = view.analysis.selection
    if selection is None or not selection.chosen_in_folds:
        return
    in_rule = set(view.analysis.variables)
    table = ReportTable("Variables Selected in Cross-validation", ["Variable", "Folds", "In the Rule"])
    for each in selection.chosen_in_folds[:MOST_ROWS]:
        table.rows.append([short(each.variable), str(each.count), "Yes" if each.variable in in_rule else "No"])
    table.notes += cut(len(table.rows), len(selection.chosen_in_folds), "variables")
    table.notes.append("Each fold's training part selects for itself. A variable that few choose may owe to chance.")
    yield table
