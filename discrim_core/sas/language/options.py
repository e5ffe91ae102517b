"""Lists of options and of names, as they follow a statement's first word."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from lark import Token, UnexpectedInput

from discrim_core import limits

from . import budget
from .grammar import MAX_STATEMENT, Node, options_parser, parts
from .statements import QUOTED_OR_NOT, STRING

_NUMBERED = re.compile(r"(.{0,64}[^0-9])([0-9]{1,9})")
_PLAIN_NAME = re.compile(rf"(?!_(all|numeric|char|character)_$)\w+|(?:{STRING})n?", re.IGNORECASE)


class Option(NamedTuple):
    """NAME, NAME=VALUE, or either with (INNER) after it."""

    name: str  # as typed
    value: str | None = None
    inner: str = ""

    def __str__(self) -> str:
        return self.name.upper() + self.after_name

    @property
    def after_name(self) -> str:
        value = "" if self.value is None else f"={self.value}"
        return value + (f"({self.inner})" if self.inner else "")


def options(text: str) -> list[Option]:
    """Any text gives a list. What is out of place becomes an option of its own, which no statement knows."""
    if len(text) > MAX_STATEMENT:
        return [Option(text.partition(" ")[0]), Option(text)]
    budget.spend(budget.PARSE + budget.PARSED_CHARACTER * len(text))
    unclosed = _unclosed_bracket(text)
    try:
        tree = options_parser().parse(text[:unclosed])
    except UnexpectedInput:
        return [Option(text)]
    found = [_option(node, text) for node in parts(tree)]
    return found if unclosed is None else [*found, Option(text[unclosed:])]


def _unclosed_bracket(text: str) -> int | None:
    opened: list[int | None] = []
    for token in options_parser().lex(text):
        if token.type == "OPEN":
            opened.append(token.start_pos)
        elif token.type == "CLOSE" and opened:
            opened.pop()
    return opened[0] if opened else None


def _option(node: Node, text: str) -> Option:
    name, *rest = parts(node)
    option = Option(str(name))
    for part in rest:
        if isinstance(part, Token):
            option = option._replace(value="" if part.type == "EQUALS" else str(part))
        else:
            opening, *_, closing = parts(part)
            option = option._replace(inner=text[opening.end_pos : closing.start_pos].strip())
    return option


def is_quoted(token: str) -> bool:
    return token.startswith(("'", '"'))


def unquoted(token: str) -> str:
    """The text of a string, which may be in hexadecimal as '09'x is; or of a name literal such as 'petal width'n."""
    if not is_quoted(token) or len(token) < 2:
        return str(token)
    text = token.rstrip("nNxX")[1:-1].replace(token[0] * 2, token[0])
    if token[-1] in "xX" and re.fullmatch(r"([0-9a-fA-F]{2})+", text):
        return bytes.fromhex(text).decode("latin-1")
    return text


def spelt_out(word: str, choices: Iterable[str], shortest: int = 3) -> str | None:
    """The choice that a word is, or is the start of where only one starts so."""
    word = word.lower()
    started = [choice for choice in choices if choice.startswith(word)]
    if word in started:
        return word
    return started[0] if len(started) == 1 and len(word) >= shortest else None


def numbered_range(first: str, last: str) -> list[str] | None:
    """x1-x9 written out, and cut short once it is past the limit on variables. None where it is no such range."""
    start = _NUMBERED.fullmatch(first)
    end = _NUMBERED.fullmatch(last)
    if not start or not end or start[1].lower() != end[1].lower():
        return None
    width = min(len(start[2]), len(end[2]))
    step = 1 if int(start[2]) <= int(end[2]) else -1
    numbers = range(int(start[2]), int(end[2]) + step, step)
    numbers = numbers[: limits.VARIABLES + 1]
    budget.spend(10 * len(numbers))
    return [f"{start[1]}{number:0{width}}" for number in numbers]


def listed_names(text: str) -> tuple[list[str], list[str]]:
    """A list of variables with x1-x9 written out, and those of its items that only the data or a macro can explain."""
    text = QUOTED_OR_NOT.sub(lambda part: part[0] if is_quoted(part[0]) else re.sub(" ?- ?", "-", part[0]), text)
    found: list[str] = []
    unexplained = []
    for option in options(text):
        if len(found) > limits.VARIABLES:
            break
        item = option.name + option.after_name
        ends = re.fullmatch(r"(\w+)-(\w+)", item)
        numbered = numbered_range(ends[1], ends[2]) if ends else None
        found += numbered or [unquoted(item)]
        if not numbered and not _PLAIN_NAME.fullmatch(item):
            unexplained.append(item)
    return list(filter(None, found)), unexplained
