"""A SAS program as statements and steps. Nothing in it is run; only plain %LET values are put in."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from discrim_core import limits
from discrim_core.errors import InputError

_STRING = r"""(?:'[^']*')+|(?:"[^"]*")+"""
_COMMENT = r"/\*.*?(?:\*/|\Z)"
_BETWEEN = re.compile(rf"(?:[\s;]+|{_COMMENT}|%?\*[^;]*)*+", re.DOTALL)
_PIECE = re.compile(rf"""(?P<comment>{_COMMENT})|{_STRING}|%['"]|[^;'"/%]+|[^;]""", re.DOTALL)
# A macro call needs no semicolon, and must not swallow the statement that follows it.
_CALL = re.compile(
    r"%(?!(?:let|macro|mend|do|if|put|global|local|inc|include|goto)\b)\w+(?:\s*\((?:[^()]|\([^()]*\)){0,2000}+\))?"
    r"|%if\b[^;]{0,2000}?%then\b",
    re.IGNORECASE,
)
_DATA_LINES = re.compile(r"(?:cards|datalines|lines|parmcards)(4?)", re.IGNORECASE)
_TOKEN = re.compile(rf"""(?:{_STRING})(?:[nN]\b)?|[=()]|[^\s=()'",]+|[^\s,]""")
_REFERENCE = re.compile(r"&&|&([A-Za-z_]\w*)\.?")
_QUOTED_OR_NOT = re.compile(rf"""{_STRING}|[^'"]+""")
_SET_AT_RUN_TIME = re.compile(r"""symputx?\s*\(\s*['"](\w+)|:\s*(\w+)|^%do\s+(\w+)\s*=""", re.IGNORECASE)
_STEP_ENDS = {"run", "quit", "endsas", "%mend"}
_LONGEST_STATEMENT = limits.CONFIG_BYTES // 4


class Statement(NamedTuple):
    line: int
    word: str  # the first, in lower case
    rest: str

    def __str__(self) -> str:
        return f"{self.word.upper()} {self.rest}".strip()


class Option(NamedTuple):
    """NAME, NAME=VALUE, or either with (INNER) after it."""

    name: str  # as typed
    value: str | None
    inner: str

    def __str__(self) -> str:
        value = "" if self.value is None else f"={self.value}"
        return self.name.upper() + value + (f"({self.inner})" if self.inner else "")


@dataclass
class Step:
    """A PROC or DATA statement with those under it, or one statement that stands outside any step."""

    head: Statement
    body: list[Statement] = field(default_factory=list)

    @property
    def procedure(self) -> str:
        return self.head.rest.partition(" ")[0].lower() if self.head.word == "proc" else ""


def steps(text: str, name: str) -> list[Step]:
    found: list[Step] = []
    current = None
    for statement in _with_macro_values(_statements(text), name):
        if statement.word in ("proc", "data") and not statement.rest.startswith("="):
            found.append(current := Step(statement))
        elif statement.word in _STEP_ENDS:
            current = None
        elif current:
            current.body.append(statement)
        else:
            found.append(Step(statement))
    return found


def _statements(text: str) -> Iterator[tuple[int, str]]:
    at, line, counted = 0, 1, 0
    while (between := _BETWEEN.match(text, at)) and (at := between.end()) < len(text):
        line, counted = line + text.count("\n", counted, at), at
        if call := _CALL.match(text, at):
            at = call.end()
            yield line, call[0]
            continue
        pieces = []
        while piece := _PIECE.match(text, at):
            pieces.append(" " if piece["comment"] else piece[0])
            at = piece.end()
        yield line, (statement := "".join(pieces).strip())
        if data_lines := _DATA_LINES.fullmatch(statement):
            end = text.find(";;;;" if data_lines[1] else ";", at + 1)
            # The line that holds the semicolon is SAS again, and may well be the next PROC statement.
            at = len(text) if end < 0 else max(at, text.rfind("\n", at, end))


