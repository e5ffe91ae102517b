"""What every reader offers: a `Source` whose header is known, and from it a `Table` that reads any range of rows."""

import tempfile
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.grid import Grid
from discrim_core.marks import Marks

from .names import copies, tidy

# An "index" column (pandas's row numbers, xarray's coordinates) is never a variable unless `var` names it.
Kind = Literal["number", "text", "index"]
Values = NDArray[Any]  # of whatever type a file stores: numbers, true/false or text

FIRST_CELLS = 1000


@dataclass(frozen=True)
class Dialect:
    """The config's keys that overrule a reader's guesses; None leaves the guess to it."""

    format: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None  # the line of the column names, from 1; 0 where there is none
    missing: tuple[str, ...] = ()  # more spellings of a missing number
    columns: Sequence[str] | None = None  # names for a file with no header
    transpose: bool = False  # the file has a column for each sample
    skip: Sequence[int] = ()  # lines to pass over, from 1
    join: str | None = None  # a second table, whose columns are added row for row
    table: str | None = None  # of a database
    query: str | None = None  # in place of `table`
    bands: str | None = None  # a cube's dimension of variables

    # The job's own hints, which no key sets.
    sought: tuple[str, ...] = ()  # some of the columns that it needs, by which a sheet or a header can be told
    inherited: Marks | None = None  # the training file's, which hold unless this file plainly has others
    beside_image: bool = False  # it is joined to an image, so even one array is an image too
    root: str | None = None  # the folder in which the glob of a batch's feed starts: partitions lie below it


@dataclass(frozen=True)
class ColumnSelection:
    """The columns that a job will read, spelt as the source spells them. One column may be in several lists."""

    variables: tuple[str, ...] = ()  # read together by `Table.numbers`, in this order
    numbers: tuple[str, ...] = ()  # read singly by `Table.numbers`: freq and weight
    labels: tuple[str, ...] = ()  # read by `Table.labels`: class, by and fold
    ids: tuple[str, ...] = ()  # read by `Table.ids`
    guessed: bool = False  # the variables were taken from the header's guess, not named by the user
    many_valued: tuple[str, ...] = ()  # those of the labels that may have any number of values, such as subjects
    may_be_empty: bool = False  # a database's rows to score, of which there may be no new ones
    in_memory: bool = False  # only this process will read the table, so staged rows may stay in it

    @property
    def columns(self) -> list[str]:
        """Each of them, once."""
        return list(dict.fromkeys([*self.variables, *self.numbers, *self.labels, *self.ids]))

    def mapped(self, rename: Callable[[str], str | None]) -> "ColumnSelection":
        """With each column under another name; or without it, where `rename` gives None."""

        def renamed(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in map(rename, columns) if name is not None)

        return replace(
            self,
            variables=renamed(self.variables),
            numbers=renamed(self.numbers),
            labels=renamed(self.labels),
            ids=renamed(self.ids),
            many_valued=renamed(self.many_valued),
        )


class Labels(NamedTuple):
    """A column of labels: row i has `texts[codes[i]]`, or is missing where `codes[i]` is -1."""

    codes: Integers  # (n,) int32
    texts: list[str]  # distinct, each from `label_text`, and each used by some row


