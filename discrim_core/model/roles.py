"""The part that each column of a table plays."""

from dataclasses import dataclass

ByValue = tuple[str, ...]  # a label for each by column, "" where it is missing; () with no `by`


@dataclass(frozen=True)
class Roles:
    """The columns of a table, by the part that each plays."""

    variables: tuple[str, ...]
    class_: str | None = None
    freq: str | None = None
    weight: str | None = None
    by: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    fold: str | None = None
    missing: tuple[str, ...] = ()  # more spellings of a missing number, which hold for the test data too
