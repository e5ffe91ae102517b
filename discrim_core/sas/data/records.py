"""The lines that INPUT reads, from DATALINES or an INFILE, and the pointer that moves over them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ..language import budget
from ..language.options import Option, is_quoted, unquoted
from ..language.stop import Stop, shortened
from .selecting import whole_number
from .vector import EndOfStep

_CARD = 80  # SAS pads data lines to a multiple of this many columns
_VISIBLE = re.compile(r"\S")
_GARBLED = re.compile(r"[\xa1-\xff]{4}|\ufffd|(?=[^\x00-\x7f]{3}).{0,2}[\xa1-\xbf]")
_UNIMPORTANT = {"ignoredoseof", "termstr", "nopad", "noexpandtabs", "n", "blksize", "print", "noprint"}
_UNIMPORTANT |= {"lrecl", "linesize", "ls"}  # a line is never cut short here

ShortLine = Literal["flowover", "missover", "truncover", "stopover"]


@dataclass
class InfileOptions:
    """INFILE's options."""

    delimiters: str | None = None
    is_dsd: bool = False  # two delimiters in a row hold a missing value, and quotes are removed
    first_line: int = 1
    last_line: int | None = None
    short_line: ShortLine = "flowover"  # what happens where a line ends too soon
    is_padded: bool = False
    expands_tabs: bool = False
    encoding: str | None = None
    end_flag: str | None = None

    def take(self, option: Option) -> None:
        name = option.name.lower()
        if name in ("dlm", "delimiter") and is_quoted(option.value or ""):
            self.delimiters = unquoted(option.value or "") or " "
        elif name == "dsd":
            self.is_dsd = True
        elif name == "firstobs":
            self.first_line = whole_number(option) or 1
        elif name == "obs":
            self.last_line = whole_number(option)
        elif name in ("flowover", "missover", "truncover", "stopover"):
            self.short_line = name  # type: ignore[assignment]
        elif name == "pad":
            self.is_padded = True
        elif name == "expandtabs":
            self.expands_tabs = True
        elif name == "encoding":
            self.encoding = unquoted(option.value or "")
        elif name == "end":
            self.end_flag = option.value
        elif name not in _UNIMPORTANT and str(option).upper() not in ("RECFM=V", "RECFM=D"):
            raise Stop(f"we lack INFILE's option {shortened(option)}. Remove it, or read the file with PROC IMPORT.")


