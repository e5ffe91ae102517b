"""Numbers written as text: their notation, the spellings of a missing one, and how a typo differs from text."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.arrow import from_numbers, from_texts, to_floats, to_mask
from discrim_core.io.readers.columns import without_codes
from discrim_core.io.readers.table import Dialect

_SAS_MISSING = [f".{letter}" for letter in "_ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
_WORDS = ["NA", "NaN", "N/A", "#N/A", "<NA>", "NULL", "None"]
MISSING = frozenset(["", ".", *_SAS_MISSING, *_WORDS, *map(str.lower, _WORDS), *map(str.upper, _WORDS)])

_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_SPACES = " \u00a0\u202f\u2009"
_MARKS = {".": r"\.", ",": ",", " ": f"[{_SPACES}]", "'": "['’]"}
_MARK = re.compile(rf"[.,]|(?<=\d)['’{_SPACES}](?=\d)")
_ALIKE = str.maketrans(f"’{_SPACES}", "'    ")
_EITHER = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")
# A number in any notation, or an amount such as $1,200 or 12 %. Dates and dotted codes do not match.
_ANY_NOTATION = re.compile(
    rf"\(?[+−-]?[$€£¥]? ?[+−-]?((\d+|\d{{1,3}}([.,'’{_SPACES}]\d{{2,3}})*[.,'’{_SPACES}]\d{{3}})([.,]\d*)?|[.,]\d+)"
    rf"([eEdD][+−-]?\d+)?[{_SPACES}]?[%$€£¥]?\)?-?|[+-]?[iI]nf(inity)?",
    re.ASCII,
)


def looks_numeric(text: str) -> bool:
    return len(text) < 400 and bool(_ANY_NOTATION.fullmatch(text))


def _grouped(thousands: str, decimal: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}({_MARKS[thousands]}\d{{3}})+({_MARKS[decimal]}\d*)?$"


@dataclass(frozen=True)
class Notation:
    decimal: str = "."
    thousands: str | None = None
    missing: tuple[str, ...] = ()

    def parse(self, cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, NaN where there is none; and the positions of cells that are neither numbers nor missing."""
        bad = np.empty(0, np.intp)
        if pa.types.is_floating(cells.type):
            return without_codes(to_floats(cells), self.missing, self.decimal), bad
        cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        absent = pc.or_(cells.is_null(), pc.is_in(cells, from_texts([*MISSING, *self.missing])))
        nulls = pa.nulls(len(cells), pa.string())
        cells = pc.if_else(absent, nulls, cells)
        if self.thousands:
            grouped = pc.match_substring_regex(cells, _grouped(self.thousands, self.decimal))
            cells = pc.if_else(grouped, pc.replace_substring_regex(cells, _MARKS[self.thousands], ""), cells)
        if self.decimal == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
        try:
            values = to_floats(cells)
        except pa.ArrowInvalid:
            cells = pc.replace_substring(cells, "−", "-")
            sound = to_mask(pc.or_kleene(absent, pc.match_substring_regex(cells, _PLAIN)))
            values, bad = to_floats(pc.if_else(from_numbers(sound), cells, nulls)), np.flatnonzero(~sound)
        return without_codes(values, self.missing, self.decimal), bad

    def label(self, text: str) -> str:
        """A label that is a number gets a decimal point, as it has in any other file."""
        return text.replace(",", ".") if self.decimal == "," and re.fullmatch(r"\s*[+-]?\d+,\d+\s*", text) else text


