"""PROC PRINT."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from discrim_core.report.cells import short
from discrim_core.report.table import ReportTable

from ..data.dataset import DataSet, Value, Variable
from ..data.library import Library
from ..data.numerals import best, with_decimals
from ..data.selecting import Order, Selection
from ..data.variable_lists import listed
from ..language import budget
from ..language.options import Option, options
from ..language.statements import Statement
from ..language.steps import Step
from ..language.stop import Stop, at_line, shortened
from .columns import with_formats

MOST_ROWS = 1_000
MOST_VARIABLES = 200
_LONGEST_TEXT = 100

_OBS = Variable(" Obs")  # each row's number in the data set. No name in a program can start with a blank
_STATEMENTS = ("var", "id", "by", "where", "format", "attrib")


def printed(step: Step, library: Library) -> ReportTable:
    given = {option.name.lower(): option for option in options(step.head.rest)[1:]}
    statements: dict[str, list[Statement]] = defaultdict(list)
    for statement in step.own_statements:
        statements["var" if statement.word == "variables" else statement.word].append(statement)
    data, numbers = _rows(given.get("data", Option("data", "_last_")), statements["where"], library)
    data = with_formats(data, [*statements["format"], *statements["attrib"]])
    ids = _named(statements["id"], data)
    by = [name for name in _named(statements["by"], data) if name not in ids]
    others = _named(statements["var"], data) or [each.name for each in data.variables if each.name not in (*ids, *by)]
    names = [*ids, *by, *others][:MOST_VARIABLES]

    table = ReportTable(f"Data set {shortened(data.name)}", list(map(short, names)), stubs=len(ids))
    shown = data.with_rows(data.rows[:MOST_ROWS])
    budget.spend(30 * len(shown.rows) * len(names))
    columns = [_cells(shown.variable(name), shown.column(name), library, table.notes) for name in names]
    if not ids and "noobs" not in given:
        table.head.insert(0, "Obs")
        columns.insert(0, list(map(str, numbers[:MOST_ROWS])))
        table.stubs = 1
    table.rows = list(map(list, zip(*columns, strict=True)))

    if not data.rows:
        table.notes.append("No row is there to print.")
    if len(data.rows) > MOST_ROWS:
        table.notes.append(f"Shown: the first {MOST_ROWS:,} of {len(data.rows):,} rows. FIRSTOBS= gives the others.")
    if len(names) < (n_asked := len(ids) + len(by) + len(others)):
        table.notes.append(f"Shown: the first {MOST_VARIABLES:,} of {n_asked:,} variables. VAR gives the others.")
    if "n" in given:
        table.notes.append(f"N = {len(data.rows)}")
    table.notes += [f"{shortened(word.upper())} is skipped." for word in statements if word not in _STATEMENTS]
    return table


def _rows(option: Option, wheres: Sequence[Statement], library: Library) -> tuple[DataSet, list[int]]:
    """The rows to print, and their numbers before any were chosen."""
    selection = Selection.of(option.inner)
    data = selection.of_variables(library.data_set(option.value or ""))
    if not (wheres or selection.where):
        numbers = range(1, len(data.rows) + 1)[selection.firstobs - 1 : selection.obs]
        return selection.of_rows(data, library.formats), list(numbers[:MOST_ROWS])
    budget.spend(data.size // 4)
    numbered = DataSet(data.name, [*data.variables, _OBS], [(*row, n) for n, row in enumerate(data.rows, 1)])
    rows = selection.of_rows(numbered, library.formats, wheres).rows
    return data.with_rows(row[:-1] for row in rows), [int(row[-1]) for row in rows]


def _named(statements: Sequence[Statement], data: DataSet) -> list[str]:
    names = []
    for statement in statements:
        with at_line(statement.line):
            text = statement.rest.partition("/")[0]  # less its style
            found = Order.of(text, data).names if statement.word == "by" else listed(text, data.variables)
            names += [data.variable(name).name for name in found]
    return names


def _cells(variable: Variable, values: list[Value], library: Library, notes: list[str]) -> list[str]:
    write: Callable[[Value], str] = str if variable.is_text else _aligned(list(map(float, values)))
    if variable.format:
        try:
            write = library.formats.of_variable(variable).write
        except Stop:
            notes.append(
                f"{short(variable.name)} is shown without its format, {short(variable.format)}, which we lack."
            )
    return [short(write(value), _LONGEST_TEXT) for value in values]


def _aligned(numbers: list[float]) -> Callable[[Value], str]:
    """One count of decimals for a column: those that its numbers need, as far as about six digits of the largest."""
    present = [number for number in numbers if number == number]
    largest = max(map(abs, present), default=0.0)
    if largest >= 1e12 or 0 < largest < 1e-4:
        return lambda value: best(float(value))
    most = 9 if largest < 0.01 else 6 if largest < 0.1 else max(2, 6 - len(str(int(largest))))
    decimals = next((d for d in range(most) if all(abs(round(x, d) - x) <= 1e-12 * abs(x) for x in present)), most)
    return lambda value: with_decimals(float(value), 32, decimals)
