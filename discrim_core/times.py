"""Dates and times written as text. Every format gives them so, and each gets one spelling."""

import re
from datetime import date
from typing import NamedTuple

SECOND = 1_000_000  # microseconds
DAY = 86_400 * SECOND
_EPOCH = date(1970, 1, 1).toordinal()

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
_ZONE = r" ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)"
_ISO_MOMENT = re.compile(rf"(?P<date>\d{{4}}-\d\d-\d\d)[ T]{_CLOCK}(?:{_ZONE})?", re.ASCII)
_ANY_TIME = re.compile(
    rf"(?:(?P<year>\d{{4}})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?:$|[ T](?=\d)))?(?:{_CLOCK}(?:{_ZONE})?)?", re.ASCII
)


class Time(NamedTuple):
    """A date, a moment, or a time of day."""

    clock: int  # microseconds since 1970 began, by the local clock; since midnight for a time of day
    offset: int | None = None  # microseconds by which that clock is ahead of UTC, where the text says
    dated: bool = True

    def __str__(self) -> str:
        days, within = divmod(self.clock, DAY)
        seconds, fraction = divmod(within, SECOND)
        clock = _clock(seconds // 3600, seconds // 60 % 60, seconds % 60, f"{fraction:06}")
        if not self.dated:
            return clock
        return _moment(date.fromordinal(_EPOCH + days).isoformat(), clock, self.offset)


def parse_time(text: str) -> Time | None:
    """None unless it is a true date with its year first, a time of day, or both."""
    found = _ANY_TIME.fullmatch(text) if text else None
    if found is None:
        return None
    hour, minute, second = (int(found[part] or 0) for part in ("hour", "minute", "second"))
    if hour > 23 or minute > 59 or second > 60:
        return None
    clock = (3600 * hour + 60 * minute + second) * SECOND + int((found["fraction"] or "")[:6].ljust(6, "0"))
    if not found["year"]:
        return Time(clock, _offset(found["zone"]), dated=False)
    try:
        days = date(int(found["year"]), int(found["month"]), int(found["day"])).toordinal() - _EPOCH
    except ValueError:
        return None
    return Time(days * DAY + clock, _offset(found["zone"]))


def respelt(text: str) -> str:
    """A moment in ISO's notation as `2020-01-31 06:30:00.5+01:00`, or as its date if it is a midnight with no zone."""
    found = _ISO_MOMENT.fullmatch(text)
    if found is None:
        return text
    clock = _clock(int(found["hour"]), int(found["minute"]), int(found["second"] or 0), found["fraction"] or "")
    return _moment(found["date"], clock, _offset(found["zone"]))


def _clock(hour: int, minute: int, second: int, fraction: str) -> str:
    return f"{hour:02}:{minute:02}:{second:02}.{fraction.rstrip('0')}".removesuffix(".")


def _moment(day: str, clock: str, offset: int | None) -> str:
    if offset is None:
        return day if clock == "00:00:00" else f"{day} {clock}"
    hours, minutes = divmod(abs(offset) // (60 * SECOND), 60)
    return f"{day} {clock}{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    if zone in ("Z", "UTC"):
        return 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return (-60 if zone[0] == "-" else 60) * minutes * SECOND
