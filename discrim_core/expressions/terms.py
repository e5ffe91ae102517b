"""An expression whose names have been looked up, so that each part is known to be a number or text."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from discrim_core.errors import suggestion
from discrim_core.labels import label_text

from .functions import FUNCTIONS, TEXT, Kind, Slot, Values
from .syntax import Call, Constant, Fault, Name, Node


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
    """A column of the table. One that is used as both a number and text is read in both ways."""

    name: str
    kind: Kind


@dataclass(frozen=True)
class DerivedColumn(Leaf):
    index: int  # among the formulas of `derive`
    kind: Kind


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
    """A number, as the label that it would be."""

    number: Term
    kind: Kind = "text"

    def values(self, known: Mapping[Term, Values], n_rows: int) -> Values:
        distinct, codes = np.unique(self.number.values(known, n_rows), return_inverse=True)
        return np.array([label_text(value) or "" for value in distinct.tolist()], TEXT)[codes]

    def leaves(self) -> Iterator[Leaf]:
        return self.number.leaves()


def finite(numbers: Values) -> Values:
    """Infinity is as undefined as 0 / 0."""
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if infinite.any() else numbers


def typed(node: Node, look_up: Callable[[Name], Term]) -> Term:
    """The term that a tree stands for. Raises Fault."""
    if isinstance(node, Constant):
        return Literal(node.value, "text" if isinstance(node.value, str) else "number")
    if isinstance(node, Name):
        return look_up(node)
    assert isinstance(node, Call)
    slots = _slots(node)
    given = [typed(argument, look_up) for argument in node.arguments]
    if node.function in ("==", "!=", "in") and NULL in given:
        raise Fault(node.place, "nothing equals null. Write missing(NAME), or not missing(NAME).")
    shared = _shared_kind([term for term, slot in zip(given, slots, strict=True) if slot == "either"])
    operands = []
    for argument, term, slot in zip(node.arguments, given, slots, strict=True):
        if slot == "either" and shared == "text" and node.function != "ifelse" and not _can_be_text(term):
            raise Fault(argument.place, "a number stands beside text. Put quotes round both, or round neither.")
        operands.append(as_kind(term, shared if slot == "either" else slot, argument.place))
    result = FUNCTIONS[node.function].result
    return Applied(node.function, tuple(operands), shared if result == "either" else result)


def check_calls(node: Node) -> None:
    """Raise Fault where a function is unknown, or has too many or too few operands."""
    if isinstance(node, Call):
        _slots(node)
        for argument in node.arguments:
            check_calls(argument)


def _slots(call: Call) -> tuple[Slot, ...]:
    function = FUNCTIONS.get(call.function)
    if function is None:
        hint = suggestion(call.function, filter(str.isidentifier, FUNCTIONS))
        raise Fault(call.place, f"there is no function {call.function!r}. {hint}")
    slots = function.slots(len(call.arguments))
    if slots is None:
        wanted = f"{len(function.operands)}{' or more' if function.repeats else ''}"
        raise Fault(call.place, f"{call.function} takes {wanted} in its brackets, and has {len(call.arguments)}.")
    return slots


def _can_be_text(term: Term) -> bool:
    return term.kind == "text" or isinstance(term, InputColumn) or term == NULL


def _shared_kind(terms: list[Term]) -> Kind:
    """A table's column takes the kind of what it meets, since its own is often a guess from its first rows."""
    known = [term for term in terms if term != NULL]
    certain = [term for term in known if not isinstance(term, InputColumn)]
    return "text" if any(term.kind == "text" for term in certain or known) else "number"


def as_kind(term: Term, kind: Kind, place: int = 0) -> Term:
    if term.kind == kind:
        return term
    if isinstance(term, InputColumn):
        return InputColumn(term.name, kind)
    if kind == "text":
        return Spelt(term)
    raise Fault(place, "this is text, where a number or a condition is needed.")


NULL = Literal(np.inf, "number")  # missing, as every infinity is; NaN would not equal itself
CONSTANTS = {
    "null": NULL,
    "true": Literal(1.0, "number"),
    "false": Literal(0.0, "number"),
    "pi": Literal(np.pi, "number"),
}
