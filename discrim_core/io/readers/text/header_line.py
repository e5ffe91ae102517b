"""Find the line of the column names among the first rows: below any titles, and above the data."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, zip_longest

from discrim_core.io.readers.notation import MISSING, looks_numeric
from discrim_core.io.readers.stream import Row

_TITLE_ROWS = 100
_EDGE_COLUMNS = 500  # a wide table is judged by so many at each side
_LONG_SCALE = 10  # so many numbers do not lie in order by chance
_ODD_LINES = 5
_MARK = re.compile(r"[?*–—-]+")  # for a missing number
_DIGITS = re.compile(r"\d+([.,]\d+)?")


def extent(cells: list[str]) -> int:
    """The number of cells, up to the last that holds something."""
    n_cells = len(cells)
    while n_cells and not cells[n_cells - 1]:
        n_cells -= 1
    return n_cells


def counts_the_columns(cells: list[str], n_columns: int) -> bool:
    """Whether a row only numbers the columns, or most of them: 1, 2, 3, or (1), (2), (3)."""
    numbers = [cell.strip("()[]") for cell in cells if cell]
    if len(numbers) < max(3, n_columns - 1) or numbers[0] not in ("0", "1"):
        return False
    return numbers == [str(int(numbers[0]) + position) for position in range(len(numbers))]


class Layout:
    """What the first rows show of a table's parts."""

    def __init__(self, sample: Sequence[Row], missing: Sequence[str]) -> None:
        self._lines = [row.line for row in sample[: 2 * _TITLE_ROWS]]
        self._rows = _narrowed([row.cells for row in sample[: 2 * _TITLE_ROWS]])
        self._body = _Body(self._rows, missing)
        is_data = (index for index in range(len(self._rows)) if self._is_data(index))
        self._first_data = next(is_data, len(self._rows))

    @property
    def first_data_line(self) -> int:
        return self._lines[self._first_data]

    def header_line(self, sought: Sequence[str]) -> int | None:
        """The first of the fullest rows above the data. A title fills few cells; data have numbers where those belong.

        `sought` are names that the header should have.
        """
        rows = self._rows
        body = self._body
        first_data = self._first_data
        above = rows[: min(first_data, _TITLE_ROWS)]
        if above:
            best = max(range(len(above)), key=lambda index: body.merit(above, index))
            n_filled = body.n_filled(above[best])
            is_full = 2 * n_filled >= len(body.used) and (n_filled > 1 or first_data == 1)
            if is_full or first_data == len(rows):
                return self._lines[best]
        first, *below = rows[first_data:]
        words = {name for name in sought if not looks_numeric(name)}.intersection(first).difference(*below)
        if len(rows) == 1 or (words and below) or body.are_names(first, below):
            return self._lines[first_data]
        return None

    def odd_lines(self, header_line: int) -> list[int]:
        """The few lines between the names and the data, as of units or types."""
        between: list[int] = []
        for line, cells in zip(self._lines, self._rows, strict=True):
            if line > header_line and any(map(looks_numeric, cells)):
                return between if len(between) <= _ODD_LINES else []
            if line > header_line:
                between.append(line)
        return []

    def _is_data(self, index: int) -> bool:
        cells = self._rows[index]
        if self._numbers_the_names(index):
            return False
        return self._body.is_data(cells, (row for row in self._rows[index + 1 :] if row != cells or len(row) == 1))

    def _numbers_the_names(self, index: int) -> bool:
        """Whether a row is one of column numbers, above a row of words."""
        following = self._rows[index + 1 : index + 2]
        return bool(following) and _are_column_numbers(self._rows[index]) and self._body.are_words(following[0])


def _are_column_numbers(cells: list[str]) -> bool:
    numbers = [cell.strip("()[]") for cell in cells if cell]
    if len(numbers) < 2 or not all(number.isdecimal() and len(number) < 7 for number in numbers):
        return False
    return int(numbers[0]) <= len(cells) and all(int(a) < int(b) for a, b in pairwise(numbers))


def _narrowed(rows: list[list[str]]) -> list[list[str]]:
    surplus = max(map(len, rows)) - 2 * _EDGE_COLUMNS
    if surplus <= 0:
        return rows
    return [cells[:_EDGE_COLUMNS] + cells[_EDGE_COLUMNS + surplus :] for cells in rows]


