"""Find the column names among the first rows of a text file or a sheet, and guess what each column holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from discrim_core.errors import InputError
from discrim_core.io.readers.columns import check_names, check_width, no_rows
from discrim_core.io.readers.table import Dialect, Kind

from .notation import MISSING, Notation, guess_notation, looks_numeric

Row = tuple[int, list[str]]  # a line's number, and its cells without their outer spaces

_TITLE_ROWS = 100
_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.1|__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True)
class Header:
    line: int  # 0 where there is none
    names: list[str]  # by position, unnamed columns included
    columns: dict[str, Kind]
    notation: Notation
    notes: list[str]


def read_header(name: str, sample: Sequence[Row], whole: bool, dialect: Dialect, delimiter: str = ",") -> Header:
    """`sample` holds the first rows that are not empty, and `whole` says that there are no more."""
    if not sample:
        raise no_rows(name)
    check_width(name, max(_extent(cells) for _, cells in sample))
    if dialect.columns and dialect.header is None:
        dialect = replace(dialect, header=0)
    line = _header_line(name, sample) if dialect.header is None else dialect.header
    body = [cells for number, cells in sample if number > line]
    if not body:
        raise no_rows(name if dialect.header is None else f"{name}, below line {line} (key: header),")
    notes = []
    if dialect.header is None and line != sample[0][0]:
        notes.append(f"took line {line} for the column names, and skipped what is above it (key: header)")
    cells = list(zip_longest(*body, fillvalue=""))
    given = dict(sample).get(line) if line else [f"x{position + 1}" for position in range(_extent(body[0]))]
    given = list(dialect.columns) if dialect.columns else given
    if given is None:
        raise InputError(f"{name}: line {line} is empty. Set header to the line of the column names.")
    names = [unicodedata.normalize("NFC", text).strip("\ufeff\u200b") for text in given]
    names[0] = names[0].removeprefix("# ")  # as NumPy writes a header
    if len(cells) == len(names) + 1 and all(len(row) == len(cells) for row in body) and any(cells[-1]):
        # R's write.table puts no name above the row names, which are always distinct.
        names = ["", *names] if len(set(cells[0])) == len(body) and len(names) > 1 else names

    notation, guesses = guess_notation(name, (column[:300] for column in cells), dialect, delimiter)
    columns: dict[str, Kind] = {}
    named = [text or f"Unnamed: {position}" for position, text in enumerate(names)]
    if named[0] in named[1:] and not names[0]:  # saved by pandas twice over
        named[0] = "Unnamed: 0.0"
    check_names(name, named)
    for position, column in enumerate(named):
        values = cells[position] if position < len(cells) else ()
        if not _SAVED_INDEX.fullmatch(column):
            columns[column] = _kind(values, whole, notation)
        elif any(values):
            columns[column] = "index"
            notes.append(f"took the unnamed column {position + 1} for an index, not a variable (key: var)")
    return Header(line, named, columns, notation, notes + guesses)


def _extent(cells: list[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _kind(cells: Sequence[str], whole: bool, notation: Notation) -> Kind:
    """In doubt a column is called numeric, since reading all of it then settles the matter."""
    present = [cell for cell in cells if cell not in MISSING and cell not in notation.missing]
    distinct = set(present)
    numerals = {cell for cell in distinct if looks_numeric(cell)}
    words = len(distinct) - len(numerals)
    if words <= len(numerals) or 2 * sum(cell in numerals for cell in present) >= len(present):
        return "number"
    return "number" if words == 1 and not whole else "text"  # one word may be a mark for missing, such as `?`


def _header_line(name: str, sample: Sequence[Row]) -> int:
    """The first of the fullest rows above the data. A title fills few cells; data have numbers where numbers belong."""
    rows = [cells for _, cells in sample[: 2 * _TITLE_ROWS]]
    lower = list(zip_longest(*rows[len(rows) // 2 :], fillvalue=""))
    used = [position for position, cells in enumerate(lower) if any(cells)]
    numeric = {j for j in used if 2 * sum(map(looks_numeric, lower[j])) > sum(cell not in MISSING for cell in lower[j])}

    def filled(cells: list[str]) -> int:
        return sum(bool(cells[j]) for j in used if j < len(cells)) - 2 * (_extent(cells) > len(lower))

    def is_data(cells: list[str]) -> bool:
        due = [cell for j, cell in enumerate(cells) if j in numeric and cell not in MISSING]
        return bool(due) and all(map(looks_numeric, due)) and 2 * filled(cells) > len(used)

    first = next((index for index, cells in enumerate(rows) if is_data(cells)), len(rows))
    above = rows[: min(first, _TITLE_ROWS)]
    if above:
        # A row with a typo may be fuller than a header that leaves the index unnamed: names hold no numbers.
        def merit(index: int) -> tuple[int, bool]:
            cells = above[index]
            wanting = not cells[0] or len(cells) == len(lower) - 1
            unnamed_index = wanting and len(used) > 2 and index == len(above) - 2 and _has_numbers(above[-1])
            return filled(cells) + unnamed_index, not cells[0].startswith("#")

        best = max(range(len(above)), key=merit)
        if 2 * filled(above[best]) >= len(used) and (filled(above[best]) > 1 or best == 0 == first - 1):
            return sample[best][0]
        if first == len(rows):
            return sample[best][0]
    if len(rows) == 1 or _are_names(rows[first], rows[first + 1 :], numeric):
        return sample[first][0]
    raise InputError(
        f"{name}: line {sample[first][0]} holds numbers, and no line above it names every column. Set header to the "
        "line of the names, or to 0 where there is none; the columns are then x1, x2, …"
    )


def _has_numbers(cells: list[str]) -> bool:
    return any(map(looks_numeric, cells))


def _are_names(cells: list[str], below: list[list[str]], numeric: set[int]) -> bool:
    """Whether a row of numbers is a header after all, as with wavelengths, or pandas's 0, 1, 2, …"""
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if len(set(numbers)) < len(numbers):
        return False
    if len(numbers) > 1 and numbers == [str(position) for position in range(len(numbers))]:
        return True
    for position, (cell, *rest) in enumerate(zip_longest(cells, *below, fillvalue="")):
        if position not in numeric and cell and cell not in rest and 2 * len(set(rest)) <= len(rest):
            return not looks_numeric(cell) and len(numbers) > 1 and _are_sorted(numbers)
    return False


def _are_sorted(numbers: list[str]) -> bool:
    values = [float(found[0].replace(",", ".")) for text in numbers if (found := re.search(r"\d+([.,]\d+)?", text))]
    return values in (sorted(values), sorted(values, reverse=True))
