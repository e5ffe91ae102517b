"""Guess the decimal mark and the mark between thousands from a file's first rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from discrim_core.errors import InputError
from discrim_core.io.readers.notation import CURRENCIES, MISSING, SPACES, UNITS, Notation, looks_numeric
from discrim_core.io.readers.table import Dialect
from discrim_core.marks import Marks

_MARK = re.compile(rf"[.,]|(?<=\d)['’{SPACES}](?=\d)")
_ALIKE = str.maketrans(f"’{SPACES}", "'    ")
_BARE = f"+-−(){UNITS}{SPACES}"  # what may stand around the digits
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_USUAL_DECIMAL = {",": ".", ";": ","}  # by delimiter
_ONLY_POINTS = re.compile(r"[\d.eE+\n-]*")
_PROOF_ENOUGH = 1000  # numbers with a decimal point; more of the same tell nothing


class Guess(NamedTuple):
    notation: Notation
    marks: Marks | None  # None where neither the keys nor the numbers show any
    notes: list[str]
    warnings: list[str]


class _Doubt(NamedTuple):
    """A mark that could be of either kind, as in 1,234, in a column where no other number tells."""

    example: str
    beside_whole_numbers: bool  # or in an amount of money, which seldom has three decimals


class _Evidence:
    def __init__(self) -> None:
        self.decimals: Counter[str] = Counter()  # the numbers in which a mark must be the decimal one
        self.groupings: Counter[str] = Counter()  # and those in which it must stand between thousands
        self.doubts: dict[str, _Doubt] = {}

    def add_column(self, cells: Sequence[str]) -> None:
        if self.decimals["."] > _PROOF_ENOUGH and _ONLY_POINTS.fullmatch("\n".join(cells)):
            return
        distinct = set(cells) - MISSING
        numbers = sorted(filter(looks_numeric, distinct))
        if 2 * len(numbers) < len(distinct):
            return
        n_decimals = self.decimals.total()
        unclear = {}
        for number in numbers:
            marks = "".join(_MARK.findall(number)).translate(_ALIKE)
            if marks == "," and number.lstrip("+-−(").startswith(("$", "£", "¥")) and _is_unclear(number):
                self.groupings[","] += 1
            elif _is_unclear(number):
                unclear[marks] = number
            elif marks:
                self._add_marks(marks)
        if self.decimals.total() == n_decimals:
            wholes = any(number.strip(_BARE).isdigit() for number in numbers)
            for mark, number in unclear.items():
                is_money = any(sign in number for sign in CURRENCIES)
                earlier = self.doubts.get(mark)
                if earlier is None or not earlier.beside_whole_numbers:
                    self.doubts[mark] = _Doubt(number, wholes or is_money)

    def _add_marks(self, marks: str) -> None:
        """`marks` are those of one number, in order: ",,." for 1,234,567.8."""
        last = marks[-1]
        if last in ".," and marks.count(last) == 1:
            self.decimals[last] += 1
            marks = marks[:-1]
        if marks:
            self.groupings[marks[0]] += 1

    def proven_decimal(self) -> str | None:
        for_comma = self.decimals[","] + self.groupings["."]
        for_point = self.decimals["."] + self.groupings[","]
        if not (for_comma or for_point):
            return None
        return "," if for_comma > for_point else "."

    def thousands(self, decimal: str, decimal_is_known: bool) -> str | None:
        groupings = self.groupings.copy()
        if decimal_is_known:
            groupings.update(mark for mark, doubt in self.doubts.items() if doubt.beside_whole_numbers)
        return next((mark for mark, _ in groupings.most_common() if mark != decimal), None)


def _is_unclear(number: str) -> bool:
    return _EITHER.fullmatch(number.strip(_BARE)) is not None


def guess_notation(name: str, columns: Iterable[Sequence[str]], dialect: Dialect, delimiter: str | None) -> Guess:
    """By the keys; else by what the numbers prove; else as the training file has it; else by the delimiter."""
    evidence = _Evidence()
    for cells in columns:
        evidence.add_column(cells)
    notes = []
    warnings = []

    inherited = dialect.inherited
    decimal = dialect.decimal or _OTHER_MARK.get(dialect.thousands or "") or evidence.proven_decimal()
    if decimal is None and inherited:
        decimal = _inherited_decimal(evidence, inherited, delimiter)
        for mark, doubt in evidence.doubts.items():
            role = "the decimal mark" if mark == decimal else "a mark between thousands"
            taken = f"took the {mark!r} in {doubt.example!r} for {role}"
            if decimal != inherited.decimal:
                warnings.append(f"{taken}, unlike in the data before it. Set the key decimal or thousands.")
            elif mark == "." and decimal == "," and delimiter == ",":
                warnings.append(f"{taken}, as in the data before it. Set the key decimal or thousands.")
            elif mark == "," or decimal == "," or doubt.beside_whole_numbers:
                notes.append(f"{taken}, as in the data before it (key: decimal)")
    if decimal is None and delimiter == ";":
        decimal = _decimal_among_semicolons(name, evidence)

    thousands = dialect.thousands or evidence.thousands(decimal or ".", decimal_is_known=decimal is not None)
    if thousands is None and inherited and decimal == inherited.decimal:
        unexplained = [mark for mark in evidence.doubts if mark != decimal]
        thousands = unexplained[0] if unexplained else inherited.thousands
    if thousands == (decimal or "."):
        raise InputError(f"{name}: decimal and thousands are both {thousands!r}. Change one of them.")

    if decimal == "," and not dialect.decimal:
        notes.append("took the comma for the decimal mark (key: decimal)")
    if thousands and not dialect.thousands:
        notes.append(f"took {thousands!r} for the mark between thousands (key: thousands)")
    notation = Notation(decimal or ".", thousands, tuple(text.strip() for text in dialect.missing))
    shown = decimal or thousands or "." in evidence.doubts
    return Guess(notation, Marks(notation.decimal, thousands) if shown else None, notes, warnings)


def _inherited_decimal(evidence: _Evidence, inherited: Marks, delimiter: str | None) -> str:
    """The training file's; unless every number has a mark that it lacked, and that mark goes with this delimiter."""
    usual = _USUAL_DECIMAL.get(delimiter or "")
    if usual is None or usual in (inherited.decimal, inherited.thousands) or list(evidence.doubts) != [usual]:
        return inherited.decimal
    return inherited.decimal if evidence.doubts[usual].beside_whole_numbers else usual


def _decimal_among_semicolons(name: str, evidence: _Evidence) -> str | None:
    """Files with semicolons have decimal commas as often as points, so neither can be assumed."""
    for doubt in evidence.doubts.values():
        if doubt.beside_whole_numbers or len(evidence.doubts) > 1:
            raise InputError(
                f"{name}: {doubt.example!r} could have a decimal mark or a mark between thousands. "
                "Set the key decimal or thousands."
            )
    return next(iter(evidence.doubts), None)
