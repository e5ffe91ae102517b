"""Data set options, such as (KEEP= WHERE=), and the WHERE and BY statements."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..language import budget
from ..language.options import Option, options, unquoted
from ..language.statements import Statement
from ..language.stop import Stop, at_line, shortened
from .dataset import DataSet, Row, Value, ordered
from .expressions import Compiler
from .formats import Formats
from .functions import is_true
from .variable_lists import listed
from .vector import DataVector

_UNIMPORTANT = {"label", "compress", "bufsize", "bufno", "replace", "reuse", "sortedby", "index", "encoding", "type"}
_RENAMING = re.compile(r"""((?:'[^']*'n|[\w-])+)=((?:'[^']*'n|[\w-])+)""", re.IGNORECASE)


@dataclass
class Selection:
    """What a data set's options ask for."""

    keep: list[str] = field(default_factory=list)  # each the text of a list
    drop: list[str] = field(default_factory=list)
    rename: list[str] = field(default_factory=list)
    where: list[str] = field(default_factory=list)
    firstobs: int = 1
    obs: int | None = None
    flag: str | None = None  # IN=

    @classmethod
    def of(cls, text: str) -> "Selection":
        selection = cls()
        for option in _with_lists(options(text)):
            name = option.name.lower()
            value = option.value or option.inner
            if name in ("keep", "drop", "rename", "where") and value:
                getattr(selection, name).append(value)
            elif name == "firstobs":
                selection.firstobs = whole_number(option) or 1
            elif name == "obs":
                selection.obs = whole_number(option)
            elif name == "in":
                selection.flag = value
            elif name not in _UNIMPORTANT:
                raise Stop(f"we lack the data set option {shortened(option.name).upper()}=. Remove it.")
        return selection

    def applied(self, data: DataSet, formats: Formats, wheres: Sequence[Statement] = ()) -> DataSet:
        """In SAS's order: KEEP and DROP, RENAME, WHERE= and the step's `wheres`, and then FIRSTOBS and OBS."""
        return self.of_rows(self.of_variables(data), formats, wheres)

    def of_variables(self, data: DataSet) -> DataSet:
        if self.keep or self.drop:
            data = self._columns(data)
        return renamed(data, " ".join(self.rename)) if self.rename else data

    def of_rows(self, data: DataSet, formats: Formats, wheres: Sequence[Statement] = ()) -> DataSet:
        for condition in self.where:
            data = filtered(data, condition, formats)
        data = _meeting_where(data, wheres, formats)
        if self.firstobs > 1 or self.obs is not None:
            data = data.with_rows(data.rows[self.firstobs - 1 : self.obs])
        return data

    def _columns(self, data: DataSet) -> DataSet:
        """A name that is not there is passed over: a later step that needs it will say so."""

        def places(lists: list[str]) -> set[int | None]:
            return {data.find(name) for name in listed(" ".join(lists), data.variables)}

        wanted = places(self.keep) if self.keep else set(range(len(data.variables)))
        kept = sorted(place for place in wanted - places(self.drop) if place is not None)
        budget.spend(len(data.rows) * (2 + len(kept) // 4))
        rows = [[row[place] for place in kept] for row in data.rows]
        return DataSet(data.name, [data.variables[place] for place in kept], rows)


def _with_lists(given: list[Option]) -> list[Option]:
    """KEEP=a b c is one option."""
    joined: list[Option] = []
    for option in given:
        if option.value is None and not option.inner and joined and joined[-1].value:
            joined[-1] = joined[-1]._replace(value=f"{joined[-1].value} {option.name}")
        else:
            joined.append(option)
    return joined


def whole_number(option: Option) -> int | None:
    """None for MAX."""
    if (option.value or "").lower() == "max":
        return None
    if not re.fullmatch(r"[0-9]{1,15}", option.value or ""):
        raise Stop(f"{shortened(option)} needs a whole number.")
    return int(option.value or "")


def renamed(data: DataSet, text: str) -> DataSet:
    """By pairs such as old=new, or x1-x3=y1-y3."""
    text = re.sub(r"\s*([=-])\s*", r"\1", text)
    if _RENAMING.sub("", text).strip():
        raise Stop(f"RENAME {shortened(text)} is not understood. Write pairs such as old=new.")
    variables = list(data.variables)
    for old, new in _RENAMING.findall(text):
        old_names = listed(old, data.variables)
        new_names = listed(new, [])
        if len(old_names) != len(new_names):
            raise Stop(f"RENAME {old}={new} has lists of two lengths.")
        for place, name in zip(map(data.find, old_names), new_names, strict=True):
            if place is not None:
                variables[place] = replace(variables[place], name=name)
    if len({variable.name.casefold() for variable in variables}) < len(variables):
        raise Stop(f"RENAME {shortened(text)} gives two variables one name. Drop one of them first.")
    return DataSet(data.name, variables, data.rows)


def filtered(data: DataSet, condition: str, formats: Formats) -> DataSet:
    vector = DataVector()
    for variable in data.variables:
        vector.typed(variable.name, variable.length)
    compiler = Compiler(vector, formats, in_where=True)
    value = compiler.of_text(condition)
    budget.spend(len(data.rows) * (2 + compiler.cost + len(data.variables) // 20))
    kept = []
    for row in data.rows:
        vector.values[:] = row
        if value.value().strip() if value.is_text else is_true(value.value()):
            kept.append(row)
    return data.with_rows(kept)


def _meeting_where(data: DataSet, statements: Sequence[Statement], formats: Formats) -> DataSet:
    """A step's last WHERE replaces those before it, unless it starts with ALSO or SAME AND."""
    conditions: list[tuple[int, str]] = []
    for statement in statements:
        adds = re.match(r"(also|same[\s-]+and)\b", statement.rest, re.IGNORECASE)
        if not adds:
            conditions = []
        if statement.rest:
            conditions.append((statement.line, statement.rest[adds.end() if adds else 0 :]))
    for line, condition in conditions:
        with at_line(line):
            data = filtered(data, condition, formats)
    return data


@dataclass(frozen=True)
class Descending:
    value: Value

    def __lt__(self, other: "Descending") -> bool:
        return other.value < self.value  # type: ignore[operator]  # both are numbers, or both text


Key = tuple[Value | Descending, ...]


@dataclass(frozen=True)
class Order:
    """A BY statement."""

    names: list[str]
    descending: set[str]
    is_sorted: bool = True  # False for NOTSORTED

    @classmethod
    def of(cls, text: str, data: DataSet) -> "Order":
        words = [word.lower() for word in text.split()]
        if "groupformat" in words:
            raise Stop("we lack GROUPFORMAT. Compute the groups with PUT first.")
        descending = re.findall(r"\bdescending\s+('[^']*'n|\w+)", text, re.IGNORECASE)
        names = listed(re.sub(r"\b(descending|notsorted)\b", " ", text, flags=re.IGNORECASE), data.variables)
        return cls(names, set(map(unquoted, descending)), "notsorted" not in words)

    def key(self, data: DataSet) -> Callable[[Row], Key]:
        places = [(data.place(name), name in self.descending) for name in self.names]

        def key(row: Row) -> Key:
            return tuple(Descending(ordered(row[place])) if down else ordered(row[place]) for place, down in places)

        return key
