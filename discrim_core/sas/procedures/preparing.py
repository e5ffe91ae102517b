"""The procedures that prepare data for an analysis: IMPORT, SORT, STANDARD, STDIZE and FORMAT."""

import re
import statistics
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from discrim_core.errors import quoted

from ..data.dataset import MISSING, DataSet, Value, ordered
from ..data.informats import plain_number
from ..data.library import Library
from ..data.loading import ReadingKeys
from ..data.selecting import Order, Selection, whole_number
from ..data.variable_lists import listed
from ..language import budget
from ..language.options import Option, options, unquoted
from ..language.statements import Statement
from ..language.steps import Step
from ..language.stop import Stop, at_line, shortened

_DELIMITERS = {"csv": ",", "tab": "tab", "dlm": "space"}
_SYNONYMS = {"file": "datafile", "dlm": "delimiter", "m": "mean", "s": "std", "nodup": "noduprecs"}
_SYNONYMS |= {"noduprec": "noduprecs", "noduplicates": "noduprecs", "nodupkeys": "nodupkey"}


def _options(text: str, known: Collection[str], step: Step) -> dict[str, Option]:
    found = {}
    for option in options(text)[1:]:
        name = _SYNONYMS.get(option.name.lower(), option.name.lower())
        if name not in known:
            raise Stop(f"we lack PROC {step.procedure.upper()}'s {shortened(option)}. Save the data set from SAS.")
        found[name] = option
    return found


def _statements(step: Step, known: Collection[str]) -> dict[str, list[Statement]]:
    found: dict[str, list[Statement]] = {word: [] for word in (*known, "where", "label")}
    for statement in step.own_statements:
        if statement.word not in found:
            cause = f"we lack `{shortened(statement)}` in PROC {step.procedure.upper()}. Save the data set from SAS."
            raise Stop(cause, statement.line)
        found[statement.word].append(statement)
    return found


