"""The sections for jobs that nobody watches."""

from typing import Self

from pydantic import model_validator

from discrim_core.values import Name, Positive, Probability, Section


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
