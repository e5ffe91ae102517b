"""A file as a data set, through the readers that every job uses."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from discrim_core.errors import InputError
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Source
from discrim_core.labels import label_text

from .dataset import MAX_VALUES, DataSet, Value, Variable, sas_name

Keys = dict[str, str | int]  # those of a config that say how to read a file


def load(name: str, path: Path, keys: Keys, scratch: Path, note: Callable[[str], None]) -> DataSet:
    """`scratch` is a folder in which a reader may stage the rows."""
    source = open_source(str(path), Dialect(**keys))  # type: ignore[arg-type]
    headings = list(source.columns)
    names = _sas_names(headings) if source.named and keys.get("header") != 0 else _sas_names([""] * len(headings))
    file: Keys = {"path": str(path), **keys} if names == headings else {}
    if source.n_rows * len(headings) > MAX_VALUES:
        lengths = [200 if source.columns[heading] == "text" else None for heading in headings]
        return DataSet(name, list(map(Variable, names, lengths)), None, file)
    scratch.mkdir(parents=True, exist_ok=True)
    columns = _columns(source, scratch, note)
    variables = []
    for new_name, column in zip(names, columns, strict=True):
        texts = [value for value in column if isinstance(value, str)]
        variables.append(Variable(new_name, max([1, *map(len, texts)]) if texts else None))
    return DataSet(name, variables, list(zip(*columns, strict=True)), file)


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


def with_stored_attributes(data: DataSet, path: Path, is_defined: Callable[[str], bool]) -> DataSet:
    """With the lengths that a SAS file records, and those of its formats that the program defines."""
    import pyreadstat

    readers: dict[str, Callable[..., Any]] = {".sas7bdat": pyreadstat.read_sas7bdat, ".xpt": pyreadstat.read_xport}
    if path.suffix.lower() not in readers:
        return data
    try:
        _, stored = readers[path.suffix.lower()](str(path), metadataonly=True, output_format="dict")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        return data  # our own reader has its ways with such a file, but they give no attributes
    variables = []
    for variable in data.variables:
        written = (stored.original_variable_types.get(variable.name) or "").rstrip("0123456789.") + "."
        length = variable.length and max(variable.length, stored.variable_storage_width.get(variable.name, 0))
        variables.append(Variable(variable.name, length, written if is_defined(written) else None))
    return replace(data, variables=variables)
