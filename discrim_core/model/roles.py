"""The part that each column of a table plays."""

from dataclasses import dataclass

from discrim_core.marks import Marks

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

    # Test data inherit the next three from the training data.
    missing: tuple[str, ...] = ()  # more spellings of a missing number
    marks: Marks | None = None  # how the numbers are written
    derive: tuple[tuple[str, str], ...] = ()  # each computed column's name and expression, in order
