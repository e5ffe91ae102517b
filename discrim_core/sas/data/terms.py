"""The parts that SAS's expressions compile to, each a function that gives its value for the current row.

SAS's rules hold: a missing number is smaller than any other, text is padded with blanks, and each turns into the other
where it is needed.
"""

import math
import operator
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from ..language.options import unquoted
from ..language.stop import Stop
from .dataset import MISSING, Value, ordered
from .functions import FUNCTIONS, OF_FIRST, SasFunction, defined
from .informats import MAX_TEXT, day_number, plain_number
from .numerals import best

_COMPARISONS = {
    **dict.fromkeys(("=", "eq"), operator.eq),
    **dict.fromkeys(("^=", "~=", "¬=", "ne", "<>"), operator.ne),
    **dict.fromkeys(("<", "lt"), operator.lt),
    **dict.fromkeys(("<=", "=<", "le"), operator.le),
    **dict.fromkeys((">", "gt"), operator.gt),
    **dict.fromkeys((">=", "=>", "ge"), operator.ge),
}


@dataclass(frozen=True)
class SasTerm:
    """A compiled expression."""

    value: Callable[[], Any]  # a float, or a str where it has a length
    length: int | None = None

    @property
    def is_text(self) -> bool:
        return self.length is not None

    def as_number(self) -> "SasTerm":
        return SasTerm(lambda: _number_in(self.value())) if self.is_text else self

    def as_text(self, width: int = 12) -> "SasTerm":
        return self if self.is_text else SasTerm(lambda: best(self.value(), width).rjust(width), width)


def _number_in(text: str) -> float:
    number = plain_number(text)
    return MISSING if number is None else number


def constant(token: str, year_cutoff: int) -> Value:
    """A number, a missing value, a text, or a date such as '01jan2020'd."""
    if token[0] not in "'\"":
        return _number_in(token)
    if token[0] == '"' and re.search(r"%\w+\(", token):
        raise Stop(f"{token[:60]} holds a macro value that only SAS can give. Write it out.")
    if token[-1] not in "dD":
        return unquoted(token)
    day = day_number(token[1:-2], "dmy", year_cutoff)
    if day is None:
        raise Stop(f"{token[:60]} is no date. Write one as '31dec2020'd.")
    return day


def fixed(value: Value) -> SasTerm:
    return SasTerm(lambda: value, max(len(value), 1) if isinstance(value, str) else None)


def compared(left: SasTerm, sign: str, right: SasTerm, by_prefix: bool = False) -> Callable[[], bool]:
    test = _COMPARISONS[sign]
    if not (left.is_text and right.is_text):
        a = left.as_number().value
        b = right.as_number().value
        return lambda: test(ordered(a()), ordered(b()))

    def compare_texts() -> bool:
        texts = (left.value(), right.value())
        width = min(map(len, texts)) if by_prefix else max(map(len, texts))
        return test(*(text[:width].ljust(width) for text in texts))

    return compare_texts


def truth(test: Callable[[], object], negated: object = None) -> SasTerm:
    return SasTerm(lambda: float(bool(test()) != bool(negated)))


def remembered(term: SasTerm) -> tuple[Callable[[], None], SasTerm]:
    """What evaluates a term, and a term that gives that result as often as it is asked."""
    result = [None]

    def evaluate() -> None:
        result[0] = term.value()

    return evaluate, SasTerm(lambda: result[0], term.length)


def joined(terms: list[SasTerm]) -> SasTerm:
    def value() -> str:
        text = ""
        for term in terms:
            text += term.value()[: MAX_TEXT - len(text)]
        return text

    return SasTerm(value, min(sum(term.length or 0 for term in terms), MAX_TEXT))


def raised(base: float, exponent: float) -> float:
    return MISSING if math.isnan(base + exponent) else math.pow(base, exponent)


def whole_between(term: SasTerm, low: float, high: float) -> Callable[[], bool]:
    number = term.as_number().value
    return lambda: low <= number() <= high and number().is_integer()


def is_like(text: str, pattern: str) -> bool:
    wildcards = {"%": "*", "_": "?", "*": "[*]", "?": "[?]", "[": "[[]"}
    return fnmatchcase(text, pattern.translate(str.maketrans(wildcards)))


def lagged(term: SasTerm, distance: int, as_difference: bool) -> SasTerm:
    """The value from an earlier call, which need not be an earlier row's."""
    term = term.as_number() if as_difference else term
    queue: deque[Any] = deque(["" if term.is_text else MISSING] * distance)

    def value() -> Value:
        queue.append(term.value())
        return queue[-1] - queue.popleft() if as_difference else queue.popleft()

    return SasTerm(value, term.length)


def applied(name: str, function: SasFunction, terms: list[SasTerm]) -> SasTerm:
    kinds = function.kinds(len(terms))
    if kinds is None:
        raise Stop(f"we lack the form of {name.upper()} that has {len(terms)} arguments. Write it more plainly.")
    operands = []
    for term, kind in zip(terms, kinds, strict=True):
        if kind == "t" and name.startswith("cat") and not term.is_text:  # these do not pad a number
            operands.append(applied("strip", FUNCTIONS["strip"], [term]))
        else:
            operands.append({"n": term.as_number(), "t": term.as_text(), "v": term}[kind])
    values = [operand.value for operand in operands]
    if function.length is None and len(values) == 1:  # the commonest form, spared the loop
        only = values[0]
        return SasTerm(lambda: defined(function.apply, only()))
    if function.length is None:
        return SasTerm(lambda: defined(function.apply, *(value() for value in values)))
    length = operands[0].length if function.length == OF_FIRST else function.length
    return SasTerm(lambda: function.apply(*(value() for value in values))[:MAX_TEXT], length)
