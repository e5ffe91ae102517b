"""The tables of a selection of variables."""

from collections.abc import Iterator

from discrim_core.results.records.selection import SelectionResults, SelectionStep, StepTests

from .cells import counted, fixed, names, p_value, rate, short, whole
from .table import MOST_ROWS, Axis, Columns, ReportTable, View, by_columns, cut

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
    name = "Backward Elimination" if method == "backward" else f"{method.capitalize()} Selection"
    yield from _each_step(name, selection)
    table = ReportTable(f"{name} Summary", _STEP_HEAD if selection.steps else [], stubs=4)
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


def _each_step(name: str, selection: SelectionResults) -> Iterator[ReportTable]:
    """What PROC STEPDISC prints before its summary."""
    for tests in selection.tests or ():
        if tests.step > MOST_ROWS:
            return
        step = selection.steps[tests.step - 1] if tests.step <= len(selection.steps) else None
        chosen = step if step and step.action == tests.action else None
        table = _statistics(name, tests)
        done = "entered" if tests.action == "enter" else "removed"
        if chosen:
            table.notes.append(f"Variable {short(chosen.variable)} will be {done}.")
        elif tests.action == "enter" and any(p is not None and p <= selection.slentry for p in tests.p_value):
            table.notes.append("The variable to be entered is the one that was just removed.")
        else:
            table.notes.append(f"No variables can be {done}.")
        if step is None and tests is (selection.tests or [])[-1]:
            table.notes.append("No further steps are possible.")
        yield table
        if chosen:
            yield from _multivariate_statistics(chosen)


def _statistics(name: str, tests: StepTests) -> ReportTable:
    purpose = "Entry" if tests.action == "enter" else "Removal"
    title = f"{name}: Step {tests.step}. Statistics for {purpose}, DF = {tests.num_df}, {whole(tests.den_df)}"
    columns: Columns = {
        "Partial\nR-Square": (tests.partial_r_square, rate),
        "F Value": (tests.f, fixed(2)),
        "Pr > F": (tests.p_value, p_value),
    }
    if tests.tolerance is not None:
        columns["Tolerance"] = (tests.tolerance, rate)
    table = by_columns(title, Axis("Variable", names(tests.variables), "variables"), columns)
    if len(tests.variables) < tests.n_tested:
        table.notes.append(f"Shown: the {len(tests.variables):,} of {tests.n_tested:,} that come nearest to it.")
    return table


def _multivariate_statistics(step: SelectionStep) -> Iterator[ReportTable]:
    if step.wilks_test is None or step.pillai_test is None:  # no variable is left
        return
    table = ReportTable("Multivariate Statistics", ["Statistic", "Value", "F Value", "Num DF", "Den DF", "Pr > F"])
    for name, test in (("Wilks' Lambda", step.wilks_test), ("Pillai's Trace", step.pillai_test)):
        degrees = [whole(test.num_df), whole(test.den_df)]
        table.rows.append([name, fixed(6)(test.value), fixed(2)(test.f), *degrees, p_value(test.p_value)])
    table.rows.append(["Average Squared Canonical Correlation", fixed(6)(step.ascc), "", "", "", ""])
    yield table


def _outcome(view: View, selection: SelectionResults) -> str:
    method = view.analysis.rule["select"]
    levels = []
    if method != "backward":
        levels.append(f"{selection.slentry:g} to enter")
    if method != "forward":
        levels.append(f"{selection.slstay:g} to stay")
    n_kept = 0 if selection.keeps_none else len(view.analysis.variables)
    kept = f"{n_kept:,} of {counted(len(selection.candidates), 'variable')} kept"
    if method == "rank":
        return f"{kept}: those of largest F in the univariate tests, after any that are included."
    instead = " The model and the other tables have them all." if selection.keeps_none else ""
    return f"{kept}, at a significance level of {' and '.join(levels)}.{instead}"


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
