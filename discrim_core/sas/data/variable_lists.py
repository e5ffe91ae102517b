"""Lists of variables: x1-x9, a--b, a-numeric-b, x:, _NUMERIC_ and the like."""

from collections.abc import Mapping, Sequence

from discrim_core import limits
from discrim_core.errors import quoted

from ..language import budget
from ..language.grammar import Node, parse, parts
from ..language.options import numbered_range, unquoted
from ..language.stop import Stop
from .dataset import DataSet, Variable

_KINDS = {"all": (False, True), "": (False, True), "numeric": (False,), "character": (True,), "char": (True,)}


def listed(text: str, known: Sequence[Variable], arrays: Mapping[str, Sequence[str]] | None = None) -> list[str]:
    """The names in a list. Those that it spells out, or numbers, need not be known."""
    names: list[str] = []
    for item in parts(parse(text, "variables")):
        names += item_names(item, known, arrays)
        check_count(len(names))
    return names


def check_count(n_names: int) -> None:
    if n_names > limits.COLUMNS:
        raise Stop(f"the list is past the limit of {limits.COLUMNS:,} variables.")


def item_names(item: Node, known: Sequence[Variable], arrays: Mapping[str, Sequence[str]] | None = None) -> list[str]:
    first, *others = map(unquoted, parts(item))
    if item.data == "numbered":
        names = numbered_range(first, others[1])
        if names is None:
            raise Stop(f"{first}-{others[1]} is no numbered range. For the variables between them, write --.")
        if len(names) > limits.VARIABLES:
            raise Stop(f"{first}-{others[1]} is past the limit of {limits.VARIABLES:,} variables.")
        return names
    if item.data != "one" or first.startswith("_"):
        budget.spend(2 * len(known))
    if item.data == "positional":
        through, last = others
        empty = DataSet("the data set", known, [])
        between = known[empty.place(first) : empty.place(last) + 1]
        if not between:
            raise Stop(f"{last} comes before {first} in the data set. Write {last}--{first}.")
        return _of_kind(between, through.strip("- "))
    if item.data == "prefix":
        return [variable.name for variable in known if variable.name.casefold().startswith(first.casefold())]
    if item.data == "elements":
        if first.casefold() not in (arrays or {}):
            raise Stop(f"{quoted([first])} is no array. Declare it first.")
        return list((arrays or {})[first.casefold()])
    if first.lower() in ("_all_", "_numeric_", "_character_", "_char_"):
        return _of_kind(known, first.strip("_"))
    return [first]


def _of_kind(variables: Sequence[Variable], kind: str) -> list[str]:
    return [variable.name for variable in variables if variable.is_text in _KINDS[kind.lower()]]


def declared(text: str, known: Sequence[Variable]) -> list[tuple[list[str], str | None]]:
    """The lists of a LENGTH, FORMAT, INFORMAT or RETAIN statement, each with what follows it."""
    found: list[tuple[list[str], str | None]] = []
    names: list[str] = []
    n_earlier = 0
    for item in parts(parse(text, "declarations")):
        if item.data == "given":
            found.append((names, "".join(parts(item))))
            n_earlier += len(names)
            names = []
        else:
            names += item_names(item, known)
            check_count(n_earlier + len(names))
    return [*found, (names, None)] if names else found