@dataclass
class InputLines:
    name: str
    lines: Sequence[str]
    layout: InfileOptions
    first_number: int = 1  # of the first line, for messages
    is_in_program: bool = False
    hold: str = ""  # @ or @@, where the last INPUT ended with one
    column: int = 0  # of the pointer, from 0
    n_moves: int = 0  # how often INPUT has run
    flowed: list[int] = field(default_factory=list)  # the lines that ended before INPUT did
    is_cut_short: bool = False  # the lines ran out within an INPUT

    def __post_init__(self) -> None:
        self._stop = min(len(self.lines), len(self.lines) if self.layout.last_line is None else self.layout.last_line)
        self._next = self.layout.first_line - 1  # the first line that no INPUT has reached
        self._top = self._next  # the line that #1 means
        self._at = self._next
        self._line = ""
        self._is_fresh = True  # this INPUT has read no field yet
        n_characters = sum(map(len, self.lines))
        budget.current().earn_by_reading((self.name, self.first_number, n_characters), n_characters // 4)
        budget.spend(n_characters // 2)

    @property
    def line_number(self) -> int:
        return self._at + self.first_number

    @property
    def is_at_end(self) -> bool:
        return self._next >= self._stop

    @property
    def looks_garbled(self) -> bool:
        """Other scripts, read as Windows-1252, give long runs of accents and symbols."""
        return any(map(_GARBLED.search, self.lines))

    @cached_property
    def _marks(self) -> str:
        """SAS's editors turn a tab into blanks, so one separates values wherever a blank does."""
        marks = self.layout.delimiters or ("," if self.layout.is_dsd else " ")
        return re.escape(marks + "\t" if " " in marks else marks)

    @cached_property
    def _field(self) -> re.Pattern[str]:
        if self.layout.is_dsd:
            quoted = r""""(?P<double>(?:[^"]|"")*+)"|'(?P<single>(?:[^']|'')*+)\'"""
            blanks = "" if " " in (self.layout.delimiters or "") else " *+"
            return re.compile(rf"{blanks}(?:{quoted}){blanks}(?![^{self._marks}])|(?P<plain>[^{self._marks}]*)")
        return re.compile(rf"[{self._marks}]*+(?P<plain>[^{self._marks}]+)")

    @cached_property
    def _field_with_blanks(self) -> re.Pattern[str]:
        marks = self._marks
        return re.compile(rf"[{marks}]*+(?P<plain>(?:[^{marks}]|(?!\t)[{marks}](?=[^{marks}]))+)")

    def begin(self) -> None:
        """An INPUT statement starts."""
        self.n_moves += 1
        self._is_fresh = True
        if not self.hold or (self.hold == "@@" and not _VISIBLE.search(self._line, self.column)):
            self._top = self._next
            self.go_to_line(1)
        self.hold = ""

    def release(self) -> None:
        """The DATA step starts another turn."""
        if self.hold == "@":
            self.hold = ""

    def go_to_line(self, number: int) -> None:
        self._move(self._top + number - 1)

    def next_line(self) -> None:
        self._move(self._at + 1)

    def _move(self, at: int) -> None:
        if at >= self._stop:
            self.is_cut_short = not self._is_fresh
            raise EndOfStep
        self._at = at
        self._next = max(self._next, at + 1)
        budget.spend(len(self.lines[at]) // 50)
        line = unicodedata.normalize("NFC", self.lines[at])  # so that an accent takes no column of its own
        self._line = line.expandtabs() if self.layout.expands_tabs else line
        self.column = 0

    def go_past(self, text: str) -> None:
        while (found := self._line.find(text, self.column)) < 0:
            if not self._flows_over():
                self.column = len(self._line) + 1
                return
        self.column = found + len(text)

    def delimited(self, may_hold_blanks: bool = False) -> str:
        """The next field of list input."""
        pattern = self._field_with_blanks if may_hold_blanks and not self.layout.is_dsd else self._field
        while True:
            end = len(self._line.rstrip(" "))
            found = pattern.match(self._line, self.column, end) if 0 < end >= self.column else None
            if found:
                break
            if not self._flows_over():
                return ""
        self._is_fresh = False
        self.column = found.end() + 1
        if found.lastgroup == "plain":
            return found["plain"].strip()
        return found["double"].replace('""', '"') if found.lastgroup == "double" else found["single"].replace("''", "'")

    def columns(self, width: int) -> str:
        """The field of this width that starts at the pointer."""
        while self.column + width > self._length and self.layout.short_line != "truncover":
            if not self._flows_over():
                self.column += width
                return ""
        self._is_fresh = False
        start = self.column
        self.column += width
        if self.is_in_program and "\t" in self._line[: self.column].rstrip():
            raise Stop(
                f"line {self.line_number} holds a tab, so its columns depend on the editor. "
                "Replace the tabs with blanks, or add INFILE DATALINES EXPANDTABS."
            )
        return self._line[start : self.column]

    @property
    def _length(self) -> float:
        if self.layout.is_padded:
            return float("inf")
        return _CARD * (1 + max(len(self._line) - 1, 0) // _CARD) if self.is_in_program else len(self._line)

    def _flows_over(self) -> bool:
        """The line has ended too soon. Go on to the next, unless INFILE says otherwise."""
        if self.layout.short_line == "stopover":
            raise Stop(f"{self.name}, line {self.line_number} is too short, and INFILE has STOPOVER. Mend the line.")
        if self.layout.short_line != "flowover":
            return False
        if not self._is_fresh and self._line.strip():
            self.flowed.append(self.line_number)
        self.next_line()
        return True
