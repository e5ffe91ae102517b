"""Numbers written as text: their marks, their signs for percent and currency, and the spellings of a missing one."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from discrim_core.arrays import Floats, Integers

from .arrow import from_numbers, from_texts, to_floats, to_mask, to_numbers
from .columns import without_codes

_SAS_MISSING = [f".{letter}" for letter in "_ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
_WORDS = ["NA", "NaN", "N/A", "#N/A", "<NA>", "NULL", "None"]
MISSING = frozenset(["", ".", *_SAS_MISSING, *_WORDS, *map(str.lower, _WORDS), *map(str.upper, _WORDS)])

SPACES = " \u00a0\u202f\u2009"
CURRENCIES = "$€£¥₹₩₽"
UNITS = f"%{CURRENCIES}"

_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_MARK_PATTERNS = {".": r"\.", ",": ",", " ": f"[{SPACES}]", "'": "['’]"}
_ANY_MARK = f"[.,'’{SPACES}]"
# A number in any notation, or an amount such as $1,200 or 12 %. Dates and dotted codes do not match.
_ANY_NOTATION = re.compile(
    rf"""
    \(? [+−-]? (?: [{CURRENCIES}] [{SPACES}]* \(? )? [ ]? [+−-]?
    (?:
        (?: \d+ | \d{{1,3}} (?: {_ANY_MARK} \d{{2,3}} )* {_ANY_MARK} \d{{3}} )  (?: [.,] \d* )?
        | [.,] \d+
    )
    (?: [eEdD] [+−-]? \d+ )?  [{SPACES}]? [{UNITS}]? \)? -?
    | [+-]? [iI]nf (?: inity )?
    """,
    re.ASCII | re.VERBOSE,
)
# Each is a pattern and its replacement. Accountants put a negative amount in brackets.
_WITHOUT_UNIT = (
    (rf"^\((.*[{UNITS}].*)\)$", r"-\1"),
    (rf"^([{CURRENCIES}])[{SPACES}]*\((.*)\)$", r"-\1\2"),
    (rf"^([+-]?)[{CURRENCIES}][{SPACES}]*([^{UNITS}]+)$", r"\1\2"),
    (rf"^([^{UNITS}]*[^{UNITS}{SPACES}])[{SPACES}]*[{UNITS}]$", r"\1"),
)
_NONE_BAD = np.empty(0, np.intp)


def looks_numeric(text: str) -> bool:
    return len(text) < 400 and _ANY_NOTATION.fullmatch(text) is not None


class Parsed(NamedTuple):
    values: Floats  # (n,) NaN where there is no number
    bad: Integers = _NONE_BAD  # the positions of cells that are neither numbers nor missing
    units: Integers | None = None  # (n,) each cell's position in UNITS, or -1; None where no cell has a unit


@dataclass(frozen=True)
class Notation:
    decimal: str = "."
    thousands: str | None = None
    missing: tuple[str, ...] = ()

    def parse(self, cells: pa.Array) -> Parsed:
        """The numbers in cells that are text, or are floats already."""
        if pa.types.is_floating(cells.type):
            parsed = Parsed(to_floats(cells))
        else:
            cells = self._null_where_missing(cells)
            try:
                parsed = Parsed(to_floats(self._with_plain_marks(cells)))
            except pa.ArrowInvalid:
                parsed = self._parse_with_care(cells)
        return parsed._replace(values=without_codes(parsed.values, self.missing, self.decimal))

    def label(self, text: str) -> str:
        """A label that is a number gets a decimal point, as it has in any other file."""
        if self.decimal == "," and re.fullmatch(r"\s*[+-]?\d+,\d+\s*", text):
            return text.replace(",", ".")
        return text

    def _null_where_missing(self, cells: pa.Array) -> pa.Array:
        cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        missing = pc.is_in(cells, from_texts([*MISSING, *self.missing]))
        return pc.if_else(missing, pa.nulls(len(cells), pa.string()), cells)

    def _with_plain_marks(self, cells: pa.Array) -> pa.Array:
        """With a decimal point, and nothing between thousands. A mark out of its place leaves no number."""
        if self.thousands:
            thousands = _MARK_PATTERNS[self.thousands]
            decimal = _MARK_PATTERNS[self.decimal]
            well_grouped = pc.match_substring_regex(
                cells, rf"^[+-]?[1-9]\d{{0,2}}({thousands}\d{{3}})+({decimal}\d*)?$"
            )
            cells = pc.if_else(well_grouped, pc.replace_substring_regex(cells, thousands, ""), cells)
        if self.decimal == ",":
            cells = pc.replace_substring(cells, ".", "?")
            cells = pc.replace_substring(cells, ",", ".")
        return cells

    def _parse_with_care(self, cells: pa.Array) -> Parsed:
        """For cells of which some are no plain numbers."""
        cells = pc.replace_substring(cells, "−", "-")
        units = _units(cells)
        if units is not None:
            for pattern, replacement in _WITHOUT_UNIT:
                cells = pc.replace_substring_regex(cells, pattern, replacement)
        cells = self._with_plain_marks(cells)
        if units is not None:
            # An exponent gives the float nearest to 0.055, which dividing 5.5 by 100 may miss.
            hundredths = pc.replace_substring_regex(cells, r"^(.+)$", r"\1e-2")
            cells = pc.if_else(from_numbers(units == UNITS.index("%")), hundredths, cells)
        is_number = to_mask(pc.match_substring_regex(cells, _PLAIN))
        numbers = pc.if_else(from_numbers(is_number), cells, pa.nulls(len(cells), pa.string()))
        bad = np.flatnonzero(~is_number & to_mask(cells.is_valid()))
        return Parsed(to_floats(numbers), bad, None if units is None else np.where(is_number, units, -1))


def _units(cells: pa.Array) -> Integers | None:
    (signs,) = pc.extract_regex(cells, f"(?P<unit>[{UNITS}])").flatten()
    if signs.null_count == len(signs):
        return None
    return to_numbers(pc.index_in(signs, from_texts(list(UNITS))), null=-1)


def truth_values(cells: pa.Array, numbers: Floats) -> Floats | None:
    """(n,) 1 for true and 0 for false, beside the `numbers` of the other cells; None if those are not 0 or 1 too."""
    if not np.isin(numbers[~np.isnan(numbers)], (0, 1)).all():
        return None
    words = pc.utf8_lower(pc.utf8_trim_whitespace(cells.cast(pa.string())))
    truths = to_numbers(pc.index_in(words, from_texts(["false", "true"])), null=-1)
    return np.where(truths >= 0, truths, numbers)
