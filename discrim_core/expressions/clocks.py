"""Dates and times, on whole columns."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from discrim_core.arrays import Floats
from discrim_core.errors import InputError
from discrim_core.times import DAY, Time, parse_time

Times = NDArray[Any]  # (n,) of TIME
TIME = np.dtype([("clock", "i8"), ("offset", "i8"), ("zoned", "?"), ("dated", "?"), ("known", "?")])
NO_TIME = np.zeros((), TIME)
CURE = "Write dates with the year first, as 2020-01-31 or 2020-01-31 06:30:00."

_FIRST_DAY = -719_162  # of the year 1, counted from 1970
_LAST_DAY = 2_932_896  # of the year 9999
_MONTH = re.compile(r"\d{4}-\d\d")


class NoTimeError(ValueError):
    """Text that has digits, but is no date or time."""

    def __init__(self, text: str) -> None:
        super().__init__(f"{text[:60]!r} is no date or time. {CURE}")
        self.text = text


def packed(times: Iterable[Time | None]) -> Times:
    records = []
    for time in times:
        if time is None:
            records.append(NO_TIME.item())
        else:
            records.append((time.clock, time.offset or 0, time.offset is not None, time.dated, True))
    return np.array(records, TIME)


def required_time(text: str) -> Time | None:
    """A word such as `NA` or `unknown` is missing, and a month is its first day. Raises NoTimeError."""
    time = parse_time(f"{text}-01" if _MONTH.fullmatch(text) else text)
    if time is None and any(map(str.isdigit, text)):
        raise NoTimeError(text)
    return time


def from_text(texts: NDArray[Any], required: bool = False) -> Times:
    """Unless a time is `required`, any other text gives a missing one."""
    parse = required_time if required else parse_time
    if len(texts) > 1 and texts.strides == (0,):  # a literal
        return np.broadcast_to(from_text(texts[:1], required), len(texts))
    cells = texts.tolist()
    places = {text: place for place, text in enumerate(dict.fromkeys(cells))}
    try:
        distinct = packed(map(parse, places))
    except NoTimeError as error:
        raise InputError(f"In derive or where, {error}") from None
    return distinct[np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))]


def to_text(times: Times) -> list[str]:
    texts = []
    for clock, offset, zoned, dated, known in times.tolist():
        texts.append(str(Time(clock, offset if zoned else None, dated)) if known else "")
    return texts


def days_between(later: Times, earlier: Times) -> Floats:
    """Two moments that both have a zone are instants. Otherwise each stands as its own clock shows it."""
    known = later["known"] & earlier["known"]
    if (known & (later["dated"] != earlier["dated"])).any():
        raise InputError("In derive or where, a time of day stands beside a date. Give both a date, or neither.")
    shift = np.where(later["zoned"] & earlier["zoned"], later["offset"] - earlier["offset"], 0)
    return np.where(known, (later["clock"] - earlier["clock"] - shift) / DAY, np.nan)


def days_later(times: Times, days: Floats) -> Times:
    """Missing where that falls off the calendar."""
    result = times.copy()
    result["known"] &= (times["clock"] / DAY + days >= _FIRST_DAY) & (times["clock"] / DAY + days < _LAST_DAY + 1)
    result["clock"] += np.rint(np.where(result["known"], days, 0) * DAY).astype(np.int64)
    result["clock"] = np.where(times["dated"], result["clock"], result["clock"] % DAY)
    return result


def earliest(first: Times, second: Times) -> Times:
    gap = days_between(first, second)
    return np.where(np.isnan(gap), NO_TIME, np.where(gap <= 0, first, second))


def latest(first: Times, second: Times) -> Times:
    gap = days_between(first, second)
    return np.where(np.isnan(gap), NO_TIME, np.where(gap >= 0, first, second))


def year(times: Times) -> Floats:
    return _where_dated(times, _count(times, "Y") + 1970)


def month(times: Times) -> Floats:
    return _where_dated(times, _count(times, "M") % 12 + 1)


def day(times: Times) -> Floats:
    first_of_month = _count(times, "M").astype("M8[M]").astype("M8[D]").astype(np.int64)
    return _where_dated(times, _count(times, "D") - first_of_month + 1)


def weekday(times: Times) -> Floats:
    """From 1 for Sunday, as in SAS and spreadsheets. 1970 began on a Thursday."""
    return _where_dated(times, (_count(times, "D") + 4) % 7 + 1)


def _count(times: Times, unit: str) -> NDArray[np.int64]:
    """The whole years, months or days since 1970 began."""
    return times["clock"].astype("M8[us]").astype(f"M8[{unit}]").astype(np.int64)


def _where_dated(times: Times, parts: NDArray[np.int64]) -> Floats:
    return np.where(times["known"] & times["dated"], parts, np.nan)
