"""Formats, which write a value as text. They matter here since SAS groups rows by their formatted values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from ..language.grammar import Node, parse, parts
from ..language.options import is_quoted, unquoted
from ..language.stop import Stop
from .dataset import Value, Variable, ordered
from .informats import EPOCH, MONTHS, YEAR_CUTOFF, FormatName, plain_number
from .numerals import best, with_decimals

# By name and width.
_CALENDAR_PATTERNS = {
    ("date", 7): "%d%b%y",
    ("date", 9): "%d%b%Y",
    ("date", 11): "%d-%b-%Y",
    ("yymmdd", 8): "%y-%m-%d",
    ("yymmdd", 10): "%Y-%m-%d",
    ("mmddyy", 8): "%m/%d/%y",
    ("mmddyy", 10): "%m/%d/%Y",
    ("ddmmyy", 8): "%d/%m/%y",
    ("ddmmyy", 10): "%d/%m/%Y",
    ("year", 4): "%Y",
    **{("datetime", width): "%d%b%y:%H:%M:%S" for width in range(16, 19)},
    **{("datetime", width): "%d%b%Y:%H:%M:%S" for width in range(19, 41)},
}
_DEFAULT_WIDTHS = {"date": 7, "yymmdd": 8, "mmddyy": 8, "ddmmyy": 8, "year": 4, "datetime": 16, "time": 8}


@dataclass(frozen=True)
class Formatter:
    write: Callable[[Value], str]  # with no padding
    width: int
    is_numeral: bool = False  # it writes digits, which PUT pads on the left
    cost: int = 0  # in operations, beyond the usual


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
        self.year_cutoff = YEAR_CUTOFF  # the system option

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

    def of_value_labels(self, labels: Mapping[Value, str]) -> str:
        """Define a format that gives each numeric code its label. Returns it as a FORMAT statement would name it."""
        name = f"_labels{len(self.defined)}_"
        named = {code: label for code, label in labels.items() if label.strip() and not isinstance(code, str)}
        self.defined[name] = UserFormat([Range(code, code, False, False, label) for code, label in named.items()], None)
        return f"{name}{max([12, *map(len, named.values())])}."

    def of_variable(self, variable: Variable) -> Formatter:
        """Its own format, or else SAS's default."""
        written = variable.format or ("$." if variable.is_text else "best12.")
        if variable.is_text:
            return self.formatter(f"${written.lstrip('$')}")  # SAS adds the mark
        formatter = self.formatter(written)
        if written.startswith("$"):  # SAS imported these numbers as text
            return Formatter(lambda value: formatter.write(best(float(value), 32)), formatter.width)
        return formatter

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

        return Formatter(write, width, cost=len(defined.ranges))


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
        return Formatter(lambda value: best(float(value), width), width, is_numeral=True)
    if not spelling.is_text and name in ("", "f", "z"):

        def write(value: Value) -> str:
            text = with_decimals(float(value), width, spelling.decimals or 0)
            return text.zfill(width) if name == "z" and value == value else text

        return Formatter(write, width, is_numeral=True)
    width = spelling.width or _DEFAULT_WIDTHS.get(name, 0)
    if not (spelling.is_text or spelling.decimals) and (name, width) in _CALENDAR_PATTERNS:
        unit = 1 if name == "datetime" else 86_400
        return Formatter(lambda value: _moment(float(value) * unit, _CALENDAR_PATTERNS[name, width]), width)
    if not (spelling.is_text or spelling.decimals) and name == "time" and width >= 8:
        return Formatter(lambda value: _time(float(value)), width, is_numeral=True)
    shown = f"{_key(spelling).upper()}{spelling.width or ''}"
    raise Stop(f"the format {shown} is not known. Define it with PROC FORMAT's VALUE, or remove it.")


def _moment(seconds: float, pattern: str) -> str:
    try:
        moment = datetime.combine(EPOCH, time()) + timedelta(seconds=math.floor(seconds))
    except (OverflowError, ValueError):
        return "."
    return moment.strftime(pattern.replace("%b", MONTHS[moment.month - 1].upper()))  # in any locale


def _time(seconds: float) -> str:
    if math.isnan(seconds):
        return "."
    minutes, second = divmod(math.floor(abs(seconds) + 0.5), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60}:{minutes % 60:02}:{second:02}"
