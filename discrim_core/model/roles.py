"""The part that each column of a table plays."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

from discrim_core.arrays import Integers
from discrim_core.labels import in_order
from discrim_core.marks import Marks

from .steps.categories import Categories

ByValue = tuple[str, ...]  # a label for each by column, "" where it is missing; () with no `by`


@dataclass(frozen=True)
class Roles:
    """The columns of a table, by the part that each plays."""

    predictors: tuple[str, ...]  # the input columns, from which the model's variables come
    class_: str | None = None
    freq: str | None = None
    weight: str | None = None
    by: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    fold: str | None = None

    # Test data inherit the next four from the training data.
    missing: tuple[str, ...] = ()  # more spellings of a missing number
    marks: Marks | None = None  # how the numbers are written
    derive: tuple[tuple[str, str], ...] = ()  # each computed column's name and expression, in order
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by categorical predictor; () until it is read

    @cached_property
    def categories(self) -> Categories:
        return Categories(self.predictors, self.levels)

    @property
    def variables(self) -> tuple[str, ...]:
        """The model's: each numeric predictor, and COLUMN=LEVEL for each level of a categorical one but its first."""
        return self.categories.variables

    @property
    def predictor_of(self) -> Integers:
        """For each variable, the index of its predictor."""
        return self.categories.predictor_of

    @property
    def other_columns(self) -> tuple[str, ...]:
        """Those that play any part but a predictor's."""
        return tuple(filter(None, (self.class_, self.freq, self.weight, self.fold, *self.by, *self.ids)))

    def with_predictors(self, kept: Collection[str]) -> "Roles":
        """With these alone, in their present order."""
        predictors = tuple(filter(set(kept).__contains__, self.predictors))
        return replace(self, predictors=predictors, levels={c: self.levels[c] for c in predictors if c in self.levels})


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
