"""Which of an expression's columns are dates or times.

A CSV file does not say, so a column's first rows decide. The model then keeps the expression with `datetime()` round
those names, and no test data are ever guessed at.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal

from discrim_core.times import parse_time

from .clocks import CURE
from .syntax import Call, Constant, Fault, Name, Node, calls, parse

Holding = Literal["times", "year last", "nothing", "other"]

ORDERINGS = ("<", "<=", ">", ">=")
_ARITHMETIC = ("+", "min", "max")
_YEAR_LAST = re.compile(r"(\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4})([ T:].*)?")
_BLANKS = frozenset({"", ".", "na", "nan", "nat", "n/a", "#n/a", "<na>", "null", "none"})


def holding(cells: Iterable[str]) -> Holding:
    """What some cells of a column show it to hold."""
    texts = {cell.strip() for cell in cells}
    if any(map(parse_time, texts)):
        return "times"
    if any(map(_YEAR_LAST.fullmatch, texts)):
        return "year last"
    return "nothing" if all(text.lower() in _BLANKS for text in texts) else "other"


def names_of_times(tree: Node, is_text: Callable[[Name], bool], holds: Callable[[Name], Holding]) -> list[Name]:
    """The names that are times where arithmetic meets them. `holds` reads rows, so it is asked no more than it must be.

    Raises Fault for dates that would be put in order as text.
    """
    found: dict[Name, None] = {}
    for call in calls(tree):
        if call.function in ORDERINGS:
            _check_order(call.arguments, is_text, holds)
        if call.function not in _ARITHMETIC:
            continue
        names = [name for argument in call.arguments for name in _names_passed_on(argument)]
        times = [name for name in names if is_text(name) and holds(name) in ("times", "year last")]
        if _is_difference(call) and (times or any(map(_is_plainly_a_time, call.arguments))):
            times += [name for name in names if holds(name) == "nothing"]  # such as the day on which a loan was closed
        found |= dict.fromkeys(times)
    return list(found)


def with_datetime(expression: str, names: Iterable[Name]) -> str:
    for name in sorted(names, key=lambda name: -name.place):
        expression = f"{expression[: name.place]}datetime({expression[name.place : name.end]}){expression[name.end :]}"
    return expression


def is_saved_as(written: Mapping[str, str], saved: Mapping[str, str]) -> bool:
    """Whether a model's `derive` is this one of a config, but for `datetime()` round some names."""
    return list(written) == list(saved) and all(
        _without_datetime(written[name]) == _without_datetime(saved[name]) for name in written
    )


def _without_datetime(expression: str) -> str:
    wraps = [call for call in calls(parse(expression)) if call.function == "datetime"]
    for call in sorted(wraps, key=lambda call: -call.place):
        name = call.arguments[0]
        if isinstance(name, Name) and expression[name.end] == ")":
            expression = expression[: call.place] + expression[name.place : name.end] + expression[name.end + 1 :]
    return expression


def _check_order(operands: Sequence[Node], is_text: Callable[[Name], bool], holds: Callable[[Name], Holding]) -> None:
    for operand in operands:
        if isinstance(operand, Constant) and holding([str(operand.value)]) == "year last":
            raise Fault(operand.place, f"this date has its year last. {CURE}")
    if all(isinstance(operand, Name) and is_text(operand) for operand in operands):
        for name in operands:
            assert isinstance(name, Name)
            if holds(name) == "year last":
                raise Fault(name.place, f"the dates in {name.name!r} have their year last. {CURE}")


def _names_passed_on(node: Node) -> Iterator[Name]:
    """Those whose value, or its negative, may be the node's own."""
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Call) and node.function in ("-", "coalesce", "ifelse", "min", "max"):
        for argument in node.arguments[1:] if node.function == "ifelse" else node.arguments:
            yield from _names_passed_on(argument)


def _is_difference(call: Call) -> bool:
    signs = [isinstance(argument, Call) and argument.function == "-" for argument in call.arguments]
    return call.function == "+" and sorted(signs) == [False, True]


def _is_plainly_a_time(node: Node) -> bool:
    if isinstance(node, Call):
        return node.function == "datetime" or (node.function == "-" and _is_plainly_a_time(node.arguments[0]))
    return isinstance(node, Constant) and parse_time(str(node.value)) is not None
