"""Split lines of text into cells with Python's reader, and choose the delimiter that does it best."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from discrim_core.errors import InputError
from discrim_core.io.readers.notation import MISSING, looks_numeric
from discrim_core.io.readers.stream import Row

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "runs of blanks"}

_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_TRIAL_LINES = 120
_TRIAL_CHARACTERS = 20_000  # of each line


class _CsvReader(Protocol):
    @property
    def line_num(self) -> int: ...

    def __iter__(self) -> Iterator[list[str]]: ...


class Records(NamedTuple):
    rows: list[Row]
    unfinished: list[str]  # the lines of a last row whose quoted cell goes on beyond them
    unfinished_line: int  # the number of the first of those


def spelt_delimiter(name: str, given: str) -> str:
    delimiter = _SPELT.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise InputError(f"{name}: delimiter is {given!r}. Give one character, tab or space.")
    return delimiter


def guess_delimiter(lines: Iterable[str]) -> str:
    trial = [line for line in lines if line.strip()][:_TRIAL_LINES]
    return max(DELIMITERS, key=lambda delimiter: _merit([_shortened(line, delimiter) for line in trial], delimiter))


def split_records(name: str, lines: list[str], first_line: int, delimiter: str) -> Records:
    reader = _reader([*lines, ""], delimiter)  # only an open quote swallows the added line
    rows = []
    n_done = 0
    try:
        for cells in reader:
            if reader.line_num > len(lines):
                break
            if reader.line_num > n_done + 1:
                _check_line_breaks(lines[n_done : reader.line_num], cells, delimiter)
            rows.append(Row(first_line + n_done, [cell.strip() for cell in cells]))
            n_done = reader.line_num
    except csv.Error:
        raise open_quote(name, first_line + n_done) from None
    return Records(rows, lines[n_done:], first_line + n_done)


def open_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quote is not closed where it should be, or a cell is over "
        f"{csv.field_size_limit():,} characters long. Correct the line, and check that the file is not cut off."
    )


def _reader(lines: list[str], delimiter: str, strict: bool = False) -> _CsvReader:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _check_line_breaks(lines: list[str], cells: list[str], delimiter: str) -> None:
    """For a row of several lines. Two stray quotes must not join what are really several rows."""
    list(_reader(lines, delimiter, strict=True))
    n_gaps = len(cells) - 1
    swallowed_a_row = n_gaps > 1 and sum(cell.count(delimiter) for cell in cells) >= n_gaps
    if swallowed_a_row and all(line.count(delimiter) == n_gaps for line in lines):
        raise csv.Error


def _shortened(line: str, delimiter: str) -> str:
    """A very long line's first cells, as many of them for every line."""
    if len(line) <= _TRIAL_CHARACTERS:
        return line
    return delimiter.join(line.split(delimiter, 1000)[:1000])[: 5 * _TRIAL_CHARACTERS]


def _merit(lines: list[str], delimiter: str) -> float:
    """A good delimiter gives rows of one width, and cells that are numbers."""
    try:
        rows = list(_reader(lines, delimiter))
    except csv.Error:
        return -1
    if _is_one_column(rows, delimiter):
        return -0.5 if delimiter == "," else 0  # the commas may be decimal ones
    widths = Counter(min(len(cells), 1000) for cells in rows if len(cells) > 1)
    if not widths or 2 * widths.total() < len(rows):
        return 0
    present = []
    for cells in rows[-20:]:
        present += [cell for cell in map(str.strip, cells[:100]) if cell not in MISSING]
    even_share = max(widths.values()) / len(rows)
    numeric_share = sum(map(looks_numeric, present)) / max(1, len(present))
    handicap = 0.25 if delimiter == " " else 0  # blanks stand within cells too
    return even_share + numeric_share - handicap


def _is_one_column(rows: list[list[str]], delimiter: str) -> bool:
    if not rows or len(rows[0]) != 1:
        return False
    return all(len(cells) < 3 and looks_numeric(delimiter.join(cells)) for cells in rows[1:])
