"""An expression's text, as a tree. Nothing is ever handed to Python to evaluate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

from discrim_core.errors import InputError, printable

if TYPE_CHECKING:
    from lark import Lark, Token

MAX_LENGTH = 20_000  # characters
MAX_DEPTH = 100  # operations within one another; a run such as a + b - c counts once

_GRAMMAR = r"""
?start: value
?value: either
    | either "if"i either "else"i value            -> value_if
    | "if"i value "then"i value "else"i value      -> if_then
?either: both | either OR both                     -> binary
?both: negation | both AND negation                -> binary
?negation: comparison | NOT negation               -> negation
?comparison: sum
    | sum (COMPARE sum)+                           -> comparison
    | sum [NOT] IN _list                           -> membership
_list: "(" value ("," value)* ","? ")" | "[" value ("," value)* ","? "]"
_values: value ("," value)*
?sum: product | sum (PLUS | MINUS) product         -> binary
?product: signed | product TIMES signed            -> binary
?signed: power | (PLUS | MINUS) signed             -> signed
?power: atom | atom POWER signed                   -> binary
?atom: NUMBER                                      -> number
    | TEXT                                         -> text
    | (NAME | QUOTED_NAME)                         -> name
    | NAME "(" _values? ")"                        -> call
    | "(" value ")"

OR.2: /or(?![\w.])/i
AND.2: /and(?![\w.])/i
NOT.2: /not(?![\w.])/i
IN.2: /in(?![\w.])/i
COMPARE: /[<>=!]=|<>|[<>=]/
POWER.2: "**" | "^"
TIMES: /[*\/%]/
PLUS: "+"
MINUS: "-"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?/i
NAME: /[^\W\d][\w.]*/i
QUOTED_NAME: /`([^`]|``)+`/
TEXT: /'([^']|'')*'|"([^"]|"")*"/
%ignore /\s+/
"""
_SPELLINGS = {"=": "==", "<>": "!=", "^": "**"}
_RUNS = ("+", "*", "and", "or")
_HINTS = {
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`.",
    "~": "Write `not`.",
    "?": "Write `A if CONDITION else B`.",
    **dict.fromkeys("'\"`", "Close the quote."),
    **dict.fromkeys("‘’“”", "Use straight quotes."),
}


@dataclass(frozen=True)
class Node:
    place: int  # of its first character or its operator, from 0


@dataclass(frozen=True)
class Constant(Node):
    value: float | str


@dataclass(frozen=True)
class Name(Node):
    name: str
    end: int  # the place after its last character


@dataclass(frozen=True)
class Call(Node):
    """A function or an operator, with its operands."""

    function: str
    arguments: tuple[Node, ...]
    depth: int


class Fault(Exception):
    """What is wrong at one place in an expression."""

    def __init__(self, place: int, text: str) -> None:
        super().__init__(text)
        self.place = place

    def refusal(self, key: str, expression: str) -> InputError:
        near = printable(expression[self.place : self.place + 30].strip())
        where = f"at character {self.place + 1} (`{near}`)" if near else "at its end"
        return InputError(f"{key}, {where}: {self}")


def calls(node: Node) -> Iterator[Call]:
    """Each call in a tree, the outer ones first."""
    if isinstance(node, Call):
        yield node
        for argument in node.arguments:
            yield from calls(argument)


@lru_cache(maxsize=256)  # a saved model reads its expressions anew for each frame
def parse(expression: str) -> Node:
    """The expression's tree. Raises Fault."""
    from lark import UnexpectedCharacters, UnexpectedToken

    if len(expression) > MAX_LENGTH:
        raise Fault(MAX_LENGTH, f"it is past the limit of {MAX_LENGTH:,} characters. Derive it in parts.")
    try:
        tree: object = _parser().parse(expression)
    except UnexpectedCharacters as error:
        hint = _HINTS.get(error.char, "Put `back quotes` round a column's name that holds it.")
        raise Fault(error.pos_in_stream or 0, f"{error.char!r} has no meaning here. {hint}") from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise Fault(len(expression), "it is not finished. Look for a missing value, bracket or `else`.") from None
        hint = "Look for a missing operator. A column's name that holds blanks needs `back quotes`."
        raise Fault(_place(error.token), f"{str(error.token)[:30]!r} cannot stand here. {hint}") from None
    assert isinstance(tree, Node)
    return tree


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_NodeBuilder())


def _place(token: "Token") -> int:
    return token.start_pos or 0


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])


def _call(place: int, function: str, *arguments: Node) -> Call:
    depth = 1 + max((argument.depth for argument in arguments if isinstance(argument, Call)), default=0)
    if depth > MAX_DEPTH:
        raise Fault(place, f"it is nested past the limit of {MAX_DEPTH} levels. Derive it in parts.")
    return Call(place, function, arguments, depth)


class _NodeBuilder:
    """Makes a node for each rule of the grammar, as the parser meets it. `parts` are tokens and finished nodes."""

    def number(self, parts: list) -> Node:
        return Constant(_place(parts[0]), float(parts[0]))

    def text(self, parts: list) -> Node:
        return Constant(_place(parts[0]), _unquoted(parts[0]))

    def name(self, parts: list) -> Node:
        token = parts[0]
        name = _unquoted(token) if token.type == "QUOTED_NAME" else str(token)
        return Name(_place(token), name, _place(token) + len(token))

    def call(self, parts: list) -> Node:
        name, *arguments = parts
        return _call(_place(name), name.lower(), *arguments)

    def signed(self, parts: list) -> Node:
        sign, operand = parts
        return _call(_place(sign), str(sign), operand)

    def negation(self, parts: list) -> Node:
        word, operand = parts
        return _call(_place(word), "not", operand)

    def binary(self, parts: list) -> Node:
        left, token, right = parts
        operator = _SPELLINGS.get(token, token.lower())
        if operator == "-":  # as a sum, so that a long run of terms stays one level deep
            operator = "+"
            right = _call(_place(token), "-", right)
        if operator in _RUNS and isinstance(left, Call) and left.function == operator:
            return _call(left.place, operator, *left.arguments, right)
        return _call(_place(token), operator, left, right)

    def comparison(self, parts: list) -> Node:
        """a < b < c means a < b and b < c."""
        if len(parts) > 5:
            raise Fault(_place(parts[5]), "more than two comparisons stand in a row. Join them with `and`.")
        tests = []
        for token, operands in zip(parts[1::2], pairwise(parts[::2]), strict=True):
            tests.append(_call(_place(token), _SPELLINGS.get(token, str(token)), *operands))
        if len(tests) == 1:
            return tests[0]
        if _compares(parts[2]):  # the middle is computed twice, so nesting would double the work at each level
            raise Fault(parts[2].place, "a comparison stands in the middle of two others. Join them with `and`.")
        return _call(tests[0].place, "and", *tests)

    def membership(self, parts: list) -> Node:
        value, negated, word, *choices = parts
        test = _call(_place(word), "in", value, *choices)
        return _call(_place(negated), "not", test) if negated else test

    def value_if(self, parts: list) -> Node:
        chosen, condition, otherwise = parts
        return _call(condition.place, "ifelse", condition, chosen, otherwise)

    def if_then(self, parts: list) -> Node:
        return _call(parts[0].place, "ifelse", *parts)


def _compares(node: Node) -> bool:
    return isinstance(node, Call) and (node.function == "and" or any(map(_compares, node.arguments)))
