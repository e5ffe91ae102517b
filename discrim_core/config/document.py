"""YAML text or a Python mapping, as a tree of dicts, lists and scalars whose size is known to be within the limits.

YAML's own guesses at types would turn the label `No` into false and `01` into 1. So only null is resolved here.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from discrim_core import limits
from discrim_core.errors import InputError, quoted

from .messages import Key, dotted

_NULLS = {"", "~", "null", "Null", "NULL"}
_CORE_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq", "merge")}
# The braces of ${NAME} would end a map in {path: ${OUT}}, so private-use characters stand in while YAML is parsed.
_REFERENCE = re.compile(r"\$\{([^{}\s]*)\}")
_DISGUISED = re.compile("\\$\ue000([^\ue000\ue001]*)\ue001")
BACKSLASH_CURE = "Between double quotes a backslash starts an escape: write the path with /, or in single quotes."


class Plain(str):
    """A scalar typed without quotes, which may stand for a number or a switch."""


class _Budget:
    def __init__(self, name: str) -> None:
        self.name = name
        self.nodes = 0
        self.characters = 0

    def spend(self, depth: int, value: object) -> None:
        self.nodes += 1
        self.characters += len(value) if isinstance(value, str) else 0
        for used, limit, unit in (
            (depth, limits.CONFIG_DEPTH, "levels of nesting"),
            (self.nodes, limits.CONFIG_NODES, "keys and values"),
            (self.characters, limits.CONFIG_BYTES, "characters"),
        ):
            if used > limit:
                raise InputError(f"{self.name} is past the limit of {limit:,} {unit}, with any aliases written out.")


def from_python(value: Any, name: str, key: Key = ()) -> Any:
    """A copy of a Python value, in the types that YAML gives."""
    budget = _Budget(name)

    def copy(value: Any, key: Key) -> Any:
        budget.spend(len(key), value)
        if isinstance(value, os.PathLike):
            return os.fsdecode(value)
        if hasattr(value, "tolist"):  # NumPy's scalars and arrays, and pandas's columns
            value = value.tolist()
        if isinstance(value, Mapping):
            copied = {str(part): copy(item, (*key, str(part))) for part, item in value.items()}
            if len(copied) < len(value):
                raise InputError(f"{name}: {dotted(key)} has a key twice, among {quoted(value)}. Remove one.")
            return copied
        if isinstance(value, Sequence) and not isinstance(value, str | bytes):
            return [copy(item, (*key, index)) for index, item in enumerate(value)]
        if value is None or isinstance(value, str | int | float) or key[:2] == ("cluster", "arguments"):
            return value
        raise InputError(f"{name}: {dotted(key)} is a {type(value).__name__}. Give text, a number, a list or a dict.")

    return copy(value, key)


def from_yaml(text: str, name: str, key: Key = ()) -> tuple[Any, dict[Key, int]]:
    """The value that the text holds, and the line of each key in it."""
    parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _Builder(name, yaml.parse(_REFERENCE.sub("$\ue000\\1\ue001", text), parser)).document(key)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, name)) from None
    except (yaml.YAMLError, UnicodeError):
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        raise InputError(f"{name}, line {line} has a character that YAML does not allow. Type it again.") from None


def _syntax_message(error: yaml.MarkedYAMLError, text: str, name: str) -> str:
    # The line itself is never shown: it may hold a secret.
    lines = text.split("\n")
    last = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    first = min(error.context_mark.line, last) if error.context_mark else last
    context = error.context or ""
    if "nesting" in (error.problem or ""):
        cure = f"The limit is {limits.CONFIG_DEPTH} levels."
    elif "quoted scalar" in context and re.search("escape|hexdecimal|hexadecimal", error.problem or ""):
        cure = BACKSLASH_CURE
    elif re.match(r"[ -]*\t", lines[last]):
        cure = "YAML does not allow a tab here: indent with spaces."
    elif "\xa0" in "".join(lines[max(first - 1, 0) : last + 1]):
        cure = "There are no-break spaces on or before this line: type ordinary ones."
    elif lines[last].startswith("```"):
        cure = "Remove the lines of backticks."
    elif "quoted scalar" in context or "flow" in context:
        cure = f"Check the quotes, brackets and commas from line {first + 1} on."
    else:
        last = first if "simple key" in context else last
        cure = "Check the indentation and the space after each colon, and put quotes round a value with : * % or @."
    return f"{name}, line {last + 1} is not valid YAML: {error.problem}. {cure}"


class _Builder:
    """Builds the tree from the parser's events. An alias replays its anchor's events, and so pays for all of them."""

    def __init__(self, name: str, events: Iterator[Any]) -> None:
        self.name = name
        self.events = events
        self.budget = _Budget(name)
        self.seen: list[Any] = []
        self.replay: list[Any] = []
        self.anchors: dict[str, slice] = {}
        self.lines: dict[Key, int] = {}

    def document(self, key: Key) -> tuple[Any, dict[Key, int]]:
        values = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                if (value := self.value(self.take(), key, 0)) is not None:
                    values.append(value)
                if len(values) > 1:
                    raise self.error(event, "a second document starts here. Keep one config to a file")
        return (values[0] if values else None), self.lines

    def error(self, event: Any, text: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {text}.")

    def take(self) -> Any:
        event = self.replay.pop() if self.replay else next(self.events)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, "this alias follows no whole anchor. Put quotes round text that starts with *")
            self.replay = self.seen[self.anchors[event.anchor or ""]][::-1]
            event = self.replay.pop()
        self.seen.append(event)
        return event

    def items(self) -> Iterator[Any]:
        while not isinstance(event := self.take(), yaml.CollectionEndEvent):
            yield event

    def value(self, event: Any, key: Key, depth: int, is_key: bool = False) -> Any:
        self.budget.spend(depth, getattr(event, "value", None))
        if event.tag is not None and event.tag not in _CORE_TAGS:
            raise self.error(
                event, "YAML tags are not read. Remove the tag, or put quotes round text that starts with !"
            )
        start = len(self.seen) - 1
        anchor = event.anchor
        event.anchor = None  # a replay must not define it again
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self.mapping(key, depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            for index, item in enumerate(self.items()):
                self.lines[(*key, index)] = item.start_mark.line + 1
                value.append(self.value(item, (*key, index), depth + 1))
        else:
            value = _DISGUISED.sub(r"${\1}", event.value)
            if not event.style and not (event.tag or "").endswith(":str"):
                # In a list of columns or of missing spellings, NULL is a word like any other.
                in_list_of_names = key[:1] in (("train",), ("test",)) and isinstance(key[-1], int)
                is_word = is_key or (in_list_of_names and value != "")
                value = None if value in _NULLS and not is_word else Plain(value)
        if anchor:
            self.anchors[anchor] = slice(start, len(self.seen))
        return value

    def mapping(self, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[Key, int] = {}
        for event in self.items():
            part = self.value(event, key, depth, is_key=True)
            if not isinstance(part, str):
                raise self.error(event, "a key must be a word, not a list or a map")
            if part == "<<" and isinstance(part, Plain):
                sources = self.value(self.take(), key, depth)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self.error(event, "<< merges maps. Give it an alias of one, or a list of such aliases")
                    merged.update({name: source[name] for name in source if name not in merged})
                continue
            if "\xa0" in part[:1]:
                raise self.error(event, "it is indented with no-break spaces. Type ordinary ones")
            inner = (*key, str(part))
            if part in own:
                raise self.error(event, f"{dotted(inner)} is repeated from line {lines[inner]}. Remove one of the two")
            lines[inner] = event.start_mark.line + 1
            own[str(part)] = self.value(self.take(), inner, depth)
        self.lines.update(lines)
        return merged | own
