"""Numbers written as text: their marks, their signs for percent and currency, and the spellings of a missing one."""

import math
import re
from dataclasses import dataclass

_SAS_MISSING = [f".{letter}" for letter in "_ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
_WORDS = ["NA", "NaN", "N/A", "#N/A", "<NA>", "NULL", "None"]
MISSING = frozenset(["", ".", *_SAS_MISSING, *_WORDS, *map(str.lower, _WORDS), *map(str.upper, _WORDS)])

SPACES = " \u00a0\u202f\u2009"
CURRENCIES = "$€£¥₹₩₽"
UNITS = f"%{CURRENCIES}"

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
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


def looks_numeric(text: str) -> bool:
    return len(text) < 400 and _ANY_NOTATION.fullmatch(text) is not None


@dataclass(frozen=True)
class Notation:
    decimal: str = "."
    thousands: str | None = None
    missing: tuple[str, ...] = ()

    def plain_numbers(self, cells: list[str]) -> list[float] | None:
        """The numbers in a few trimmed cells, without Arrow; None unless each is plain or missing."""
        missing = MISSING.union(self.missing)
        present = [cell for cell in cells if cell not in missing]
        if self.decimal != "." or not all(map(_PLAIN.fullmatch, present)):
            return None
        return [math.nan if cell in missing else float(cell) for cell in cells]

    def label(self, text: str) -> str:
        """A label that is a number gets a decimal point, as it has in any other file."""
        if self.decimal == "," and re.fullmatch(r"\s*[+-]?\d+,\d+\s*", text):
            return text.replace(",", ".")
        return text
