"""The part that each column of a table plays."""

from dataclasses import dataclass

from discrim_core.labels import in_order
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


def by_values(spellings: list[ByValue]) -> dict[ByValue, ByValue]:
    """Each spelling's value, in the values' order. `NA` among numbers is missing, and missing comes first."""
    ranks = []  # for each by column, the place of each label in its order
    for column in zip(*spellings, strict=True):
        labels = ["", *in_order(set(column) - {""})]
        ranks.append({label: place for place, label in enumerate(labels)})

    def value_of(spelling: ByValue) -> ByValue:
        return tuple(label if label in rank else "" for label, rank in zip(spelling, ranks, strict=True))

    def places(spelling: ByValue) -> list[int]:
        return [rank.get(label, 0) for label, rank in zip(spelling, ranks, strict=True)]

    return {spelling: value_of(spelling) for spelling in sorted(spellings, key=places)}
