"""The sections for jobs that nobody watches."""

from typing import Self

from pydantic import model_validator

from discrim_core.values import Name, Positive, Section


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
