"""An expression whose names have been looked up, so that each part is known to be a number, text or a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from discrim_core.labels import label_text

from . import clocks
from .functions import FUNCTIONS, TEXT, Kind, Values


class Term(ABC):
    kind: Kind

    @abstractmethod
    def values(self, known: Mapping["Term", Values], n_rows: int) -> Values:
        """One value a row, given those of the term's `leaves`."""

    def leaves(self) -> Iterator["Leaf"]:
        return iter(())


class Leaf(Term):
    """A column, whose values come from outside the expression."""

    def values(self, known: Mapping[Term, Values], n_rows: int) -> Values:
        return known[self]

    def leaves(self) -> Iterator["Leaf"]:
        yield self


@dataclass(frozen=True)
class InputColumn(Leaf):
    """A column of the table. One that is used as several kinds is read in each way."""

    name: str
    kind: Kind


@dataclass(frozen=True)
class DerivedColumn(Leaf):
    index: int  # among the formulas of `derive`
    kind: Kind
    count: "DerivedColumn | None" = field(default=None, compare=False)  # of a time: the number that a file stores


@dataclass(frozen=True)
class Literal(Term):
    value: float | str
    kind: Kind

    def values(self, known: Mapping[Term, Values], n_rows: int) -> Values:
        one = np.array(self.value, TEXT) if self.kind == "text" else finite(np.array(self.value))
        return np.broadcast_to(one, n_rows)


@dataclass(frozen=True)
class Applied(Term):
    function: str
    operands: tuple[Term, ...]
    kind: Kind

    def values(self, known: Mapping[Term, Values], n_rows: int) -> Values:
        operands = [operand.values(known, n_rows) for operand in self.operands]
        with np.errstate(all="ignore"):
            result = FUNCTIONS[self.function].apply(*operands)
        return finite(result) if self.kind == "number" else result

    def leaves(self) -> Iterator[Leaf]:
        for operand in self.operands:
            yield from operand.leaves()


@dataclass(frozen=True)
class Spelt(Term):
    """A number or a time, as the label that it would be."""

    value: Term
    kind: Kind = "text"

    def values(self, known: Mapping[Term, Values], n_rows: int) -> Values:
        distinct, codes = np.unique(self.value.values(known, n_rows), return_inverse=True)
        values = clocks.to_text(distinct) if self.value.kind == "time" else distinct.tolist()
        return np.array([label_text(value) or "" for value in values], TEXT)[codes]

    def leaves(self) -> Iterator[Leaf]:
        return self.value.leaves()


def finite(numbers: Values) -> Values:
    """Infinity is as undefined as 0 / 0."""
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if infinite.any() else numbers


NULL = Literal(np.inf, "number")  # missing, as every infinity is; NaN would not equal itself
CONSTANTS = {
    "null": NULL,
    "true": Literal(1.0, "number"),
    "false": Literal(0.0, "number"),
    "pi": Literal(np.pi, "number"),
}
