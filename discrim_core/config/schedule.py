"""The sections for jobs that nobody watches."""

import re
from typing import Self

from pydantic import field_validator, model_validator

from discrim_core.values import Name, Positive, Probability, Section

_UNITS = {
    1: ("s", "sec", "secs", "second", "seconds"),
    60: ("m", "min", "mins", "minute", "minutes"),
    3600: ("h", "hr", "hrs", "hour", "hours"),
    86_400: ("d", "day", "days"),
    604_800: ("w", "week", "weeks"),
}
_SECONDS_IN = {word: seconds for seconds, words in _UNITS.items() for word in words}
_AMOUNT = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?([a-z]+)[ ,]*", re.ASCII)


def _seconds(span: str) -> float:
    """The length of a span such as 26h, 90 min or 1d 2h. A bare number could be in any unit, so it is refused."""
    text = span.strip().lower()
    amounts = _AMOUNT.findall(text)
    if _AMOUNT.sub("", text) or not all(unit in _SECONDS_IN for _, unit in amounts):
        raise ValueError("needs a number and a unit (s, m, h, d or w), such as 26h or 1d 2h")
    seconds = sum(float(count) * _SECONDS_IN[unit] for count, unit in amounts)
    if not seconds:
        raise ValueError("must be longer than 0")
    return seconds


class Schedule(Section):
    cron: Name | None = None
    """Such as "0 2 * * *"."""
    interval: Positive | None = None
    """Seconds between runs, in place of cron."""
    timezone: Name = "UTC"
    """An IANA name, such as Europe/Paris."""

    @model_validator(mode="after")
    def _one_clock(self) -> Self:
        if (self.cron is None) == (self.interval is None):
            raise ValueError("needs cron or interval, and only one of them")
        return self


class Checks(Section):
    """Limits on the test data. One that fails ends the run with exit status 3."""

    shift: Positive | None = None
    """The most that any variable's mean may move, in training deviations."""
    unscored: Probability | None = None
    """The largest share of rows that may go unscored."""
    other: Probability | None = None
    """The largest share of rows that may go into Other."""
    atypical: Probability | None = None
    """The largest share of rows whose typicality may be below 0.001."""
    error: Probability | None = None
    """The largest total error count, where the rows have labels."""
    age: Name | None = None
    """With `each`: the greatest age of the newest batch, such as 26h. No batch at all fails it."""

    @field_validator("age")
    @classmethod
    def _is_a_span(cls, age: str | None) -> str | None:
        if age is not None:
            _seconds(age)
        return age

    @property
    def age_seconds(self) -> float | None:
        return None if self.age is None else _seconds(self.age)
