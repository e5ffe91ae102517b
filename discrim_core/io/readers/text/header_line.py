"""Find the line of the column names among the first rows: below any titles, and above the data."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from discrim_core.errors import InputError
from discrim_core.io.readers.notation import MISSING, looks_numeric
from discrim_core.io.readers.stream import Row

_TITLE_ROWS = 100
_EDGE_COLUMNS = 500  # a wide table is judged by so many at each side
_LONG_SCALE = 10  # so many numbers do not lie in order by chance
_DIGITS = re.compile(r"\d+([.,]\d+)?")


def extent(cells: list[str]) -> int:
    """The number of cells, up to the last that holds something."""
    n_cells = len(cells)
    while n_cells and not cells[n_cells - 1]:
        n_cells -= 1
    return n_cells


def header_line(name: str, sample: Sequence[Row]) -> int:
    """The first of the fullest rows above the data. A title fills few cells; data have numbers where numbers belong."""
    rows = _narrowed([row.cells for row in sample[: 2 * _TITLE_ROWS]])
    body = _Body(rows[len(rows) // 2 :])
    first_data = next((index for index, cells in enumerate(rows) if body.is_data(cells)), len(rows))
    above = rows[: min(first_data, _TITLE_ROWS)]
    if above:
        best = max(range(len(above)), key=lambda index: body.merit(above, index))
        n_filled = body.n_filled(above[best])
        is_full = 2 * n_filled >= len(body.used) and (n_filled > 1 or first_data == 1)
        if is_full or first_data == len(rows):
            return sample[best].line
    if len(rows) == 1 or body.are_names(rows[first_data], rows[first_data + 1 :]):
        return sample[first_data].line
    raise InputError(
        f"{name} seems to have no header: line {sample[first_data].line} holds numbers, and no line above it names "
        "every column. Set header to the line of the names; or give the names with the key columns; or set header "
        "to 0, and the columns are x1, x2, …"
    )


def _narrowed(rows: list[list[str]]) -> list[list[str]]:
    surplus = max(map(len, rows)) - 2 * _EDGE_COLUMNS
    if surplus <= 0:
        return rows
    return [cells[:_EDGE_COLUMNS] + cells[_EDGE_COLUMNS + surplus :] for cells in rows]


class _Body:
    """What the lower rows, which are surely data, show of each column."""

    def __init__(self, rows: list[list[str]]) -> None:
        columns = list(zip_longest(*rows, fillvalue=""))
        self.width = len(columns)
        self.used = [position for position, cells in enumerate(columns) if any(cells)]
        self.numeric = {position for position in self.used if _mostly_numbers(columns[position])}

    def n_filled(self, cells: list[str]) -> int:
        """The columns in use that a row fills. A sentence with many commas fills them all, but runs on beyond."""
        n_filled = sum(1 for position in self.used if position < len(cells) and cells[position])
        return n_filled - 2 if extent(cells) > self.width else n_filled

    def is_data(self, cells: list[str]) -> bool:
        due = [cell for position, cell in enumerate(cells) if position in self.numeric and cell not in MISSING]
        return bool(due) and all(map(looks_numeric, due)) and 2 * self.n_filled(cells) > len(self.used)

    def merit(self, above: list[list[str]], index: int) -> tuple[int, bool]:
        """How well one of the rows above the data would serve as the header."""
        cells = above[index]
        n_filled = self.n_filled(cells)
        # A row of data with a typo lies above the rest too, and is fuller than a header that leaves an index unnamed.
        lacks_a_name = not cells[0] or len(cells) == self.width - 1
        above_a_typo = index == len(above) - 2 and any(map(looks_numeric, above[-1]))
        if lacks_a_name and above_a_typo and len(self.used) > 2:
            n_filled += 1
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
