"""A fitted step: it lies between the model's variables, as they are read, and those that a rule's density sees.

A step is learnt in two stages, and may use either or both. A survey of the whole sample starts it, before any moments
are gathered. Then each training part's moments complete it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self, TypeVar

from numpy.typing import NDArray

from discrim_core.arrays import Floats, Integers
from discrim_core.stats.covariance import GroupStatistics
from discrim_core.stats.methods.settings import Settings
from discrim_core.stats.rows import Element

Kind = TypeVar("Kind", bound="Step")


class Sums(Protocol):
    """What a survey keeps of some rows for one step."""

    def __add__(self, other: Self, /) -> Self: ...


@dataclass(frozen=True)
class Survey:
    """One by value's training rows, as a step sees them at its start."""

    sums: Any  # the step's own
    gaps: Integers  # (p,): -1 where no row of any by value lacks the variable. Those that go missing together are alike
    earlier: "Steps"  # the steps before it


class Step(ABC):
    key: ClassVar[str]  # its name in a saved model
    is_surveyed: ClassVar[bool] = True  # it changes the values whose moments are gathered

    @staticmethod
    @abstractmethod
    def is_asked(settings: Settings) -> bool: ...

    @staticmethod
    def sums_of(x: Floats, weights: Floats) -> Sums:
        """Of (n, p) rows as they were read, with NaN for missing, and their (n,) freq × weight."""
        raise NotImplementedError

    @classmethod
    def start(cls, survey: Survey) -> Self:
        return cls()

    def gathered(self, x: Floats) -> Floats:
        """The rows whose moments are to be gathered."""
        return self.apply(x)

    def learn(self, statistics: GroupStatistics, variables: Sequence[str], settings: Settings) -> Self:
        """The step, completed from one training part."""
        return self

    def map_moments(self, statistics: GroupStatistics) -> GroupStatistics:
        """From those of the gathered rows to those of the rows that it gives."""
        return statistics

    @abstractmethod
    def apply(self, x: Floats) -> Floats:
        """To (n, p) rows, which it leaves as they are."""

    @property
    def places(self) -> Integers | None:
        """Which variables it keeps, and so names; None for all."""
        return None

    @property
    def changes_training_rows(self) -> bool:
        """If so, an index of the rows as they were read is no guide to a search."""
        return True

    @abstractmethod
    def among(self, places: Integers) -> Self:
        """In a model that keeps only these of its variables."""

    @abstractmethod
    def stored(self) -> Any:
        """As JSON."""

    @classmethod
    @abstractmethod
    def restored(cls, stored: Any, variables: Sequence[str]) -> Self:
        """Raises ValueError or LookupError for what cannot be its stored form."""


@dataclass(frozen=True)
class Steps:
    """A rule's steps, in their order. Only the last may leave variables out."""

    steps: tuple[Step, ...] = ()

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def __len__(self) -> int:
        return len(self.steps)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def gathered(self, x: Floats) -> Floats:
        for step in self.steps:
            x = step.gathered(x)
        return x

    def apply(self, x: Floats) -> Floats:
        """From (n, p) rows of the model's variables to the rule's own."""
        for step in self.steps:
            x = step.apply(x)
        return x

    @property
    def places(self) -> Integers | None:
        """Those of the rule's variables among the model's; None where it has them all."""
        return self.steps[-1].places if self.steps else None

    def kept(self, x: NDArray[Element]) -> NDArray[Element]:
        """The rule's own variables in the user's units, from an array that has the model's along its last axis."""
        return x if self.places is None else x.take(self.places, axis=-1)

    @property
    def changes_training_rows(self) -> bool:
        return any(step.changes_training_rows for step in self.steps)

    def among(self, places: Integers) -> "Steps":
        return Steps(tuple(step.among(places) for step in self.steps))


NO_STEPS = Steps()


def one_for_each(values: Floats, variables: Sequence[str]) -> Floats:
    """A saved step's figures, once it is known that each variable has one."""
    if values.shape != (len(variables),):
        raise ValueError("a step has not one figure for each variable")
    return values