def _with_macro_values(statements: Iterable[tuple[int, str]], name: str) -> Iterator[Statement]:
    values: dict[str, str] = {}
    unsure, conditional, added = 0, False, 0  # inside a macro, or under %IF, a %LET may never run

    def value_of(reference: re.Match[str]) -> str:
        nonlocal added
        value = values.get(reference[1].lower(), reference[0]) if reference[1] else "&"
        if (added := added + len(value)) > limits.SAS_PROGRAM_BYTES:
            raise InputError(f"{name}: its macro values are past the limit of {limits.SAS_PROGRAM_BYTES:,} characters.")
        return value

    def resolved(part: re.Match[str]) -> str:
        if part[0].startswith("'"):
            return part[0]
        text = _REFERENCE.sub(value_of, part[0])
        if "&&" in part[0]:  # &&name&i is read twice, and only where &i is known
            text = _REFERENCE.sub(value_of, text)
            return part[0] if "&" in text else text
        return text if text.startswith('"') else re.sub(r"\s+", " ", text)

    for line, text in statements:
        text = _QUOTED_OR_NOT.sub(resolved, text).strip()
        head = re.match(r"%?\w*", text)
        word = head[0].lower() if head else ""
        statement = Statement(line, word, text[len(word) :].strip())
        if word == "%let":
            variable, _, value = (part.strip() for part in statement.rest.partition("="))
            values.pop(variable.lower(), None)
            if not (unsure or conditional or "%" in value or len(value) > _LONGEST_STATEMENT):
                values[variable.lower()] = value
        unknown = [variable for found in _SET_AT_RUN_TIME.findall(text) for variable in found]
        if word == "%macro":
            unknown += re.findall(r"[(,]\s*(\w+)", text)
        for variable in unknown:
            values.pop(variable.lower(), None)
        unsure = max(0, unsure + (word in ("%macro", "%do")) - (word in ("%mend", "%end")))
        conditional = word in ("%if", "%else")
        yield statement


def options(text: str) -> list[Option]:
    found: list[Option] = []
    depth, opened, wants_value = 0, 0, False
    for token in _TOKEN.finditer(text):
        if token[0] == "(":
            depth, opened = depth + 1, opened if depth else token.end()
        elif depth:
            depth -= token[0] == ")"
            if not depth and found:
                found[-1] = found[-1]._replace(inner=text[opened : token.start()].strip())
        elif token[0] == "=" and found:
            found[-1], wants_value = found[-1]._replace(value=""), True
        elif wants_value:
            found[-1], wants_value = found[-1]._replace(value=token[0]), False
        else:
            found.append(Option(token[0], None, ""))
    return [*found, Option("(" + text[opened:], None, "")] if depth else found


def is_quoted(token: str) -> bool:
    return token.startswith(("'", '"'))


def unquoted(token: str) -> str:
    """The text of a string, or of a name literal such as 'petal width'n."""
    return token.rstrip("nN")[1:-1].replace(token[0] * 2, token[0]) if is_quoted(token) and token[1:] else token


def spelt_out(word: str, choices: Iterable[str], shortest: int = 3) -> str | None:
    """The choice that a word is, or is the start of where only one starts so."""
    word = word.lower()
    started = [choice for choice in choices if choice.startswith(word)]
    if word in started:
        return word
    return started[0] if len(started) == 1 and len(word) >= shortest else None


def names(text: str) -> tuple[list[str], list[str]]:
    """A list of variables with x1-x9 written out, and those of its items that only the data or a macro can explain.

    The list is cut short once it is past the limit on variables.
    """
    text = _QUOTED_OR_NOT.sub(lambda part: part[0] if is_quoted(part[0]) else re.sub(" ?- ?", "-", part[0]), text)
    found: list[str] = []
    unexplained = []
    for item in map(_item, options(text)):
        if len(found) > limits.VARIABLES:
            break
        numbered = re.fullmatch(r"(\w{0,64}[^\W\d])([0-9]{1,9})-(\w{0,64}[^\W\d])([0-9]{1,9})", item)
        if numbered and numbered[1].lower() == numbered[3].lower():
            first, last, width = int(numbered[2]), int(numbered[4]), min(len(numbered[2]), len(numbered[4]))
            step = 1 if first <= last else -1
            found += [f"{numbered[1]}{n:0{width}}" for n in range(first, last + step, step)[: limits.VARIABLES + 1]]
            continue
        found.append(unquoted(item))
        if not re.fullmatch(rf"(?!_(all|numeric|char|character)_$)\w+|(?:{_STRING})n?", item, re.IGNORECASE):
            unexplained.append(item)
    return list(filter(None, found)), unexplained


def _item(option: Option) -> str:
    return option.name + str(option._replace(name=""))
