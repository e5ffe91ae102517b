"""A SAS data set, held in memory."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from discrim_core.errors import suggestion
from discrim_core.report.sas_names import sas_name

from ..language.stop import Stop

MAX_VALUES = 10_000_000  # rows × variables, in a data set that the program computes or changes
MAX_HELD_VALUES = 40_000_000  # in all the data sets that a program holds at one time
CHARACTERS_IN_VALUE = 32  # longer text counts as several values, by the memory that it takes

Value = float | str  # a missing number is NaN, and text has no trailing blanks
Row = Sequence[Value]
MISSING = math.nan


@dataclass(frozen=True)
class Variable:
    name: str
    length: int | None = None  # of text; None for a number
    format: str | None = None
    n_bytes: int = 8  # in which a number is stored

    @property
    def is_text(self) -> bool:
        return self.length is not None

    @property
    def missing(self) -> Value:
        return "" if self.is_text else MISSING


@dataclass(frozen=True)
class DataSet:
    name: str
    variables: Sequence[Variable]
    held: Sequence[Row] | None  # None for a file that is past MAX_VALUES, which a job can still read
    file: dict[str, str | int] = field(default_factory=dict)  # the config's keys that read these very rows
    model: str | None = None  # for OUTSTAT=: the model.zarr that holds the same rule

    @property
    def rows(self) -> Sequence[Row]:
        if self.held is None:
            raise too_large(self.name)
        return self.held

    @cached_property
    def size(self) -> int:
        """In values. A row's own memory counts as two."""
        rows = self.held or ()
        long = [place for place, each in enumerate(self.variables) if (each.length or 0) >= CHARACTERS_IN_VALUE]
        n_characters = sum(len(str(row[place])) for place in long for row in rows)
        return len(rows) * (len(self.variables) + 2) + n_characters // CHARACTERS_IN_VALUE

    @cached_property
    def _places(self) -> dict[str, int]:
        return {variable.name.casefold(): place for place, variable in enumerate(self.variables)}

    def find(self, name: str) -> int | None:
        return place_of(name, self._places)

    def place(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            hint = suggestion(name, (variable.name for variable in self.variables))
            raise Stop(f"{self.name} has no variable {name!r}. {hint}")
        return found

    def variable(self, name: str) -> Variable:
        return self.variables[self.place(name)]

    def column(self, name: str) -> list[Value]:
        place = self.place(name)
        return [row[place] for row in self.rows]

    def with_rows(self, rows: Iterable[Row]) -> "DataSet":
        return DataSet(self.name, self.variables, list(rows))

    def with_columns(self, variables: Sequence[Variable], columns: Sequence[Sequence[Value]]) -> "DataSet":
        """With more variables. One that is there already is replaced, in its place."""
        merged = {old.name.casefold(): (old, self.column(old.name)) for old in self.variables}
        for variable, column in zip(variables, columns, strict=True):
            merged[variable.name.casefold()] = (variable, list(column))
        rows = zip(*(column for _, column in merged.values()), strict=True)
        return DataSet(self.name, [variable for variable, _ in merged.values()], list(rows))


def too_large(name: str) -> Stop:
    return Stop(
        f"{name} is past the limit of {MAX_VALUES:,} values for a data set that a program computes or changes. "
        "Write the step as a config, with derive and where, which work at any size."
    )


def place_of(name: str, places: dict[str, int]) -> int | None:
    """A name literal such as 'petal width'n also finds the name that was made of it."""
    place = places.get(name.casefold())
    return places.get(sas_name(name).casefold()) if place is None else place


def truncated(number: float, n_bytes: int) -> float:
    """As SAS stores a number of a short LENGTH: without its last bytes."""
    return float(struct.unpack(">d", struct.pack(">d", number)[:n_bytes].ljust(8, b"\0"))[0])


def ordered(value: Value) -> Value:
    """A missing number is smaller than any other."""
    return -math.inf if value != value else value
