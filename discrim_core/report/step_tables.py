"""The tables of the steps from columns to variables: levels, powers, and the rows that lack a variable."""

from collections.abc import Iterator

from .cells import UserText, fixed, names, rate, short, whole
from .table import MOST_ROWS, ReportTable, View, cut

MOST_LEVELS = 12  # of a column


def levels(view: View) -> Iterator[ReportTable]:
    by_column = view.results.levels
    if not by_column:
        return
    rows = []
    for column, own in list(by_column.items())[:MOST_ROWS]:
        shown = [*names(own[:MOST_LEVELS]), *(["..."] if len(own) > MOST_LEVELS else [])]
        lines = [", ".join(shown[first : first + 4]) for first in range(0, len(shown), 4)]
        rows.append([short(column), UserText("\n".join(lines)), whole(len(own))])
    notes = ["Each level but the first is a 0/1 variable.", *cut(len(rows), len(by_column), "columns")]
    yield ReportTable("Categorical Columns", ["Column", "Levels", "Count"], rows, notes, stubs=2)


def powers(view: View) -> Iterator[ReportTable]:
    if "powers" not in view.analysis.rule:
        return
    table = view.columns_by_variable("Yeo-Johnson Powers", {"Lambda": (view.analysis.rule["powers"], fixed(2))})
    table.notes.append(
        "The tables that follow are of the transformed variables; drift is in the original units. A power of 1 leaves "
        "a variable alone."
    )
    yield table


def incomplete_rows(name: str, view: View) -> Iterator[ReportTable]:
    found = view.analysis.passes[name]
    if not found.rows.incomplete:
        return
    errors = found.incomplete
    head = ["", "Rows", *(["Labelled", "Error Count\nEstimate"] if errors else [])]
    rows = [["Incomplete", whole(found.rows.incomplete)], ["All", whole(found.rows.scored)]]
    if errors and found.error_count:
        rows[0] += [whole(errors.labelled), rate(errors.error_count.total)]
        rows[1] += [whole(found.rows.labelled), rate(found.error_count.total)]
    if view.analysis.rule["incomplete"] == "mean":
        note = "Each missing value is filled with its variable's training mean."
    else:
        note = "An incomplete row is in no fit, and is scored on the variables that it has."
    yield ReportTable("Rows that Lack a Variable", head, rows, [note])