class _Body:
    """What the lower rows, which are surely data, show of each column."""

    def __init__(self, rows: list[list[str]], missing: Sequence[str]) -> None:
        self._missing = MISSING.union(text.strip() for text in missing)
        columns = list(zip_longest(*rows[len(rows) // 2 :], fillvalue=""))
        self.width = len(columns)
        self.used = [position for position, cells in enumerate(columns) if any(cells)]
        self.numeric = {position for position in self.used if _mostly_numbers(columns[position])}

    def n_filled(self, cells: list[str]) -> int:
        """The columns in use that a row fills. A sentence with many commas fills them all, but runs on beyond."""
        n_filled = sum(1 for position in self.used if position < len(cells) and cells[position])
        return n_filled - 2 if extent(cells) > self.width else n_filled

    def is_data(self, cells: list[str], below: Iterable[list[str]]) -> bool:
        """It has numbers where they belong, or marks such as `?`. A name is not found again among its own values."""
        if 2 * self.n_filled(cells) <= len(self.used):
            return False
        due = [cell for position, cell in enumerate(cells) if position in self.numeric and not self._is_gap(cell)]
        n_numbers = sum(map(looks_numeric, due))
        if due and n_numbers == len(due):
            return True
        words = {position: cell for position, cell in enumerate(cells) if cell and not looks_numeric(cell)}
        if not words or 2 * n_numbers < len(due):
            return False
        recurring = {j for row in below for j, word in words.items() if j < len(row) and row[j] == word}
        return 2 * len(recurring) > len(words) or (n_numbers > 0 and bool(recurring))

    def are_words(self, cells: list[str]) -> bool:
        """Whether a row has a word of its own above most columns of numbers."""
        words = {cell for position, cell in enumerate(cells) if position in self.numeric and not self._is_gap(cell)}
        return 2 * sum(not looks_numeric(word) for word in words) > len(self.numeric)

    def _is_gap(self, cell: str) -> bool:
        return cell in self._missing or _MARK.fullmatch(cell) is not None

    def merit(self, above: list[list[str]], index: int) -> tuple[int, bool]:
        """How well one of the rows above the data would serve as the header."""
        cells = above[index]
        n_filled = self.n_filled(cells)
        # A row of data with a typo lies above the rest too, and is fuller than a header that leaves an index unnamed.
        lacks_a_name = not cells[0] or len(cells) == self.width - 1
        above_a_typo = index == len(above) - 2 and any(map(looks_numeric, above[-1]))
        if lacks_a_name and above_a_typo and len(self.used) > 2:
            n_filled += 1
        if index + 1 < len(above) and _are_column_numbers(cells) and self.are_words(above[index + 1]):
            n_filled = 0
        is_comment = cells[0].startswith("#")
        return n_filled, not is_comment

    def are_names(self, cells: list[str], below: list[list[str]]) -> bool:
        """Whether a row of numbers is a header after all, as with wavelengths, or pandas's 0, 1, 2, …"""
        numbers = list(filter(looks_numeric, cells))
        if len(numbers) < 2 or len(set(numbers)) < len(numbers):
            return False
        if numbers == [str(position) for position in range(len(numbers))]:
            return True
        if not _are_sorted(numbers):
            return False
        if len(numbers) >= _LONG_SCALE and below and not _are_sorted(list(filter(looks_numeric, below[0]))):
            return True
        # Above a column of labels, a word that is none of them is its name.
        for position, (cell, *rest) in enumerate(zip_longest(cells, *below, fillvalue="")):
            are_labels = position not in self.numeric and 2 * len(set(rest)) <= len(rest)
            if are_labels and cell and cell not in rest:
                return not looks_numeric(cell)
        return False


def _mostly_numbers(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if cell not in MISSING]
    return 2 * sum(map(looks_numeric, present)) > len(present)


def _are_sorted(numbers: list[str]) -> bool:
    digits = filter(None, map(_DIGITS.search, numbers))
    values = [float(found[0].replace(",", ".")) for found in digits]
    return values in (sorted(values), sorted(values, reverse=True))
