"""A program, cut into statements.

This much is no job for a grammar: what a character means depends on whether it is in a comment, in quotes or among
data lines, and macro values must be put in before a statement can be parsed.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from discrim_core import limits
from discrim_core.config.typed_text import as_windows_text, read_text

STRING = r"""(?:'[^']*')+|(?:"[^"]*")+"""
QUOTED_OR_NOT = re.compile(rf"""{STRING}|[^'"]+""")

BRACKETS = r"\((?:[^()]|" * 5 + r"\([^()]*+\)" + r"){0,2000}+\)" * 5  # with up to five levels within them

_COMMENT = r"/\*.*?(?:\*/|\Z)"
_BETWEEN = re.compile(rf"(?:[\s;]+|{_COMMENT}|%?\*[^;]*)*+", re.DOTALL)
_PIECE = re.compile(rf"""(?P<comment>{_COMMENT})|{STRING}|%['"]|[^;'"/%]+|(?!%mend\b)[^;]""", re.DOTALL | re.IGNORECASE)
# A macro call needs no semicolon, and must not swallow the statement that follows it.
_CALL = re.compile(
    r"%mend\b[^;]*"
    r"|%(?!(?:let|macro|do|if|put|global|local|inc|include|goto|sysexec)\b)\w+"
    rf"(?:\s*{BRACKETS})?"
    r"|%if\b[^;]{0,2000}?%then\b",
    re.IGNORECASE,
)
_DATA_FOLLOW = re.compile(r"(?:cards|datalines|lines|parmcards)(4?)", re.IGNORECASE)
_REST_OF_LINE = re.compile(r"[ \t;]*(?:/?\*[^\n]*)?(?=\n)")
_FIRST_WORD = re.compile(r"%?\w*")
_GLOBAL = re.compile(
    r"(?:title|footnote|axis|symbol|legend|pattern)\d*|g?options?|ods|libname|filename|dm|page|skip|%let|%put"
)


@dataclass(frozen=True)
class Statement:
    line: int
    text: str  # without its comments or its semicolon
    data: str | None = None  # the lines that follow DATALINES

    @property
    def word(self) -> str:
        """The first, in lower case."""
        found = _FIRST_WORD.match(self.text)
        return found[0].lower() if found else ""

    @property
    def rest(self) -> str:
        return self.text[len(self.word) :].strip()

    @property
    def sets_a_variable(self) -> bool:
        """SAS reserves no word: `run = 2` and `title{i} = 1` are assignments."""
        return self.rest.startswith(("=", "+", "[", "{"))

    @property
    def is_global(self) -> bool:
        """It may stand anywhere, and is no part of the step round it."""
        return bool(_GLOBAL.fullmatch(self.word)) and not self.sets_a_variable and not self.rest.startswith("(")

    def __str__(self) -> str:
        return f"{self.word.upper()} {self.rest}".strip()


def read_program(path: str) -> list[Statement]:
    # Comments come in every code page. Read as Windows-1252, any of them can at least be passed over.
    return list(statements(as_windows_text(read_text(path, "SAS program", limits.SAS_PROGRAM_BYTES))))


def statements(program: str) -> Iterator[Statement]:
    at = _next_statement(program, 0)
    line = 1 + program.count("\n", 0, at)
    while at < len(program):
        text, end = _statement_at(program, at)
        data = None
        if keyword := _DATA_FOLLOW.fullmatch(text):
            data, end = _data_lines(program, end, ";;;;" if keyword[1] else ";")
        yield Statement(line, text, data)
        following = _next_statement(program, end)
        line += program.count("\n", at, following)
        at = following


def _next_statement(program: str, at: int) -> int:
    between = _BETWEEN.match(program, at)
    return between.end() if between else at


def _statement_at(program: str, at: int) -> tuple[str, int]:
    """Its text, and where it ends."""
    if call := _CALL.match(program, at):
        return call[0], call.end()
    pieces = []
    while piece := _PIECE.match(program, at):
        pieces.append(" " if piece["comment"] else piece[0])
        at = piece.end()
    return "".join(pieces).strip(), at


def _data_lines(program: str, at: int, terminator: str) -> tuple[str, int]:
    """The lines, and where they end. The one that holds the semicolon is SAS again, and may start the next step."""
    ignored = _REST_OF_LINE.match(program, at)
    at = ignored.end() if ignored else at
    found = program.find(terminator, at + 1)
    end = len(program) if found < 0 else max(at, program.rfind("\n", at, found))
    return program[at:end].partition("\n")[2], end
