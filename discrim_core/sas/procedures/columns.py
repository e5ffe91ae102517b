"""The columns of a step's data sets, by the part that each plays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, groupby

from ..configs import Keys
from ..data.dataset import DataSet
from ..data.declarations import attributes
from ..data.selecting import Order
from ..data.variable_lists import declared, listed
from ..language.statements import Statement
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


def with_formats(data: DataSet, statements: Iterable[Statement]) -> DataSet:
    """With the formats that a step's own FORMAT and ATTRIB statements give."""
    variables = list(data.variables)
    for statement in statements:
        with at_line(statement.line):
            given = [("format", statement.rest)] if statement.word == "format" else attributes(statement.rest)
            pairs = [declared(rest, data.variables) for word, rest in given if word == "format"]
        for names, written in chain.from_iterable(pairs):
            for place in map(data.find, names):
                if place is not None:
                    variables[place] = replace(variables[place], format=written)
    return replace(data, variables=variables)
