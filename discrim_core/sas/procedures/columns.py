"""The columns of a step's data sets, by the part that each plays; and those data sets as files for a job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from discrim_core.io.readers.arrow import from_numbers, from_texts
from discrim_core.labels import label_text

from ..configs import Keys
from ..data.dataset import DataSet, Value, Variable
from ..data.declarations import attributes
from ..data.formats import Formats
from ..data.selecting import Order
from ..data.variable_lists import declared, listed
from ..language.stop import Stop, at_line
from .request import Request


def named_by(request: Request, word: str, data: DataSet) -> list[str]:
    """The variables that a statement lists, as the data set spells them."""
    with at_line(request.line_of(word)):
        text = request.text_of(word)
        names = Order.of(text, data).names if word == "by" else listed(text, data.variables)
        if request.statements[word] and not names and word == "var":
            raise Stop("VAR names no variable. List some, or remove it to take every numeric one.")
        return list(dict.fromkeys(data.variable(name).name for name in names))


def one_named_by(request: Request, word: str, data: DataSet) -> str | None:
    names = named_by(request, word, data)
    if len(names) > 1:
        raise Stop(f"{word.upper()} takes one variable, and has {len(names)}. Keep one.", request.line_of(word))
    return names[0] if names else None


@dataclass(frozen=True)
class Columns:
    """Those of DATA=."""

    class_: str
    variables: list[str]
    by: list[str]
    ids: list[str]
    freq: str | None
    weight: str | None

    @classmethod
    def of(cls, request: Request, data: DataSet) -> "Columns":
        class_ = one_named_by(request, "class", data)
        if class_ is None:
            raise Stop("the step has no CLASS statement. Add one, or look for a missing semicolon.")
        by = named_by(request, "by", data)
        ids = named_by(request, "id", data)
        freq = one_named_by(request, "freq", data)
        weight = one_named_by(request, "weight", data)
        variables = named_by(request, "var", data)
        if not variables:
            taken = {class_, freq, weight, *by, *ids}
            variables = [each.name for each in data.variables if not each.is_text and each.name not in taken]
        if not variables:
            raise Stop(f"{data.name} has no numeric variable to analyse. Check how it is read.")
        for name in filter(None, (*variables, freq, weight)):
            if data.variable(name).is_text:
                raise Stop(f"{name} holds text, so it can be no VAR, FREQ or WEIGHT.", request.line_of("var"))
        _check_adjacent(request, data)
        return cls(class_, variables, by, ids, freq, weight)

    @property
    def keys(self) -> Keys:
        roles = {"class": self.class_, "var": self.variables, "id": self.ids, "by": self.by}
        return {key: value for key, value in {**roles, "freq": self.freq, "weight": self.weight}.items() if value}


def _check_adjacent(request: Request, data: DataSet) -> None:
    order = Order.of(request.text_of("by"), data)
    if not order.is_sorted:
        runs = [key for key, _ in groupby(data.rows, order.key(data))]
        if len(set(runs)) < len(runs):
            cause = "NOTSORTED would give one value several analyses, which we lack. Number the runs, and use that."
            raise Stop(cause, request.line_of("by"))


def with_formats(data: DataSet, request: Request) -> DataSet:
    """With the formats that the step's own FORMAT and ATTRIB statements give."""
    variables = list(data.variables)
    for statement in (*request.statements["format"], *request.statements["attrib"]):
        with at_line(statement.line):
            given = [("format", statement.rest)] if statement.word == "format" else attributes(statement.rest)
            pairs = [declared(rest, data.variables) for word, rest in given if word == "format"]
        for names, written in chain.from_iterable(pairs):
            for place in map(data.find, names):
                if place is not None:
                    variables[place] = replace(variables[place], format=written)
    return replace(data, variables=variables)


def labels_of(data: DataSet, name: str, formats: Formats) -> list[str]:
    """Each row's label: its formatted value, or "" where it is missing."""
    variable = data.variable(name)
    written = variable.format
    if written and variable.is_text and not written.startswith("$"):  # SAS adds it
        written = f"${written}"
    if written and written.startswith("$") and not variable.is_text:  # SAS imported these numbers as text
        values: Sequence[Value] = [label_text(value) or "" for value in data.column(name)]
    else:
        values = data.column(name)
    write = formats.formatter(written).write if written else None
    labels: dict[Value, str] = {}
    for value in values:
        if value not in labels and label_text(value):
            labels[value] = label_text(write(value) if write else value) or ""
    return [labels.get(value, "") for value in values]


def file_keys(data: DataSet, labelled: Sequence[str], formats: Formats, copy: Path) -> Keys:
    """The keys by which a job reads the data set: from its own file where that will do, else from a new `copy`."""
    formatted = [name for name in labelled if data.variable(name).format]
    if data.file and not formatted:
        return dict(data.file)
    if not data.rows:
        raise Stop(f"{data.name} has no rows. Check the steps that make it, and its WHERE.")
    texts = [Variable(name, length=1) for name in formatted]
    _write(data.with_columns(texts, [labels_of(data, name, formats) for name in formatted]), copy)
    return {"path": str(copy)}


def _write(data: DataSet, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrays = []
    for variable, column in zip(data.variables, zip(*data.rows, strict=True), strict=True):
        if variable.is_text:
            arrays.append(from_texts(list(column)))
        else:
            numbers = np.array(column, float)
            arrays.append(from_numbers(numbers, ~np.isnan(numbers)))
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        pq.write_table(pa.table(arrays, names=[variable.name for variable in data.variables]), file)
