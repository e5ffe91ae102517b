"""The marks with which a file writes its numbers. A model keeps those of its training file, for test files to inherit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Marks:
    decimal: str = "."
    thousands: str | None = None
