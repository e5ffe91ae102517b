"""Running macros that are made of whole statements: %MACRO, %LET, %DO, %IF and %INCLUDE.

What cannot be run comes out as one statement that starts with %, for the session to judge what it may have changed.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from discrim_core.errors import InputError

from . import budget
from .grammar import MAX_DEPTH
from .macro_values import MacroValues
from .statements import BRACKETS, QUOTED_OR_NOT, STRING, Statement
from .stop import Stop

MAX_STATEMENTS = 200_000  # with macros and their loops written out

_CLOSERS = {"%macro": "%mend", "%do": "%end"}
_FUNCTION = re.compile(r"%(eval|sysevalf|str|upcase|lowcase|length|scan|trim|left)\s*\(([^()]*)\)", re.IGNORECASE)
_COUNTED = re.compile(r"(\w+)\s*=(.+?)%to\b(.+?)(?:%by\b(.+))?", re.IGNORECASE | re.DOTALL)
_GUARDED = re.compile(r"%(while|until)\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_OPERAND = re.compile(r"\b(?!(?:and|or|not|eq|ne|lt|le|gt|ge)\b)[^\W\d]\w*", re.IGNORECASE)
_TEXT_TEST = re.compile(rf"(\w*|{STRING})\s*(=|\^=|~=|\beq\b|\bne\b)\s*(\w*|{STRING})", re.IGNORECASE)
_ARGUMENT = re.compile(rf"(?:^|,)((?:{STRING}|{BRACKETS}|[^,])*+)")


@dataclass(frozen=True)
class Macro:
    defaults: dict[str, str]  # its parameters, in order
    body: Sequence[Statement]


class MacroProcessor:
    """`calculate` gives the value of arithmetic on constants, and `include` the statements of a named file."""

    def __init__(
        self, values: MacroValues, calculate: Callable[[str], float], include: Callable[[str], Sequence[Statement]]
    ) -> None:
        self.values = values
        self.calculate = calculate
        self.include = include
        self.macros: dict[str, Macro] = {}
        self.line = 1  # of the statement that was reached last
        self._count = 0

    def run(self, statements: Sequence[Statement], depth: int = 0) -> Iterator[Statement]:
        at = 0
        while at < len(statements):
            end = _end_of(statements, at)
            construct = statements[at:end]
            self._count_one(construct[0], depth)
            budget.spend(20 * len(construct))
            try:
                yield from self._construct(construct, depth + 1)
            except Stop:
                yield self._not_run(construct)
            at = end

    def _count_one(self, statement: Statement, depth: int) -> None:
        self._count += 1
        self.line = statement.line
        budget.spend(budget.STATEMENT + len(statement.text))
        if self._count > MAX_STATEMENTS or depth > MAX_DEPTH:
            raise InputError(
                f"{self.values.program_name}, line {statement.line}: with its macros written out, the program is past "
                f"the limit of {MAX_STATEMENTS:,} statements, or of {MAX_DEPTH} levels. Look for a macro with no end."
            )

    def _not_run(self, construct: Sequence[Statement]) -> Statement:
        text = "; ".join(self.values.resolved(statement.text) for statement in construct)
        for name in re.findall(r"%let\s+(\w+)", text, re.IGNORECASE):
            self.values.mark_unknown(name)
        return Statement(construct[0].line, text)

    def _construct(self, construct: Sequence[Statement], depth: int) -> Iterator[Statement]:
        first = construct[0]
        if first.word in _CLOSERS and construct[-1].word != _CLOSERS[first.word]:
            raise Stop("it is never closed")
        if first.word == "%macro":
            self._define(first, construct[1:-1])
        elif first.word == "%do":
            for _ in self._turns(first):
                yield from self.run(construct[1:-1], depth)
        elif first.word == "%if":
            otherwise = _end_of(construct, 1)
            is_met = self._is_true(first.rest[: -len("%then")])
            yield from self.run(construct[1:otherwise] if is_met else construct[otherwise + 1 :], depth)
        else:
            yield from self._statement(first, depth)

    def _statement(self, typed: Statement, depth: int) -> Iterator[Statement]:
        word = typed.word
        if word.startswith("%") and word[1:] in self.macros:
            yield from self._call(self.macros[word[1:]], typed.rest, depth)
            return
        statement = replace(typed, text=self._resolved(typed.text))
        if word == "%let":
            name, _, value = map(str.strip, statement.rest.partition("="))
            self.values.set(name, value)
        elif word in ("%global", "%local"):
            for name in statement.rest.lower().split():
                self.values.scopes[0 if word == "%global" else -1].setdefault(name, "")
        elif word in ("%inc", "%include"):
            included = [replace(inner, line=statement.line) for inner in self.include(statement.rest)]
            yield from self.run(included, depth)
        elif word not in ("%put", "%mend") and statement.text:
            yield statement

    def _define(self, head: Statement, body: Sequence[Statement]) -> None:
        found = re.match(r"(\w+)\s*(?:\((.*)\))?", head.rest, re.DOTALL)
        if not found:
            raise Stop("the macro has no name")
        defaults = {}
        for parameter in filter(None, _arguments(found[2] or "")):
            name, _, default = parameter.partition("=")
            defaults[name.strip().lower()] = default.strip()
        self.macros[found[1].lower()] = Macro(defaults, body)

    def _call(self, macro: Macro, brackets: str, depth: int) -> Iterator[Statement]:
        scope = {name: self._resolved(default) for name, default in macro.defaults.items()}
        positions = iter(macro.defaults)
        for argument in _arguments(brackets[1:-1]):
            keyword = re.match(r"(\w+)\s*=(.*)", argument, re.DOTALL)
            name = keyword[1].lower() if keyword else next(positions, "")
            if name not in scope:
                raise Stop("the macro has no such parameter")
            scope[name] = self._resolved(keyword[2] if keyword else argument)
        self.values.scopes.append(scope)
        try:
            yield from self.run(macro.body, depth)
        finally:
            self.values.scopes.pop()

    def _turns(self, head: Statement) -> Iterator[None]:
        """Once for each turn of a %DO."""
        if not head.rest:
            yield
        elif counted := _COUNTED.fullmatch(head.rest):
            first, last, step = (int(self._number(self._resolved(part or "1"))) for part in counted.groups()[1:])
            if step == 0:
                raise Stop("the loop would never end")
            for index in range(first, last + (1 if step > 0 else -1), step):
                self._count_one(head, 0)
                self.values.set(counted[1], str(index))
                yield
                self.values.set(counted[1], str(index + step))
        elif guarded := _GUARDED.fullmatch(head.rest):
            is_while = guarded[1].lower() == "while"
            if not is_while:
                yield
            while self._is_true(guarded[2]) == is_while:
                self._count_one(head, 0)
                yield
        else:
            raise Stop("the loop is not understood")

    def _is_true(self, condition: str) -> bool:
        text = self._resolved(condition)
        test = _TEXT_TEST.fullmatch(text)
        if test and not (test[1].isdigit() and test[3].isdigit()):
            return (test[1] == test[3]) == (test[2].lower() in ("=", "eq"))
        return self._number(text) != 0

    def _number(self, text: str, whole: bool = True) -> float:
        """SAS's %EVAL works in whole numbers, and compares anything else as text."""
        is_last_division = re.fullmatch(r"[^/<>=]*/\s*\d+\s*", text) and not re.search(r"[-+]", text)
        if _OPERAND.search(text) or (whole and ("." in text or ("/" in text and not is_last_division))):
            raise Stop("the arithmetic is not understood")
        number = self.calculate(text)
        if not abs(number) < 1e15:
            raise Stop("the arithmetic has no result")
        return int(number) if whole else number

    def _resolved(self, text: str) -> str:
        """With macro values put in; and the results of macro functions, the innermost first."""
        text = self.values.resolved(text)
        for _ in range(MAX_DEPTH if "%" in text else 0):
            budget.spend(len(text))
            earlier = text
            text = QUOTED_OR_NOT.sub(self._with_results, text)
            if text == earlier:
                break
        return text

    def _with_results(self, part: re.Match[str]) -> str:
        if part[0].startswith("'"):
            return part[0]
        return re.sub(r"%(\w+)\b(?!\s*\()", self._fragment, _FUNCTION.sub(self._result, part[0]))

    def _fragment(self, call: re.Match[str]) -> str:
        """A macro that stands for a few words, such as a list of variables."""
        macro = self.macros.get(call[1].lower())
        if macro is None or len(macro.body) != 1 or "%" in macro.body[0].text:
            return call[0]
        self._count_one(macro.body[0], 0)
        return self.values.resolved(macro.body[0].text)

    def _result(self, call: re.Match[str]) -> str:
        name = call[1].lower()
        argument = call[2].strip()
        if re.search(r"[%&]\w", argument):
            return call[0]
        try:
            if name in ("eval", "sysevalf"):
                return f"{self._number(argument, whole=name == 'eval'):.15g}"
            if name == "scan":
                return self._scan(argument)
        except Stop:
            return call[0]
        results = {"upcase": argument.upper(), "lowcase": argument.lower(), "length": str(len(argument))}
        return results.get(name, argument)

    def _scan(self, arguments: str) -> str:
        text, _, rest = arguments.partition(",")
        position, _, delimiters = rest.partition(",")
        marks = " " + (delimiters.strip() or ".<+&!$*;^-/%|")
        words = re.findall(f"[^{re.escape(marks)}]+", text)
        index = int(self._number(position))
        return words[index - 1 if index > 0 else index] if 0 < abs(index) <= len(words) else ""


def _arguments(text: str) -> list[str]:
    return [argument.strip() for argument in _ARGUMENT.findall(text)] if text.strip() else []


def _end_of(statements: Sequence[Statement], at: int) -> int:
    """One past the construct that starts here: a statement, a block, or an %IF with its branches."""
    open_ifs = 0
    while at < len(statements):
        if statements[at].word == "%if":
            open_ifs += 1
            at += 1
            continue
        at = _end_of_block(statements, at)
        if not open_ifs or at == len(statements) or statements[at].word != "%else":
            break
        open_ifs -= 1
        at += 1
    return at


def _end_of_block(statements: Sequence[Statement], start: int) -> int:
    opener = statements[start].word
    if opener not in _CLOSERS:
        return start + 1
    depth = 0
    for at in range(start, len(statements)):
        if statements[at].word == opener:
            depth += 1
        elif statements[at].word == _CLOSERS[opener]:
            depth -= 1
        if depth == 0:
            return at + 1
    return len(statements)
