"""The INPUT statement: list, column and formatted input, and the pointer controls."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle

from lark import Token

from ..language import budget
from ..language.grammar import Node, parse, parts, subtrees, tokens
from ..language.options import unquoted
from ..language.stop import Stop, shortened
from . import informats
from .expressions import Compiler
from .informats import FormatName
from .records import InputLines
from .variable_lists import check_count, item_names, listed
from .vector import Action, Slot

Move = Callable[[InputLines], None]

_FIELD_COST = 12  # in operations


@dataclass(frozen=True)
class Style:
    """How one field is read."""

    modifiers: str = ""  # of $ : & ?
    informat: FormatName | None = None
    columns: range | None = None  # from 0

    @property
    def width(self) -> int | None:
        """None for list input, where a delimiter ends the field."""
        if self.columns:
            return len(self.columns)
        if self.informat is None or ":" in self.modifiers or "&" in self.modifiers:
            return None
        return self.informat.width

    @property
    def text_length(self) -> int | None:
        """That of a variable which this is the first to set: 8, unless the style tells otherwise."""
        if "$" not in self.modifiers and not (self.informat and self.informat.is_text):
            return None
        return self.width or (self.informat and self.informat.width) or 8


class InputStatements:
    """Compiles a step's INPUT statements, and counts the invalid data that they meet."""

    def __init__(self, compiler: Compiler, records: Callable[[], InputLines]) -> None:
        self.compiler = compiler
        self.vector = compiler.vector
        self.records = records
        self.holds_lines = False  # with @@, under which rows are meant to run over lines
        self.n_invalid = 0
        self.first_invalid = ""
        self._arrays: dict[str, list[str]] = {}

    def compiled(self, text: str) -> Action:
        for name in self.vector.arrays:  # x(i) would look like a list with its informats
            text = re.sub(rf"\b({re.escape(name)})\s*\(([^()]*)\)", r"\1{\2}", text, flags=re.IGNORECASE)
        self._arrays = self.vector.array_names
        moves: list[Move] = []
        for item in parts(parse(text, "input")):
            if item.data == "pointer":
                moves.append(self._pointer(*parts(item)))
            elif item.data == "grouped":
                moves += self._grouped(*parts(item))
            else:
                moves += self._fields(*parts(item))
            check_count(len(moves) // 3)  # a field may have its pointers

        self.compiler.cost += _FIELD_COST * (len(moves) + 1)

        def read() -> None:
            records = self.records()
            records.begin()
            for move in moves:
                move(records)

        return read

    def _pointer(self, control: Token, place: Token | None = None) -> Move:
        if control == "/":
            return InputLines.next_line
        if place is None:
            self.holds_lines |= control == "@@"
            return lambda records: setattr(records, "hold", str(control))
        if place.type == "TEXT":
            return lambda records: records.go_past(unquoted(place))
        term = self.compiler.of_text(place)
        if term.is_text:
            raise Stop(f"{control}{place} needs a number.")

        def move(records: InputLines) -> None:
            value = term.value()
            number = int(value) if value == value else 0
            if control == "#":
                records.go_to_line(max(number, 1))
            else:
                records.column = max(number - 1 if control == "@" else records.column + number, 0)

        return move

    def _fields(self, target: Node, written: Node) -> list[Move]:
        style = _style(written)
        if target.data == "element":
            name, index = parts(target)
            if name.casefold() not in self.vector.arrays:
                raise Stop(f"{name} is no array. Declare it first.")
            element = self.compiler.element(name, parts(parse(index[1:-1], "expression")))
            return [self._field(self.vector.arrays[name.casefold()].slots[0], style, element)]
        names = item_names(target, self.vector.variables if target.data == "positional" else [], self._arrays)
        if len(names) > 1 and style.width and target.data != "elements":
            raise Stop(f"{names[0]}-{names[-1]} has one width for several variables. Write (x1-x3) (2.), in brackets.")
        return [self._field(self.vector.typed(name, style.text_length), style) for name in names]

    def _grouped(self, variables: str, styles: str) -> Iterator[Move]:
        """(x1-x9) (2. +1): the second list starts again as often as the first needs."""
        entries: list[Move | Style] = []
        for item in parts(parse(styles[1:-1], "informats")):
            if item.data == "pointer":
                entries.append(self._pointer(*parts(item)))
            else:
                entries += [_style(item)] * int("".join(tokens(item, "REPEAT")).rstrip("* ") or 1)
            check_count(len(entries) // 3)
        if not any(isinstance(entry, Style) for entry in entries):
            entries.append(Style())
        endless = cycle(entries)
        for name in listed(variables[1:-1], self.vector.variables, self._arrays):
            while not isinstance(entry := next(endless), Style):
                budget.spend(_FIELD_COST)
                yield entry
            yield self._field(self.vector.typed(name, entry.text_length), entry)

    def _field(self, slot: Slot, style: Style, element: Callable[[], Slot] | None = None) -> Move:
        informat = style.informat or FormatName.of(slot.informat or ".")
        if (informat.is_text or "$" in style.modifiers) and not slot.is_text:
            raise Stop(f"{slot.name} is a number already, so it cannot be read with $. Give the text another name.")
        read = informats.reader(replace(informat, is_text=bool(slot.is_text)), self.compiler.formats.year_cutoff)
        width = style.width
        may_hold_blanks = "&" in style.modifiers

        def move(records: InputLines) -> None:
            if style.columns:
                records.column = style.columns.start
            text = records.delimited(may_hold_blanks) if width is None else records.columns(width)
            value = read(text)
            if value is None and "?" not in style.modifiers:
                self._count_invalid(slot.name, text, records)
            self.vector.store(element() if element else slot, slot.missing if value is None else value)

        return move

    def _count_invalid(self, name: str, text: str, records: InputLines) -> None:
        if not self.n_invalid:
            self.first_invalid = f"{shortened(text, 30)!r} for {name}, at line {records.line_number} of {records.name}"
        self.n_invalid += 1
        self.vector.store(self.vector.automatic("_error_"), 1.0)


def _style(node: Node) -> Style:
    modifiers = "".join(tokens(node, "MODIFIER"))
    if "~" in modifiers:
        raise Stop("we lack INPUT's modifier ~. Write : instead.")
    columns = next(subtrees(node), None)
    written = tokens(columns or node, "FORMAT")
    informat = FormatName.of(written[0]) if written else None
    if columns is None:
        return Style(modifiers, informat)
    ends = [int(end) for end in tokens(columns, "WHOLE")]
    if not 1 <= ends[0] <= ends[-1]:
        raise Stop(f"{ends[0]}-{ends[-1]} is no range of columns.")
    return Style(modifiers, informat, range(ends[0] - 1, ends[-1]))
