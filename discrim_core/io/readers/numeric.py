"""Parse the numeric columns of a file, and tell a typo in one from a column that is really text."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.errors import InputError, quoted

from .columns import side_by_side
from .notation import UNITS, Notation, looks_numeric
from .totals import is_summary_word

if TYPE_CHECKING:
    import pyarrow as pa

    from .parsing import Parsed

_HOLDS_TEXT = "The column holds text: name a numeric one or, for a variable, list it under train.categorical."
_ENOUGH = 50  # distinct values, past which more tell nothing
_SAMPLE = 1000  # cells of a column in each batch, among which the distinct are counted


class NotANumberError(InputError):
    column: str
    lone: bool  # so rare in its column that it must be a slip


class Cell(NamedTuple):
    place: str
    text: str
    odd_lines: Sequence[int] = ()  # if it lies on one of those


class Places(NamedTuple):
    """Where the user finds the rows of a batch."""

    unit: str  # such as "a.csv, line"
    lines: Integers  # (n,)
    odd_lines: Sequence[int]  # see `Stream`

    def cell(self, row: int, text: str) -> Cell:
        line = int(self.lines[row])
        return Cell(f"{self.unit} {line}", text.strip(), self.odd_lines if line in self.odd_lines else ())


@dataclass
class _Strays:
    """The cells of a column that are neither numbers nor missing."""

    first: Cell
    count: int = 0
    numerals: set[str] = field(default_factory=set)  # that look like numbers in another notation
    words: set[str] = field(default_factory=set)

    def add(self, count: int, some: Sequence[str]) -> None:
        self.count += count
        if len(self.words) >= _ENOUGH:
            return
        for text in set(some):
            if looks_numeric(text):
                self.numerals.add(text)
            else:
                self.words.add(text)


@dataclass
class _Amounts:
    """The cells of a column that have a sign for percent or a currency."""

    first: dict[str, Cell] = field(default_factory=dict)  # by sign
    count: int = 0  # with the zeros beside them, which need no sign


class NumberColumns:
    """Turns batch after batch of cells into numbers, and keeps the evidence on each column.

    A column that is `optional` was only guessed to be numeric, and is left out if it proves to be text.
    """

    def __init__(self, names: Sequence[str], optional: Collection[str]) -> None:
        self._names = names
        self._optional = optional
        self._n_numbers = np.zeros(len(names), np.int64)
        self._n_distinct = np.zeros(len(names), np.int64)
        self._strays: dict[int, _Strays] = {}
        self._amounts: dict[int, _Amounts] = {}

    def parse(self, columns: Sequence["pa.Array"], notation: Notation, places: Places) -> Floats:
        """(n, columns)."""
        from .parsing import parse_all, with_truth_values

        n_rows = len(places.lines)
        vectors = []
        for index, parsed in enumerate(parse_all(columns, notation, n_rows)):
            if len(parsed.bad) and self._names[index] not in self._optional:
                parsed = with_truth_values(columns[index], parsed)
            if len(parsed.bad):
                self._add_strays(index, columns[index], parsed.bad, places)
            if parsed.units is not None:
                self._add_amounts(index, columns[index], parsed, places)
            vectors.append(parsed.values)
        return self.take(side_by_side(vectors, np.empty((n_rows, len(columns)))))

    def take(self, values: Floats) -> Floats:
        """Count a batch's numbers, (n, columns), however they were parsed."""
        self._count(values)
        for index, strays in self._strays.items():
            surely_numeric = self._n_numbers[index] > strays.count + _SAMPLE
            if surely_numeric or self._names[index] not in self._optional:
                raise self._error(index)
        return values

    def check(self) -> None:
        """After the last batch: refuse typos, and numbers in different units."""
        for index in self._strays:
            if not self._is_text(index):
                raise self._error(index)
        for index, amounts in self._amounts.items():
            if index not in self._strays:
                self._check_units(index, amounts)

    def text_columns(self) -> list[str]:
        return [self._names[index] for index in sorted(self._strays)]

    def empty_columns(self) -> list[str]:
        without_numbers = np.flatnonzero(self._n_numbers == 0).tolist()
        return [self._names[index] for index in without_numbers if index not in self._strays]

    def notes(self) -> Iterator[str]:
        signs = {self._names[index]: found.first for index, found in self._amounts.items() if index not in self._strays}
        percentages = [name for name in signs if "%" in signs[name]]
        money = [name for name in signs if "%" not in signs[name]]
        if percentages:
            yield f"read {quoted(percentages)} as percentages: 5.5% is 0.055"
        if money:
            yield f"read {quoted(money)} as amounts of money, without the sign of their currency"

    def _count(self, values: Floats) -> None:
        missing = np.isnan(values)
        self._n_numbers += len(values)
        if missing.any():
            self._n_numbers -= np.count_nonzero(missing, axis=0)
        unsettled = np.flatnonzero(self._n_distinct < _ENOUGH)
        ordered = np.sort(values[:_SAMPLE, unsettled], axis=0)  # with NaN last
        rises = np.count_nonzero(ordered[1:] > ordered[:-1], axis=0)
        n_distinct = np.where(np.isnan(ordered[0]), 0, rises + 1)
        self._n_distinct[unsettled] = np.maximum(self._n_distinct[unsettled], n_distinct)

    def _add_strays(self, index: int, cells: "pa.Array", bad: Integers, places: Places) -> None:
        from .arrow import from_numbers

        texts = [text.strip() for text in cells.take(from_numbers(bad[:_SAMPLE])).to_pylist()]
        self._strays.setdefault(index, _Strays(places.cell(int(bad[0]), texts[0]))).add(len(bad), texts)

    def _add_amounts(self, index: int, cells: "pa.Array", parsed: "Parsed", places: Places) -> None:
        assert parsed.units is not None
        signed = parsed.units >= 0
        if not signed.any():
            return
        amounts = self._amounts.setdefault(index, _Amounts())
        amounts.count += int(np.count_nonzero(signed | (parsed.values == 0)))
        for code in dict.fromkeys(parsed.units[signed].tolist()):
            row = int(np.argmax(parsed.units == code))
            amounts.first.setdefault(UNITS[code], places.cell(row, str(cells[row])))

    def _check_units(self, index: int, amounts: _Amounts) -> None:
        first, *others = amounts.first.values()
        if others:
            cell = others[0]
            fault = f"is in another unit than {quoted([first.text])}. Give the whole column one unit."
        elif "%" in amounts.first and amounts.count < self._n_numbers[index]:
            cell = first
            fault = "is a percentage, but other numbers in the column are not. Write all with a percent sign, or none."
        else:
            return
        raise _refusal(cell, self._names[index], fault, lone=False)

    def _is_text(self, index: int) -> bool:
        """Most cells are no numbers, and words are the more varied: one marker such as `?` does not make text."""
        strays = self._strays[index]
        n_words = min(len(strays.words), _ENOUGH)
        n_numerals = min(self._n_distinct[index] + len(strays.numerals), _ENOUGH - 1)
        return bool(strays.count > self._n_numbers[index] and n_words > n_numerals)

    def _error(self, index: int) -> NotANumberError:
        strays = self._strays[index]
        cure = _HOLDS_TEXT if self._is_text(index) else _cure(strays.first.text)
        if strays.first.odd_lines:
            lines = list(strays.first.odd_lines)
            cure = f"If units or types stand under the names, pass over them with skip: {lines}. Otherwise: {cure}"
        lone = bool(strays.count <= max(1, self._n_numbers[index] // 50))
        return _refusal(strays.first, self._names[index], f"is not a number. {cure}", lone)


def numbers_in(cells: "pa.Array", column: str, name: str, first_row: int) -> Floats:
    """(n,) from a column that a typed format stores as text. `first_row` is the position of the first cell."""
    from .parsing import parse, with_truth_values

    parsed = parse(cells, Notation())
    if len(parsed.bad):
        parsed = with_truth_values(cells, parsed)
    if len(parsed.bad):
        row = int(parsed.bad[0])
        cell = Cell(f"{name}, row {first_row + row + 1}", str(cells[row]))
        cure = _HOLDS_TEXT if 2 * len(parsed.bad) > len(cells) - cells.null_count > 1 else _cure(cell.text)
        raise _refusal(cell, column, f"is not a number. {cure}", lone=True)
    return parsed.values


def _cure(text: str) -> str:
    if looks_numeric(text):
        return "Correct it to a plain number, or set the key decimal or thousands."
    if is_summary_word(text):
        return "If its row holds totals or averages, remove that row, or pass over it with the key skip."
    return "Correct it, or list it under the key missing. To leave the column out, name the others in var."


def _refusal(cell: Cell, column: str, fault: str, lone: bool) -> NotANumberError:
    error = NotANumberError(f"{cell.place}, column {column!r}: {quoted([cell.text])} {fault}")
    error.column = column
    error.lone = lone
    return error