def _input(given: dict[str, Option], wheres: list[Statement], library: Library) -> DataSet:
    data = library.selected(given.get("data", Option("data", "_last_")), wheres)
    budget.spend(len(data.rows) * (20 + len(data.variables) // 2))
    return data


def _store(out: Option, data: DataSet, library: Library) -> None:
    data = Selection.of(out.inner).applied(replace(data, name=out.value or ""), library.formats)
    library.hold(out.value or "", data)


def import_(step: Step, library: Library) -> None:
    known = ["datafile", "out", "dbms", "replace", "getnames", "datarow", "delimiter", "sheet", "range"]
    known += ["guessingrows", "mixed", "scantext", "usedate", "scantime", "textsize"]  # our readers need none of these
    given = _options(" ".join([step.head.rest, *(each.text for each in step.own_statements)]), known, step)
    if not (given.get("datafile", Option("")).value and given.get("out", Option("")).value):
        raise Stop("PROC IMPORT needs DATAFILE= and OUT=.")
    path = library.files.named(given["datafile"].value or "")
    out = given["out"]
    keys = _reading_keys(given, path)

    def imported() -> DataSet:
        with at_line(step.head.line):
            data = library.load(out.value or "", path, keys)
            if keys.get("header") == 0 and keys.get("format") != "text":  # a workbook's columns go by their letters
                data = _lettered(data)
            if keys.get("format") == "text" and "guessingrows" not in given and (cut := _cut_by_sas(data)):
                library.note(f"PROC IMPORT would cut {quoted(cut)} to the longest text in 20 rows. We keep it whole.")
            return Selection.of(out.inner).applied(data, library.formats)

    library.store(out.value or "", imported)


def _reading_keys(given: dict[str, Option], path: Path) -> ReadingKeys:
    values = {name: unquoted(option.value or "") for name, option in given.items()}
    dbms = values.get("dbms", "").lower() or {".csv": "csv", ".txt": "tab"}.get(path.suffix.lower(), "")
    has_names = values.get("getnames", "yes").lower() != "no"
    first_row = whole_number(given["datarow"]) if "datarow" in given else None
    if first_row not in (None, 2 if has_names else 1):
        raise Stop("we lack DATAROW=, other than for the first row of data. Use a DATA step with FIRSTOBS=.")
    keys: ReadingKeys = {} if has_names else {"header": 0}
    if dbms in _DELIMITERS:
        delimiter = values.get("delimiter") or _DELIMITERS[dbms]
        keys |= {"format": "text", "header": int(has_names)}
        keys["delimiter"] = {" ": "space", "\t": "tab"}.get(delimiter, delimiter)
    sheet, _, cells = values.get("range", values.get("sheet", "")).strip("'").partition("$")
    if cells.strip("'") or ":" in sheet:
        raise Stop("we lack RANGE= with cells. Put the table on a sheet of its own, and name that with SHEET=.")
    return keys | ({"sheet": sheet} if sheet else {})


def _cut_by_sas(data: DataSet) -> list[str]:
    names = []
    for place, variable in enumerate(data.variables if data.held else ()):
        if variable.length and variable.length > max(1, *(len(str(row[place])) for row in data.rows[:20])):
            names.append(variable.name)
    return names


def _lettered(data: DataSet) -> DataSet:
    from openpyxl.utils import get_column_letter

    variables = [replace(each, name=get_column_letter(n)) for n, each in enumerate(data.variables, 1)]
    return DataSet(data.name, variables, data.held)


def sort(step: Step, library: Library) -> None:
    known = ("data", "out", "nodupkey", "noduprecs", "equals", "force", "tagsort", "presorted", "threads")
    given = _options(step.head.rest, known, step)
    statements = _statements(step, ["by"])
    name = given["data"].value if "data" in given else library.last
    data = _input(given, statements["where"], library)
    order = Order.of(" ".join(statement.rest for statement in statements["by"]), data)
    if not order.names:
        raise Stop("PROC SORT has no BY statement. Add one.")
    budget.spend(len(data.rows) * (10 * len(order.names) + 60 * len(order.descending)))
    key = order.key(data)
    rows = sorted(data.rows, key=key)
    if "nodupkey" in given or "noduprecs" in given:
        same = key if "nodupkey" in given else lambda row: tuple(map(ordered, row))
        budget.spend(data.size)
        rows = [next(run) for _, run in groupby(rows, same)]
    _store(given.get("out", Option("out", str(name))), data.with_rows(rows), library)


def standardize(step: Step, library: Library) -> None:
    """PROC STANDARD, and PROC STDIZE's methods STD, MEAN and RANGE."""
    is_stdize = step.procedure == "stdize"
    known = ("method", "pstat") if is_stdize else ("mean", "std", "replace", "print", "noprint")
    given = _options(step.head.rest, ("data", "out", *known), step)
    statements = _statements(step, ["var"])
    data = _input(given, statements["where"], library)
    names = listed(" ".join(statement.rest for statement in statements["var"]) or "_numeric_", data.variables)
    variables = [replace(data.variable(name), n_bytes=8) for name in names]
    budget.spend(10 * len(data.rows) * len(names))
    if texts := [variable.name for variable in variables if variable.is_text]:
        raise Stop(f"{texts[0]} holds text, so it cannot be standardized. Remove it from VAR.")
    method = (given["method"].value or "").lower() if "method" in given else "std"
    if method not in ("std", "mean", "range"):
        raise Stop(f"we lack PROC STDIZE's METHOD={shortened(method).upper()}. Save the data set from SAS.")
    change: Callable[[list[float]], list[float]] = partial(_stdized, method)
    if not is_stdize:
        change = partial(_standardized, _number(given, "mean"), _number(given, "std"), "replace" in given)
    try:
        columns: list[list[Value]] = [list(change(list(map(float, data.column(name))))) for name in names]
    except (statistics.StatisticsError, ArithmeticError, ValueError):
        raise Stop("a variable to standardize is constant, or has under two values. Remove it from VAR.") from None
    _store(given.get("out", Option("out", "_data_")), data.with_columns(variables, columns), library)


def _number(given: dict[str, Option], name: str) -> float | None:
    number = plain_number(given[name].value or "none") if name in given else MISSING
    if number is None:
        raise Stop(f"{shortened(given[name])}: it takes a number.")
    return number if number == number else None


def _standardized(mean: float | None, deviation: float | None, fills: bool, column: list[float]) -> list[float]:
    present = [value for value in column if value == value]
    own_mean = statistics.fmean(present)
    new_mean = own_mean if mean is None else mean
    own_deviation = statistics.stdev(present)
    scale = 1.0 if deviation is None or not own_deviation else deviation / own_deviation
    return [new_mean if fills and value != value else (value - own_mean) * scale + new_mean for value in column]


def _stdized(method: str, column: list[float]) -> list[float]:
    present = [value for value in column if value == value]
    location = min(present) if method == "range" else statistics.fmean(present)
    scale = {"range": max(present) - location, "std": statistics.stdev(present), "mean": 1.0}[method]
    return [(value - location) / scale for value in column]


def format_(step: Step, library: Library) -> None:
    """A format that is not understood stops only the steps that group rows by it."""
    for statement in step.own_statements:
        name = re.match(r"\$?\s*\w+", statement.rest)
        if name and statement.word in ("value", "picture"):
            try:
                with at_line(statement.line):
                    if statement.word == "picture":
                        raise Stop("we lack PICTURE formats. Write this one with VALUE.")
                    library.formats.define(statement.rest)
            except Stop as stop:
                library.formats.defined[name[0].lower().replace(" ", "")] = stop


PREPARERS: dict[str, Callable[[Step, Library], None]] = {
    "import": import_,
    "sort": sort,
    "standard": standardize,
    "stdize": standardize,
    "format": format_,
}
