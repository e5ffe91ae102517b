"""The parsers, which Lark builds from the grammars beside this file."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from . import budget
from .stop import Stop, shortened

MAX_DEPTH = 50  # of an expression, of blocks, and of macro calls
MAX_STATEMENT = 200_000  # characters

Node = Tree[Any]

_STARTS = ["assignment", "condition", "when", "loop", "expression", "variables", "declarations", "constants"]
_STARTS += ["input", "informats", "value"]


@cache
def options_parser() -> Lark:
    return Lark(_grammar("options"), parser="lalr", lexer="basic")


@cache
def _data_step_parser() -> Lark:
    return Lark(_grammar("data_step"), parser="lalr", start=_STARTS)


def _grammar(name: str) -> str:
    return files(__package__).joinpath(f"{name}.lark").read_text("utf-8")


def parse(text: str, start: str) -> Node:
    """The tree of some text, by one rule of data_step.lark."""
    if len(text) > MAX_STATEMENT:
        raise Stop(f"the statement is past the limit of {MAX_STATEMENT:,} characters. Split it.")
    budget.spend(budget.PARSE + budget.PARSED_CHARACTER * len(text))
    try:
        tree = _data_step_parser().parse(text, start)
    except UnexpectedCharacters as error:
        raise _not_understood(text, error.pos_in_stream or 0) from None
    except UnexpectedToken as error:
        raise _not_understood(text, len(text) if error.token.type == "$END" else error.token.start_pos or 0) from None
    level = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in subtrees(node)]
    if level:
        raise Stop(f"the expression is nested past the limit of {MAX_DEPTH} levels. Compute it in parts.")
    return tree


def _not_understood(text: str, at: int) -> Stop:
    if macro := re.search(r"%unknown\((\w+)\)", text):
        return Stop(f"&{macro[1]} gets its value from a step that did not run. Give it one with %LET.")
    if macro := re.match(r"[&%]\w+", text[at:]):
        return Stop(f"{macro[0]} has no value that we know. Give it one with %LET, or write it out.")
    place = f"at `{shortened(text[at:], 20)}`" if text[at:] else "at its end"
    return Stop(f"`{shortened(text)}` is not understood {place}. Look for a missing semicolon, or write it plainly.")


def subtrees(node: Node) -> Iterator[Node]:
    return (child for child in node.children if isinstance(child, Tree))


def parts(node: Node) -> list[Any]:
    """A node's children: tokens, nodes, and None for each optional part that is absent."""
    return node.children


def tokens(node: Node, kind: str) -> list[str]:
    return [str(child) for child in node.children if isinstance(child, Token) and child.type == kind]
