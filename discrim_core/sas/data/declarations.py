"""The statements that describe a DATA step's variables: LENGTH, FORMAT, INFORMAT, ATTRIB, RETAIN and ARRAY."""

import re
from collections.abc import Callable, Iterator, Sequence

from discrim_core import limits

from ..language.grammar import parse, parts
from ..language.options import options, unquoted
from ..language.stop import Stop, shortened
from .dataset import Value, Variable
from .expressions import Compiler
from .informats import FormatName
from .variable_lists import declared, listed
from .vector import Array, DataVector, Slot

_ARRAY = re.compile(
    r"(?P<name>\w+)\s*(?:[(\[{](?P<size>[^)\]}]*)[)\]}])?\s*(?P<text>\$)?\s*(?P<length>[0-9]{1,5}\b\.?)?"
    r"(?P<elements>[^()]*)(?:\((?P<initial>.*)\))?",
    re.DOTALL,
)
_SIZE = re.compile(r"\s*(?:(-?[0-9]{1,9})\s*:)?\s*([0-9]{1,9})\s*")


def length(compiler: Compiler, text: str) -> None:
    vector = compiler.vector
    for names, given in declared(text, vector.variables):
        found = re.fullmatch(r"(\$?)([0-9]{1,5})\.?", given or "")
        if not found:
            raise Stop(f"LENGTH {shortened(text)} needs a length after each list, such as $20 or 8.")
        for name in names:
            slot = vector.typed(name, int(found[2]) if found[1] else None)
            if not (found[1] or slot.is_text):
                vector.shorten(slot, int(found[2]))


def _described(vector: DataVector, text: str) -> Iterator[tuple[Slot, str | None]]:
    """A format or informat that comes first settles a variable's type, and the length of text."""
    for names, given in declared(text, vector.variables):
        spelling = FormatName.of(given) if given else None
        for name in names:
            if spelling:
                vector.typed(name, (spelling.width or 8) if spelling.is_text else None)
            yield vector.mention(name), given


def format_(compiler: Compiler, text: str) -> None:
    for slot, given in _described(compiler.vector, text):
        slot.format = given


def informat(compiler: Compiler, text: str) -> None:
    for slot, given in _described(compiler.vector, text):
        slot.informat = given


def label(compiler: Compiler, text: str) -> None:
    """A label changes nothing but its variable's place, where it is the first mention."""
    for option in options(text):
        if option.value is not None:
            compiler.vector.mention(unquoted(option.name))


def attributes(text: str) -> list[tuple[str, str]]:
    """ATTRIB as the statements that it stands for: the first word and the rest of each, with LENGTH first."""
    groups: list[tuple[list[str], dict[str, str]]] = []
    for option in options(re.sub(r"\$\s+", "$", text)):
        if option.value is None and (not groups or groups[-1][1]):
            groups.append(([], {}))
        if not groups:
            raise Stop("ATTRIB names no variable.")
        if option.value is None:
            groups[-1][0].append(option.name)
        else:
            groups[-1][1][option.name.lower()] = option.value
    found: list[tuple[str, str]] = []
    for names, given in groups:
        found += [(word, " ".join([*names, given[word]])) for word in ("length", "informat", "format") if word in given]
    return found


def attrib(compiler: Compiler, text: str) -> None:
    for word, rest in attributes(text):
        DECLARATIONS[word](compiler, rest)


def retain(compiler: Compiler, text: str) -> None:
    vector = compiler.vector
    if text.lower() in ("", "_all_"):
        raise Stop("we lack RETAIN with no list. Name the variables.")
    for names, given in declared(text, vector.variables):
        initial = _constants(compiler, given.strip("()")) if given else []
        _initialize(vector, names, initial if given and given.startswith("(") else initial * len(names))
        for name in names:
            vector.mention(name).is_retained = True


def _constants(compiler: Compiler, text: str) -> list[Value]:
    values: list[Value] = []
    times = 1
    for token in parts(parse(text, "constants")):
        if token.type == "REPEAT":
            times = int(token.rstrip("* "))
        else:
            values += [compiler.constant(token)] * min(times, limits.COLUMNS - len(values))
            times = 1
    return values


def _initialize(vector: DataVector, names: Sequence[str], values: list[Value]) -> None:
    for name, value in zip(names, values, strict=False):
        slot = vector.typed(name, max(len(value), 1) if isinstance(value, str) else None)
        if slot.is_text != isinstance(value, str):
            raise Stop(f"{name} and its first value are not both numbers, or both text.")
        vector.store(slot, value)
        slot.is_retained = True


def array(compiler: Compiler, text: str) -> None:
    vector = compiler.vector
    found = _ARRAY.fullmatch(text)
    size = _SIZE.fullmatch(found["size"] or "") if found else None
    if not found or (not size and (found["size"] or "*").strip() != "*"):
        raise Stop(f"ARRAY {shortened(text)} is not understood. We have arrays of one dimension, as in x{{3}} a b c.")
    first = int(size[1] or 1) if size else 1
    count = int(size[2]) - first + 1 if size else None
    elements = found["elements"].strip()
    is_temporary = elements.lower() == "_temporary_"
    names = _element_names(found["name"], "" if is_temporary else elements, count, vector.variables)
    if is_temporary:
        names = [f"_temporary_{len(vector.slots) + index}" for index in range(len(names))]
    was_text = any(slot and slot.is_text for slot in map(vector.find, names))
    text_length = int((found["length"] or "8").rstrip(".")) if found["text"] or was_text else None
    slots = [vector.typed(name, text_length) for name in names]
    for slot in slots if found["length"] and text_length is None else ():
        vector.shorten(slot, slot.n_bytes or int(found["length"].rstrip(".")))
    if len({slot.is_text for slot in slots}) > 1:
        raise Stop(f"the array {found['name']} mixes numbers and text. Make two of it.")
    for slot in slots if is_temporary else ():
        slot.is_automatic = True
        slot.is_retained = True
    if found["initial"]:
        _initialize(vector, names, _constants(compiler, found["initial"]))
    vector.arrays[found["name"].casefold()] = Array(slots, first)


def _element_names(name: str, elements: str, count: int | None, known: Sequence[Variable]) -> list[str]:
    names = listed(elements, known) if elements else [f"{name}{n + 1}" for n in range(min(count or 0, limits.COLUMNS))]
    if not names or count not in (None, len(names)):
        raise Stop(f"the array {name} has {len(names):,} variables, which is not its size. Write {name}{{*}}.")
    return names


DECLARATIONS: dict[str, Callable[[Compiler, str], None]] = {
    "length": length,
    "format": format_,
    "informat": informat,
    "label": label,
    "attrib": attrib,
    "retain": retain,
    "array": array,
}
