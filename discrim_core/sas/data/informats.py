"""Informats, which read a field of text as a value."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from ..language.stop import Stop, shortened
from .dataset import MISSING, Value

MAX_TEXT = 32_767  # characters in a value, as in SAS
EPOCH = date(1960, 1, 1)
YEAR_CUTOFF = 1926  # SAS 9.4's default

_SPELLING = re.compile(r"(\$?)([a-z_](?:\w*[a-z_])?)?([0-9]{0,5})\.([0-9]{0,2})", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_ORDERS = {"mmddyy": "mdy", "ddmmyy": "dmy", "yymmdd": "ymd", "date": "dmy"}


@dataclass(frozen=True)
class FormatName:
    """The parts of a format's or an informat's name, such as $CHAR10. or COMMA8.2."""

    is_text: bool
    name: str  # in lower case; empty for w.d and $w.
    width: int | None
    decimals: int | None

    @classmethod
    def of(cls, text: str) -> "FormatName":
        found = _SPELLING.fullmatch(text)
        if not found:
            raise Stop(f"{shortened(text)} is no format or informat. One ends in a full stop, as 8. and $20. do.")
        dollar, name, width, decimals = found.groups()
        return cls(
            bool(dollar), (name or "").lower(), int(width) if width else None, int(decimals) if decimals else None
        )


def plain_number(text: str) -> float | None:
    """None where the text is no number, and is not missing either."""
    text = text.strip()
    if _NUMBER.fullmatch(text):
        number = float(text.lower().replace("d", "e"))
        return number if math.isfinite(number) else None
    return MISSING if re.fullmatch(r"(\.[A-Za-z_]?)?", text) else None


def _with_marks(text: str) -> float | None:
    """As COMMAw.d reads: $1,000 and 23% lose their marks, and (500) is negative."""
    text = text.strip()
    sign = "-" if text.startswith(("(", "-")) else ""
    return plain_number(sign + re.sub(r"[,$%() ]|(?<![eE])-", "", text))


def _with_swapped_marks(text: str) -> float | None:
    return _with_marks(text if text.strip() == "." else text.translate(str.maketrans(",.", ".,")))


def _percent(text: str) -> float | None:
    number = _with_marks(text)
    return number / 100 if number is not None and "%" in text else number


def days_since_1960(year: int, month: int, day: int, year_cutoff: int) -> float:
    """A year of two digits lies in the hundred years from `year_cutoff`. No such day raises ValueError."""
    if 0 <= year < 100:
        year = year_cutoff + (year - year_cutoff) % 100
    if year < 1582:
        raise ValueError("SAS's calendar starts in 1582")
    return float((date(year, month, day) - EPOCH).days)


def day_number(text: str, order: str, year_cutoff: int) -> float | None:
    text = text.strip().lower()
    if text in ("", "."):
        return MISSING
    fields = re.findall(r"[0-9]+|[a-z]+", text)
    if len(fields) == 1 and len(text) in (6, 8):
        first = len(text) - 4 if order == "ymd" else 2
        fields = [text[:first], text[first : first + 2], text[first + 2 :]]
    try:
        named = dict(zip(order, fields, strict=True))
        month = MONTHS.index(named["m"]) + 1 if named["m"].isalpha() else int(named["m"])
        return days_since_1960(int(named["y"]), month, int(named["d"]), year_cutoff)
    except (ValueError, OverflowError):
        return None


def _plain_text(text: str) -> str:
    text = text.strip()
    return "" if text == "." else text


_NUMBER_READERS: dict[str, Callable[[str], float | None]] = {
    **dict.fromkeys(("", "f", "best", "d", "e"), plain_number),
    **dict.fromkeys(("comma", "dollar"), _with_marks),
    **dict.fromkeys(("commax", "dollarx"), _with_swapped_marks),
    "numx": lambda text: plain_number(text.replace(",", ".")),
    "percent": _percent,
}
_TEXT_READERS: dict[str, Callable[[str], str]] = {
    "": _plain_text,
    "f": _plain_text,
    "char": str.rstrip,
    "upcase": lambda text: _plain_text(text).upper(),
}


def reader(informat: FormatName, year_cutoff: int) -> Callable[[str], Value | None]:
    """The function that reads a field. It gives None for invalid data."""
    name = informat.name
    if informat.is_text and name in _TEXT_READERS:
        return _TEXT_READERS[name]
    if not informat.is_text and name in _DATE_ORDERS:
        return lambda text: day_number(text, _DATE_ORDERS[name], year_cutoff)
    if informat.is_text or name not in _NUMBER_READERS:
        raise Stop(f"we lack the informat {name.upper()}. Read the field as text with $, or as a plain number.")
    read = _NUMBER_READERS[name]
    if not informat.decimals:
        return read
    marks = ",eE" if name.endswith("x") else ".eE"
    scale = 10**informat.decimals

    def with_implied_decimals(text: str) -> float | None:
        number = read(text)
        return number if number is None or any(mark in text for mark in marks) else number / scale

    return with_implied_decimals