def guess_notation(
    name: str, columns: Iterable[Sequence[str]], dialect: Dialect, delimiter: str = ","
) -> tuple[Notation, list[str]]:
    """The notation of a sample's numbers, and notes. A mark that could be either kind, as in 1,234, proves nothing."""
    decimals: Counter[str] = Counter()
    groupings: Counter[str] = Counter()
    doubtful: dict[str, tuple[str, bool]] = {}  # by mark: an example, and whether whole numbers stand beside it
    for cells in columns:
        numbers = [cell for cell in set(cells) if looks_numeric(cell)]
        if 2 * len(numbers) < len(set(cells) - MISSING):
            continue
        shown: Counter[str] = Counter()
        either = {}
        for cell in sorted(numbers):
            marks = "".join(_MARK.findall(cell)).translate(_ALIKE)
            if _EITHER.fullmatch(cell):
                either[marks] = cell
            elif marks:
                if marks[-1] in ".," and marks.count(marks[-1]) == 1:
                    shown[marks[-1]] += 1
                    marks = marks[:-1]
                groupings.update(marks[:1])
        decimals += shown
        wholes = any(cell.lstrip("+-").isdigit() for cell in numbers)
        doubtful |= {mark: (cell, wholes) for mark, cell in either.items() if not shown}

    decimal = dialect.decimal or {".": ",", ",": "."}.get(dialect.thousands or "")
    if decimal is None and (decimals or groupings["."] or groupings[","]):
        decimal = "," if decimals[","] + groupings["."] > decimals["."] + groupings[","] else "."
    if decimal is None and delimiter == ";":
        if unclear := [cell for cell, wholes in doubtful.values() if wholes or len(doubtful) > 1]:
            raise InputError(
                f"{name}: {unclear[0]!r} could have a decimal mark or a mark between thousands. "
                "Set the key decimal or thousands."
            )
        decimal = next(iter(doubtful), None)
    if decimal:
        groupings.update(mark for mark, (_, wholes) in doubtful.items() if wholes)
    decimal = decimal or "."
    thousands = dialect.thousands or next((mark for mark, _ in groupings.most_common() if mark != decimal), None)
    if thousands == decimal:
        raise InputError(f"{name}: decimal and thousands are both {decimal!r}. Change one of them.")
    notes = []
    if decimal == "," and not dialect.decimal:
        notes.append("took the comma for the decimal mark (key: decimal)")
    if thousands and not dialect.thousands:
        notes.append(f"took {thousands!r} for the mark between thousands (key: thousands)")
    return Notation(decimal, thousands, tuple(text.strip() for text in dialect.missing)), notes


class NotANumberError(InputError):
    column: str
    lone: bool  # so rare in its column that it must be a slip


@dataclass
class Evidence:
    """What a column's cells have shown so far: is it numbers, perhaps with typos, or is it really text?"""

    numbers: int = 0
    others: int = 0
    first: tuple[str, str] = ("", "")  # the place and text of the first cell that is no number
    _numerals: set[object] = field(default_factory=set)
    _words: set[str] = field(default_factory=set)
    _ENOUGH = 50  # distinct values, past which more tell nothing

    def add(self, values: np.ndarray, others: Sequence[str] = ()) -> None:
        present = values == values
        self.numbers += int(np.count_nonzero(present))
        self.others += len(others)
        if len(self._numerals) < self._ENOUGH:
            self._numerals.update(values[present][:1000].tolist())
        if len(self._words) < self._ENOUGH:
            for text in set(others[:1000]):
                (self._numerals if looks_numeric(text) else self._words).add(text)

    @property
    def is_text(self) -> bool:
        """Most cells are no numbers, and words are the more varied: one marker such as `?` does not make text."""
        varied = min(len(self._words), self._ENOUGH) > min(len(self._numerals), self._ENOUGH - 1)
        return self.others > self.numbers and varied

    def error(self, column: str) -> NotANumberError:
        place, text = self.first
        if self.is_text:
            cure = "The column holds text: name a numeric one."
        elif looks_numeric(text):
            cure = "Correct it to a plain number, or set the key decimal or thousands."
        else:
            cure = "Correct it, or list it under the key missing. To leave the column out, name the others in var."
        error = NotANumberError(f"{place}, column {column!r}: {quoted([text])} is not a number. {cure}")
        error.column, error.lone = column, self.others <= max(1, self.numbers // 50)
        return error


def numbers_in(cells: pa.Array, column: str, place: str, first_row: int) -> np.ndarray:
    """The numbers in a column that a typed format stores as text."""
    values, bad = Notation().parse(cells)
    if len(bad):
        raise Evidence(first=(f"{place}, row {first_row + bad[0] + 1}", str(cells[int(bad[0])]))).error(column)
    return values
