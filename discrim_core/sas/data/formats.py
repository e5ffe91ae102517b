"""Formats, which write a value as text. They matter here since SAS groups rows by their formatted values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from decimal import ROUND_HALF_UP, Context, Decimal

from ..language.grammar import Node, parse, parts
from ..language.options import is_quoted, unquoted
from ..language.stop import Stop
from .dataset import Value, ordered
from .informats import EPOCH, FormatName, plain_number

_EXACT = Context(prec=500, rounding=ROUND_HALF_UP)
_DATE_PATTERNS: dict[tuple[str, int | None], str] = {
    ("yymmdd", 10): "%Y-%m-%d",
    ("mmddyy", 10): "%m/%d/%Y",
    ("ddmmyy", 10): "%d/%m/%Y",
    ("year", 4): "%Y",
    ("year", None): "%Y",
}


@dataclass(frozen=True)
class Formatter:
    write: Callable[[Value], str]  # with no padding
    width: int
    to_the_right: bool = False  # how PUT pads it


@dataclass(frozen=True)
class Range:
    """Values that share a label. An end that is None is LOW or HIGH."""

    low: Value | None
    high: Value | None
    excludes_low: bool
    excludes_high: bool
    label: str

    def holds(self, value: Value) -> bool:
        if value != value or self.low != self.low:  # LOW does not reach down to missing
            return value != value and self.low != self.low
        above = self.low is None or _is_below(self.low, value) or (value == self.low and not self.excludes_low)
        below = self.high is None or _is_below(value, self.high) or (value == self.high and not self.excludes_high)
        return above and below


def _is_below(a: Value, b: Value) -> bool:
    return ordered(a) < ordered(b)  # type: ignore[operator]  # both are numbers, or both text


@dataclass(frozen=True)
class UserFormat:
    ranges: list[Range]  # in order, so that a shared end belongs to the lower range
    other: str | None

    @property
    def width(self) -> int:
        return max([1, len(self.other or ""), *(len(entry.label) for entry in self.ranges)])

    def label(self, value: Value) -> str | None:
        return next((entry.label for entry in self.ranges if entry.holds(value)), self.other)


class Formats:
    """Those that PROC FORMAT has defined, and SAS's plainest."""

    def __init__(self) -> None:
        self.defined: dict[str, UserFormat | Stop] = {}  # by name, which starts with $ for text

    def define(self, text: str) -> None:
        """From the text of a VALUE statement."""
        name, settings, *entries = parts(parse(text, "value"))
        if settings and "multilabel" in settings.lower():
            raise Stop("we lack MULTILABEL formats. Give each value one label.")
        ranges = []
        other = None
        for entry in entries:
            *spans, _, label = parts(entry)
            for span in spans:
                if parts(parts(span)[0])[0].lower() == "other":
                    other = unquoted(label)
                else:
                    ranges.append(_range(span, unquoted(label), name.startswith("$")))
        ranges.sort(key=lambda entry: () if entry.low is None else (ordered(entry.low),))
        self.defined[name.lower().replace(" ", "")] = UserFormat(ranges, other)

    def formatter(self, text: str) -> Formatter:
        spelling = FormatName.of(text)
        defined = self.defined.get(_key(spelling))
        if isinstance(defined, Stop):
            raise defined
        if defined is None:
            return _built_in(spelling)
        width = spelling.width or defined.width

        def write(value: Value) -> str:
            label = defined.label(value)
            if label is not None:
                return label[:width].rstrip()
            return value[:width] if isinstance(value, str) else best(value, width)

        return Formatter(write, width)


def _key(spelling: FormatName) -> str:
    return f"${spelling.name}" if spelling.is_text else spelling.name


def _range(span: Node, label: str, is_text: bool) -> Range:
    first, mark, last = parts(span)
    low = _bound(parts(first)[0], is_text)
    if last is None:
        return Range(low, low, False, False, label)
    return Range(low, _bound(parts(last)[0], is_text), mark.startswith("<"), mark.endswith("<"), label)


def _bound(token: str, is_text: bool) -> Value | None:
    if not is_quoted(token) and token.lower() in ("low", "high"):
        return None
    bound = unquoted(token).rstrip() if is_text else plain_number(token)
    if bound is None:
        raise Stop(f"{token} is no number. The name of a format for text starts with $.")
    return bound


def _built_in(spelling: FormatName) -> Formatter:
    name = spelling.name
    if spelling.is_text and name in ("", "f", "char", "upcase"):
        case = str.upper if name == "upcase" else str
        return Formatter(lambda value: case(str(value))[: spelling.width].rstrip(), spelling.width or 8)
    width = spelling.width or 12
    if not spelling.is_text and name == "best":
        return Formatter(lambda value: best(float(value), width), width, to_the_right=True)
    if not spelling.is_text and name in ("", "f", "z"):
        zeros = width if name == "z" else 0
        return Formatter(lambda value: _fixed(float(value), spelling.decimals or 0, zeros), width, to_the_right=True)
    if not spelling.is_text and (name, spelling.width) in _DATE_PATTERNS:
        return Formatter(lambda value: _date(float(value), _DATE_PATTERNS[name, spelling.width]), width)
    raise Stop(f"the format {_key(spelling).upper()} is not known. Define it with PROC FORMAT's VALUE, or remove it.")


def _date(days: float, pattern: str) -> str:
    try:
        return (EPOCH + timedelta(days=days)).strftime(pattern)
    except (OverflowError, ValueError):
        return "."


def _fixed(number: float, decimals: int, zeros: int) -> str:
    if math.isnan(number):
        return "."
    rounded = _EXACT.quantize(Decimal(repr(number)), Decimal(10) ** -decimals)
    return f"{rounded or abs(rounded):f}".zfill(zeros)


def best(number: float, width: int = 12) -> str:
    """As many digits as fit the width."""
    if math.isnan(number):
        return "."
    for digits in range(min(width, 15), 0, -1):
        text = f"{number + 0.0:.{digits}g}".upper().replace("E+", "E")
        if len(text) <= width:
            return text
    return "*" * width