class Table(ABC):
    """Rows in a fixed order. A small handle that is sent to the workers, and is safe to use from many threads."""

    name: str  # the user's path, for messages
    n_rows: int
    chunk_rows: int | None = None  # ranges that start at multiples of this are the cheapest to read
    entry_rows: Sequence[int] = ()  # if any: a reader that starts elsewhere must decode its way from the one above
    grid: Grid | None = None  # where the rows are an image's pixels
    left_out: tuple[str, ...] = ()  # guessed variables that proved to hold text, or nothing
    notes: tuple[str, ...] = ()  # what was learnt or guessed beyond the header
    warnings: tuple[str, ...] = ()  # what may make the answer wrong, each with its cure

    @abstractmethod
    def numbers(self, columns: Sequence[str], start: int, stop: int) -> Floats:
        """(n, columns), C-ordered, with NaN for missing. Callers never write to it."""

    @abstractmethod
    def labels(self, column: str, start: int, stop: int) -> Labels: ...

    @abstractmethod
    def ids(self, column: str, start: int, stop: int) -> Values:
        """(n,) values to copy to the output. The dtype is the same for any range: numeric, or NumPy's StringDType."""

    def numbers_at(self, columns: Sequence[str], start: int, stop: int, index: Integers) -> Floats:
        """Those of some of the range's rows."""
        return self.numbers(columns, start, stop)[index]

    def place(self, row: int) -> str:
        """Where the user finds the row that has this 0-based position."""
        return f"row {row + 1}"

    def take_after(self, table: "Table") -> None:
        """For one that wraps another, and has the same rows."""
        for attribute in Table.__annotations__:
            setattr(self, attribute, getattr(table, attribute))


class Source(ABC):
    """An input whose header has been read. Opening one is quick and small, whatever the input's size."""

    name: str
    columns: dict[str, Kind]  # in the order that variables take by default
    n_rows: int  # an estimate unless `counted`
    counted: bool = True
    slow_to_read: bool = False  # each read decodes or downloads, so a job that reads twice keeps the rows
    ordered: bool = True  # False where a database may give the rows in any order
    named: bool = True  # False where the names x1, x2, … are ours, so that test columns match by position
    chunk_rows: int | None = None
    grid: Grid | None = None  # where the rows are an image's pixels
    marks: Marks | None = None  # None unless its numbers are text, and show how they are written
    notes: tuple[str, ...] = ()  # what was guessed, each with the key that overrules it
    warnings: tuple[str, ...] = ()  # what may make the answer wrong, each with its cure
    advice: str = ""  # ends a message about a column that is not there: " Its other sheets are …"

    @abstractmethod
    def table(self, wanted: ColumnSelection, scratch: str) -> Table:
        """Make the rows readable by range. Runs on a worker, and may stage them under the path or URL `scratch`."""

    def first_cells(self, column: str) -> list[str]:
        """A column's text in the first rows, by which an expression tells dates from other values."""
        with tempfile.TemporaryDirectory() as scratch:
            table = self.table(ColumnSelection(ids=(column,)), scratch)
            return [str(cell) for cell in table.ids(column, 0, min(table.n_rows, FIRST_CELLS)).tolist()]

    def take_after(self, source: "Source") -> None:
        """For one that wraps another, and has the same rows."""
        for attribute in Source.__annotations__:
            setattr(self, attribute, getattr(source, attribute))

    def find(self, column: str) -> str | None:
        """The source's spelling of a column: the exact one, else the only one in another letter case."""
        if column in self.columns:
            return column
        column = tidy(column)
        matches = self._by_folded_name.get(column.casefold(), [])
        if column in matches:
            return column
        if repeated := copies(matches):
            raise repeated_name(self.name, repeated)
        if len(matches) > 1:
            raise InputError(f"{self.name}: {column!r} could be any of {quoted(matches)}. Give its exact letter case.")
        return matches[0] if matches else None

    def require(self, column: str, key: str) -> str:
        found = self.find(column)
        if found is None:
            hint = suggestion(column, self.columns)
            raise InputError(f"{self.name} has no column {column!r} ({key}). {hint}{self.advice}")
        return found

    @cached_property
    def _by_folded_name(self) -> dict[str, list[str]]:
        names = defaultdict(list)
        for name in self.columns:
            names[name.casefold()].append(name)
        for name, apart in copies(list(self.columns)).items():
            names[name.casefold()] += apart
        return names


def repeated_name(name: str, repeated: dict[str, list[str]]) -> InputError:
    """`repeated` has the names that tell each name's columns apart."""
    apart = next(iter(repeated.values()))
    return InputError(
        f"{name}: the column name {quoted(repeated)} is repeated. Give each column its own name; or choose with var, "
        f"where they go by {quoted(apart, 2)}. If the file has a column for each sample, set transpose: true."
    )
