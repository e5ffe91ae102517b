"""Compiles the tree of an expression, against a step's variables."""

import operator
import re
from collections.abc import Callable
from typing import Any

from lark import Token

from discrim_core.errors import suggestion

from ..language import budget
from ..language.grammar import Node, parse, parts
from ..language.options import unquoted
from ..language.stop import Stop
from . import informats
from .dataset import MISSING, Value
from .formats import Formats
from .functions import FUNCTIONS, RandomStream, SasFunction, defined, is_missing, is_true, mdy
from .informats import FormatName
from .numerals import best
from .terms import (
    SasTerm,
    applied,
    compared,
    constant,
    fixed,
    is_like,
    joined,
    lagged,
    raised,
    remembered,
    truth,
    whole_between,
)
from .variable_lists import listed
from .vector import DataVector, Slot

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_RANDOM = ("ranuni", "uniform", "rannor", "normal")
WRITING_COST = 25  # in operations, of a number as text or the reverse


class Compiler:
    """Has a method for each rule of the grammar. In WHERE, every variable must be there already."""

    def __init__(self, vector: DataVector, formats: Formats, in_where: bool = False) -> None:
        self.vector = vector
        self.formats = formats
        self.in_where = in_where
        self.random = RandomStream()
        self.unknown: list[Slot] = []  # the variables whose first mention is a use
        self.cost = 0  # in operations, of one run of all that has been compiled
        self._ahead: list[Callable[[], None]] | None = None  # the calls with a memory, in the current expression

    def of_text(self, text: str) -> SasTerm:
        return self.term(parts(parse(text, "expression"))[0])

    def term(self, node: Node) -> SasTerm:
        """SAS makes each call of LAG and its like once, even where AND or OR has no need of the result.

        So a whole expression makes those calls first, and its parts then read the results.
        """
        if self._ahead is not None:
            return self._part(node)
        calls = self._ahead = []
        try:
            term = self._part(node)
        finally:
            self._ahead = None
        if not calls:
            return term

        def value() -> Any:
            for call in calls:
                call()
            return term.value()

        return SasTerm(value, term.length)

    def _part(self, node: Node) -> SasTerm:
        term: SasTerm = getattr(self, f"_{node.data}")(*parts(node))
        self.cost += 1 + (term.length or 0) // 500
        return term

    def _called_ahead(self, term: SasTerm) -> SasTerm:
        assert self._ahead is not None
        call, result = remembered(term)
        self._ahead.append(call)
        self.cost += 2
        return result

    def constant(self, token: str) -> Value:
        return constant(token, self.formats.year_cutoff)

    def number(self, node: Node) -> Callable[[], float]:
        return self.term(node).as_number().value

    def test(self, node: Node) -> Callable[[], bool]:
        value = self.number(node)
        return lambda: is_true(value())

    def equals(self, left: SasTerm, node: Node) -> Callable[[], bool]:
        return compared(left, "=", self.term(node))

    def element(self, name: str, subscripts: list[Node]) -> Callable[[], Slot]:
        array = self.vector.arrays[name.casefold()]
        if len(subscripts) != 1 or isinstance(subscripts[0], Token):
            raise Stop(f"the array {name} takes one subscript here.")
        index = self.number(subscripts[0])
        return lambda: array.element(index())

    def _number(self, token: str) -> SasTerm:
        return fixed(self.constant(token))

    _text = _number

    def _bracketed(self, node: Node) -> SasTerm:
        return self.term(node)

    def _variable(self, token: str) -> SasTerm:
        name = unquoted(token)
        if name.casefold() in self.vector.arrays:  # within DO OVER
            return self._call(name, Node("subscripts", [Node("variable", ["_i_"])]))
        if self.in_where and self.vector.find(name) is None:
            hint = suggestion(name, (slot.name for slot in self.vector.slots))
            raise Stop(f"WHERE names {name!r}, which the data set lacks. {hint}")
        is_automatic = re.match(r"(first|last)\.|_(n|i|error)_$", name, re.IGNORECASE)
        if name.lower() in ("_infile_", "_iorc_"):
            raise Stop(f"we lack {name.upper()}. Read the line with INPUT and $CHAR.")
        if not is_automatic and self.vector.find(name) is None:
            self.unknown.append(self.vector.typed(name))
        slot = self.vector.automatic(name) if is_automatic else self.vector.typed(name)
        values = self.vector.values
        if slot.is_text:
            return SasTerm(lambda: str(values[slot.place]).ljust(slot.length), slot.length)
        return SasTerm(lambda: values[slot.place])

    def _either(self, *nodes: Node) -> SasTerm:
        tests = list(map(self.test, nodes))
        return truth(lambda: any(test() for test in tests))

    def _both(self, *nodes: Node) -> SasTerm:
        tests = list(map(self.test, nodes))
        return truth(lambda: all(test() for test in tests))

    def _comparison(self, first: Node, *rest: Any) -> SasTerm:
        """a < b < c means a < b and b < c. `rest` has a sign, a colon or None, and an operand for each."""
        if self.in_where and first.data == "prefixed" and parts(first)[0].type == "NOT":
            return truth(self._comparison(parts(first)[1], *rest).value, negated=True)
        tests = []
        left = self.term(first)
        for sign, colon, node in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
            if sign == "<>" and not self.in_where:
                raise Stop("outside WHERE, SAS reads <> as the larger of two values. Write NE, or MAX(a, b).")
            right = self.term(node)
            tests.append(compared(left, sign.lower(), right, by_prefix=bool(colon)))
            left = right
        return truth(tests[0] if len(tests) == 1 else lambda: all(test() for test in tests))

    def _membership(self, node: Node, negated: Token | None, colon: Token | None, *choices: Node) -> SasTerm:
        if self.in_where and node.data == "prefixed" and parts(node)[0].type == "NOT":
            return truth(self._membership(parts(node)[1], negated, colon, *choices).value, negated=True)
        cost_before = self.cost
        term = self.term(node)
        self.cost += (self.cost - cost_before + 2) * len(choices)
        tests = []
        for choice in choices:
            first, *through = filter(None, parts(choice))
            if through:
                tests.append(whole_between(term, float(self.constant(first)), float(self.constant(through[1]))))
            else:
                tests.append(compared(term, "=", fixed(self.constant(first)), by_prefix=bool(colon)))
        return truth(lambda: any(test() for test in tests), negated)

    def _between(self, node: Node, negated: Token | None, *ends: Node) -> SasTerm:
        """The ends may come in either order."""
        term = self.term(node)
        below = [compared(term, "<", self.term(end)) for end in ends]
        above = [compared(term, ">", self.term(end)) for end in ends]
        return truth(lambda: all(test() for test in below) or all(test() for test in above), not negated)

    def _is_missing(self, node: Node, negated: Token | None) -> SasTerm:
        term = self.term(node)
        return truth(lambda: is_missing(term.value()), negated)

    def _pattern(self, node: Node, negated: Token | None, word: Token, sought: Node) -> SasTerm:
        text = self.term(node).as_text().value
        pattern = self.term(sought).as_text().value
        self.cost += WRITING_COST
        if word.lower() != "like":
            return truth(lambda: pattern() in text(), negated)
        return truth(lambda: is_like(text().rstrip(), pattern().rstrip()), negated)

    def _joined(self, *nodes: Node) -> SasTerm:
        return joined([self._as_text(self.term(node)) for node in nodes])

    def _as_text(self, term: SasTerm) -> SasTerm:
        self.cost += 0 if term.is_text else WRITING_COST
        return term.as_text()

    def _sum(self, first: Node, *rest: Any) -> SasTerm:
        self.cost += len(rest) // 2
        start = self.number(first)
        steps = [(_ARITHMETIC[sign], self.number(node)) for sign, node in zip(rest[::2], rest[1::2], strict=True)]

        def value() -> float:
            result = start()
            for operation, operand in steps:
                result = defined(operation, result, operand())
            return result

        return SasTerm(value)

    _product = _sum

    def _prefixed(self, sign: Token, node: Node) -> SasTerm:
        if sign.type == "NOT":
            return truth(self.test(node), negated=True)
        operand = self.number(node)
        return SasTerm((lambda: -operand()) if sign == "-" else operand)

    def _power(self, *nodes: Node) -> SasTerm:
        base, exponent = map(self.number, nodes)
        return SasTerm(lambda: defined(raised, base(), exponent()))

    def _call(self, token: str, subscripts: Node) -> SasTerm:
        name = token.lower()
        arguments = parts(subscripts)
        if name.casefold() in self.vector.arrays:
            return self._array_value(name, arguments)
        if name in ("dim", "hbound", "lbound"):
            return self._array_bound(name, arguments)
        if name in ("put", "input") and len(arguments) >= 2 and not isinstance(arguments[0], Token):
            written = arguments[-1] if isinstance(arguments[-1], Token) else parts(arguments[-1])[0]
            self.cost += WRITING_COST
            convert = self._put if name == "put" else self._input
            return convert(self.term(arguments[0]), str(written))
        terms = [term for argument in arguments for term in self._arguments(argument)]
        earlier = re.fullmatch(r"(lag|dif)([1-9][0-9]?)?", name)
        if earlier and len(terms) == 1:
            budget.spend(int(earlier[2] or 1) * (terms[0].length or 0) // 8)  # for the memory of its queue
            return self._called_ahead(lagged(terms[0], int(earlier[2] or 1), as_difference=earlier[1] == "dif"))
        function = self._function(name)
        for term, kind in zip(terms, function.kinds(len(terms)) or "", strict=False):
            self.cost += function.cost * (1 + (term.length or 0) // 32)
            self.cost += WRITING_COST if kind == "t" and not term.is_text else 0
        result = applied(name, function, terms)
        return self._called_ahead(result) if name in _RANDOM else result

    def _function(self, name: str) -> SasFunction:
        if name in ("ranuni", "uniform"):
            return SasFunction(self.random.uniform)
        if name in ("rannor", "normal"):
            return SasFunction(self.random.normal, cost=6)
        if name == "mdy":
            return mdy(self.formats.year_cutoff)
        if name not in FUNCTIONS:
            raise Stop(f"we lack the function {name.upper()}. Compute this in SAS, and save the data set.")
        return FUNCTIONS[name]

    def _arguments(self, argument: Node | Token) -> list[SasTerm]:
        if not isinstance(argument, Token):
            return [self.term(argument)]
        if argument.type != "OF_LIST":
            raise Stop(f"{argument} cannot stand as an argument here.")
        return [self._variable(name) for name in listed(argument[2:], self.vector.variables, self.vector.array_names)]

    def _array_value(self, name: str, subscripts: list[Node]) -> SasTerm:
        slot = self.element(name, subscripts)
        values = self.vector.values
        first = self.vector.arrays[name.casefold()].slots[0]
        if first.is_text:
            return SasTerm(lambda: str(values[slot().place]).ljust(slot().length), first.length)
        return SasTerm(lambda: values[slot().place])

    def _array_bound(self, function: str, arguments: list[Node]) -> SasTerm:
        is_name = len(arguments) == 1 and not isinstance(arguments[0], Token) and arguments[0].data == "variable"
        array = self.vector.arrays.get(parts(arguments[0])[0].casefold()) if is_name else None
        if array is None:
            raise Stop(f"{function.upper()} takes the name of an array.")
        bounds = {"dim": len(array.slots), "lbound": array.first, "hbound": array.first + len(array.slots) - 1}
        return fixed(float(bounds[function]))

    def _put(self, term: SasTerm, written: str) -> SasTerm:
        formatter = self.formats.formatter(f"${written.lstrip('$')}" if term.is_text else written.lstrip("$"))
        self.cost += formatter.cost
        pad = str.rjust if formatter.is_numeral else str.ljust
        value = (lambda: term.value().rstrip()) if term.is_text else term.value
        return SasTerm(lambda: pad(formatter.write(value()), formatter.width), formatter.width)

    def _input(self, term: SasTerm, written: str) -> SasTerm:
        informat = FormatName.of(written)
        read = informats.reader(informat, self.formats.year_cutoff)
        # A column that SAS imported as text, for its NA or its quotes, is a number here already.
        text = term.value if term.is_text else lambda: best(term.value(), 32)

        def value() -> Value:
            found = read(text()[: informat.width])
            return MISSING if found is None else found

        return SasTerm(value, (informat.width or 8) if informat.is_text else None)
