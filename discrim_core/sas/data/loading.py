"""A file as a data set, through the readers that every job uses."""

import re
import tempfile
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from discrim_core.errors import InputError, RunError
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source
from discrim_core.labels import label_text
from discrim_core.report.sas_names import sas_name

from ..language import budget
from .dataset import MISSING, DataSet, Value, Variable
from .formats import Formats
from .informats import YEAR_CUTOFF, day_number
from .stored import stored_variables, value_label_formats

ReadingKeys = dict[str, str | int]  # those of a config that say how to read a file

_CLOCK = r"(?P<hours>[0-9]{1,2}):(?P<minutes>[0-5][0-9]):(?P<seconds>[0-5][0-9](?:\.[0-9]+)?)"
_DAYS = {"ymd": r"(?P<day>[0-9]{4}-[0-9]{2}-[0-9]{2})", "mdy": r"(?P<day>[0-9]{1,2}/[0-9]{1,2}/[0-9]{4})"}
# The ways of writing a date or a time: a pattern, the order of the date's parts, and the format that SAS gives it.
_MOMENTS = [
    *((re.compile(day), order, "yymmdd10.") for order, day in _DAYS.items()),
    *((re.compile(rf"{day}(?:[ T]{_CLOCK})?"), order, "datetime19.") for order, day in _DAYS.items()),
    (re.compile(_CLOCK), "", "time8."),
]


def load(
    name: str,
    path: Path,
    keys: ReadingKeys,
    formats: Formats,
    scratch: Path,
    note: Callable[[str], None],
    most_values: int,
) -> DataSet:
    """`scratch` is a folder in which a reader may stage the rows. Past `most_values`, they stay in the file."""
    source = open_source(str(path), Dialect(**keys))  # type: ignore[arg-type]
    headings = list(source.columns)
    names = _sas_names(headings) if source.named and keys.get("header") != 0 else _sas_names([""] * len(headings))
    file: ReadingKeys = {"path": str(path), **keys} if names == headings else {}
    stored = stored_variables(path)
    n_values = source.n_rows * len(headings)
    budget.spend(budget.FILE)
    if n_values > most_values:
        guessed = [Variable(heading, 200 if source.columns[heading] == "text" else None) for heading in headings]
        variables = [replace(stored.get(each.name, each), name=own) for each, own in zip(guessed, names, strict=True)]
        return DataSet(name, variables, None, file)
    budget.current().earn_by_reading((path, keys.get("sheet")), n_values)
    budget.spend(5 * n_values)
    make_folder(scratch)
    # In a SAS file a date or a time is a number like any other, whatever the readers make of its format.
    numeric = {heading for heading, variable in stored.items() if not variable.is_text}
    labelled = value_label_formats(path, formats)
    columns = _columns(source, numeric, scratch, note)
    variables = []
    for place, heading in enumerate(headings):
        texts = [value for value in columns[place] if isinstance(value, str)]
        variable = stored.get(heading) or Variable(heading, format=None if texts else labelled.get(heading))
        moments = None if heading in stored else _as_moments(texts)
        if moments:
            columns[place], written = moments
            variable = replace(variable, format=written)
            file = {}
        elif texts:
            variable = replace(variable, length=max(variable.length or 1, *map(len, texts)))
        variables.append(replace(variable, name=names[place]))
    return DataSet(name, variables, list(zip(*columns, strict=True)), file)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(f"Cannot write in {folder}: {error.strerror}. Name another --output.") from None


def _as_moments(texts: list[str]) -> tuple[list[Value], str] | None:
    """To SAS a date is a count of days, and a time or a datetime one of seconds. Gives the counts and their format."""
    for pattern, order, written in _MOMENTS:
        if any(texts) and all(pattern.fullmatch(text) for text in texts if text):
            counts = [_count(pattern.fullmatch(text), order) for text in texts]
            if None not in counts:
                return [count for count in counts if count is not None], written
    return None


def _count(found: re.Match[str] | None, order: str) -> float | None:
    if found is None:
        return MISSING
    fields = found.groupdict("0")
    day = day_number(fields["day"], order, YEAR_CUTOFF) if order else 0.0
    if day is None or "hours" not in fields:
        return day
    return 86_400 * day + 3_600 * int(fields["hours"]) + 60 * int(fields["minutes"]) + float(fields["seconds"])


def _sas_names(headings: Sequence[str]) -> list[str]:
    names: dict[str, str] = {}
    for position, heading in enumerate(headings, 1):
        name = sas_name(heading)
        if not name or name.casefold() in names:
            name = f"VAR{position}"
        while name.casefold() in names:
            name += "_"
        names[name.casefold()] = name
    return list(names.values())


def _columns(source: Source, numeric: Collection[str], scratch: Path, note: Callable[[str], None]) -> list[list[Value]]:
    guessed = tuple(name for name, kind in source.columns.items() if kind != "text" or name in numeric)
    notes = list(source.warnings)
    columns = _numbers(source, guessed, scratch, notes) if guessed else {}
    if others := tuple(name for name in source.columns if name not in columns):
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            table = source.table(ColumnSelection(ids=others), folder)
            for name in others:
                columns[name] = [_text(value) for value in table.ids(name, 0, table.n_rows).tolist()]
    for text in dict.fromkeys(notes):
        note(text)
    n_rows = min(map(len, columns.values()))  # a last row of totals shows, and is skipped, only among the numbers
    return [columns[name][:n_rows] for name in source.columns]


def _numbers(source: Source, names: tuple[str, ...], scratch: Path, notes: list[str]) -> dict[str, list[Value]]:
    """Those of these columns that prove to hold numbers. One that holds text too is found by halving."""
    try:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            table = source.table(ColumnSelection(variables=names, guessed=True), folder)
            read = tuple(name for name in names if name not in table.left_out)
            columns = table.numbers(read, 0, table.n_rows).T.tolist() if read else []
    except InputError as error:
        if not any(repr(name) in str(error) for name in names):  # the fault is the file's, and no column's
            raise
        if len(names) == 1:
            notes.append(f"{names[0]!r} of {source.name} holds both numbers and text, so it is read as text.")
            return {}
        half = len(names) // 2
        return _numbers(source, names[:half], scratch, notes) | _numbers(source, names[half:], scratch, notes)
    notes += table.warnings
    return dict(zip(read, columns, strict=True))


def _text(value: object) -> str:
    return value.strip() if isinstance(value, str) else label_text(value) or ""
