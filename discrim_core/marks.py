"""The marks with which a file writes its numbers. A model keeps its training file's, for test files to inherit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Marks:
    decimal: str = "."
    thousands: str | None = None
