"""A figure over rows is a `Collector`, and a `Tally` holds one of each. `results/collectors/` has the figures."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from discrim_core.model.fitted import Fitted
from discrim_core.model.rule import Rule

from .judged import Judged, Purpose

Record = TypeVar("Record")
Kind = TypeVar("Kind", bound="Collector[Any]")


@dataclass(frozen=True)
class Assessment:
    """What a tally is kept of: one candidate of one by value, in one pass."""

    purpose: Purpose
    fitted: Fitted
    stratum: int
    candidate: int = 0
    n_siblings: int = 1  # the tallies that this by value has in the pass

    @property
    def rule(self) -> Rule:
        return self.fitted.analyses[self.stratum].rules[self.candidate]

    @property
    def g(self) -> int:
        return len(self.rule.groups)

    @property
    def n_tallies(self) -> int:
        """In the whole pass. A collector that could grow large shares its room among them."""
        return len(self.fitted.analyses) * self.n_siblings


@dataclass
class Collector(ABC, Generic[Record]):
    """Its fields are all that it keeps of the rows, and go into checkpoints: numbers, arrays, lists and dataclasses.

    They must come to the same whatever the chunks, and must not grow with the rows.
    """

    @classmethod
    def start(cls, assessment: Assessment) -> Self | None:
        """With no rows yet; or None, where the figure does not apply."""
        return cls()

    @abstractmethod
    def add(self, judged: Judged) -> None: ...

    def merge(self, later: Self) -> Self:
        """A new one, of the rows of both. Sums add and lists join, which is all that most collectors need."""
        return replace(self, **{name: value + getattr(later, name) for name, value in vars(self).items()})

    @abstractmethod
    def finalize(self, found: Record, assessment: Assessment) -> Record:
        """`found`, with this collector's figures filled in."""


Kinds = Sequence[type[Collector[Any]]]


@dataclass
class Tally:
    """All that is kept of one rule's verdicts on some rows."""

    collectors: dict[str, Collector[Any]]  # by the name of their class

    @classmethod
    def start(cls, kinds: Kinds, assessment: Assessment) -> "Tally":
        started = {kind.__name__: kind.start(assessment) for kind in kinds}
        return cls({name: collector for name, collector in started.items() if collector is not None})

    def add(self, judged: Judged) -> None:
        for collector in self.collectors.values():
            collector.add(judged)

    def merge(self, later: "Tally") -> "Tally":
        return Tally({name: own.merge(later.collectors[name]) for name, own in self.collectors.items()})

    def finalize(self, blank: Record, assessment: Assessment) -> Record:
        found = blank
        for collector in self.collectors.values():
            found = collector.finalize(found, assessment)
        return found

    def __getitem__(self, kind: type[Kind]) -> Kind:
        collector = self.collectors[kind.__name__]
        assert isinstance(collector, kind)
        return collector

    def __contains__(self, kind: type[Collector[Any]]) -> bool:
        return kind.__name__ in self.collectors
