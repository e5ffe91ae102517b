"""A file as a data set, through the readers that every job uses."""

import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from discrim_core.errors import InputError, RunError
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source
from discrim_core.labels import label_text

from .dataset import MAX_VALUES, DataSet, Value, Variable, sas_name
from .formats import Formats
from .informats import day_number

ReadingKeys = dict[str, str | int]  # those of a config that say how to read a file

_DATES = {r"[0-9]{4}-[0-9]{2}-[0-9]{2}( 00:00:00)?": "ymd", r"[0-9]{1,2}/[0-9]{1,2}/[0-9]{4}": "mdy"}


def load(
    name: str, path: Path, keys: ReadingKeys, formats: Formats, scratch: Path, note: Callable[[str], None]
) -> DataSet:
    """`scratch` is a folder in which a reader may stage the rows. A stored format holds if `formats` has it."""
    source = open_source(str(path), Dialect(**keys))  # type: ignore[arg-type]
    headings = list(source.columns)
    names = _sas_names(headings) if source.named and keys.get("header") != 0 else _sas_names([""] * len(headings))
    file: ReadingKeys = {"path": str(path), **keys} if names == headings else {}
    if source.n_rows * len(headings) > MAX_VALUES:
        lengths = [200 if source.columns[heading] == "text" else None for heading in headings]
        return DataSet(name, list(map(Variable, names, lengths)), None, file)
    try:
        scratch.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RunError(f"Cannot write in {scratch}: {error.strerror}. Name another --output.") from None
    stored = _stored_attributes(path)
    variables = []
    columns = _columns(source, scratch, note)
    for place, heading in enumerate(headings):
        own = stored.get(heading)
        texts = [value for value in columns[place] if isinstance(value, str)]
        dates = None if own and own.is_text else _as_dates(texts)
        if dates:
            columns[place] = dates
            file = {}
            variables.append(Variable(names[place], format="yymmdd10."))
            continue
        length = max((own and own.length) or 1, *map(len, texts)) if texts else None
        written = own.format if own and own.format and own.format.lower()[:-1] in formats.defined else None
        variables.append(Variable(names[place], length, written))
    return DataSet(name, variables, list(zip(*columns, strict=True)), file)


def _as_dates(texts: list[str]) -> list[Value] | None:
    """To SAS a date is a number, and so a variable like any other."""
    for pattern, order in _DATES.items():
        if any(texts) and all(re.fullmatch(pattern, text) for text in texts if text):
            days = [day_number(text[:10], order) for text in texts]
            if None not in days:
                return [day for day in days if day is not None]
    return None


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


def _columns(source: Source, scratch: Path, note: Callable[[str], None]) -> list[list[Value]]:
    guessed = tuple(name for name, kind in source.columns.items() if kind != "text")
    notes = list(source.warnings)
    columns = _numbers(source, guessed, scratch, notes) if guessed else {}
    if others := tuple(name for name in source.columns if name not in columns):
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            table = source.table(ColumnSelection(ids=others), folder)
            for name in others:
                columns[name] = [_text(value) for value in table.ids(name, 0, table.n_rows).tolist()]
    for text in dict.fromkeys(notes):
        note(text)
    return [columns[name] for name in source.columns]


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


def _stored_attributes(path: Path) -> dict[str, Variable]:
    """The lengths and the formats that a SAS file records."""
    readers = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"}
    if path.suffix.lower() not in readers:
        return {}
    import pyreadstat

    try:
        _, stored = getattr(pyreadstat, readers[path.suffix.lower()])(
            str(path), metadataonly=True, output_format="dict"
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        return {}  # our own reader has its ways with such a file, but they give no attributes
    variables = {}
    for name, kind in stored.readstat_variable_types.items():
        written = (stored.original_variable_types.get(name) or "").rstrip("0123456789.") + "."
        variables[name] = Variable(name, stored.variable_storage_width[name] if kind == "string" else None, written)
    return variables
