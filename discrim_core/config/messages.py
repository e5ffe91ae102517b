"""pydantic's errors in plain words. What a key takes is read from its JSON Schema, so the two cannot drift apart."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from discrim_core.errors import printable, quoted, suggestion

Key = tuple[str | int, ...]
Schema = dict[str, Any]

MOST_SHOWN = 8
# What people bring from SAS and scikit-learn, where no spelling of ours is close.
_OUR_WORD = {
    "crossvalidate": "validate.folds",
    "cv": "validate.folds",
    "data": "train.path",
    "n_neighbors": "rule.k",
    "sep": "train.delimiter",
    "target": "train.class",
    "testdata": "test.path",
    "variables": "train.var",
}
_BOUNDS = {"exclusiveMinimum": "above", "minimum": "at least", "exclusiveMaximum": "below", "maximum": "at most"}
_KINDS = {"string": "text", "boolean": "true or false", "integer": "a whole number", "number": "a number"}


class Problem(NamedTuple):
    key: Key
    text: str


class BadKeys(ValueError):
    """Raised by a check that spans several keys, to say which of them are at fault."""

    def __init__(self, *found: Problem) -> None:
        super().__init__(" ".join(problem.text for problem in found))
        self.found = found


def dotted(key: Key) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{printable(part[:60])}" for part in key)
    return "".join(parts).removeprefix(".")


def shown(value: object) -> str:
    """A value for a message. Text is always quoted, which is how the loader finds and hides an expanded one."""
    if isinstance(value, Mapping | list | tuple):
        return ("a map" if isinstance(value, Mapping) else "a list") + ("" if value else " that is empty")
    if isinstance(value, str):
        return quoted([value])
    return "nothing" if value is None else repr(value)[:60]


def explain(error: ValidationError, model_class: type[BaseModel], prefix: str = "") -> str:
    """What is wrong and how to put it right, with each key written out from `prefix`."""
    return " ".join(problem.text for problem in problems(error, model_class, prefix))


def problems(
    error: ValidationError,
    model_class: type[BaseModel],
    prefix: str = "",
    sections: Mapping[Key, list[str]] | None = None,
) -> list[Problem]:
    """One problem for each key at fault, unknown keys first: a misspelt key is the cause of a missing one."""
    root = model_class.model_json_schema()
    start: Key = tuple(prefix.split(".")) if prefix else ()
    details = sorted(error.errors(include_url=False), key=lambda detail: detail["type"] != "extra_forbidden")
    found: dict[Key, str] = {}
    for detail in details[: 10 * MOST_SHOWN]:
        inner, schema = _follow(detail["loc"], root)
        key = start + inner
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, BadKeys):
            found.update(cause.found)
        elif detail["type"] == "extra_forbidden":
            found[key] = unknown_key(key, list(schema["properties"]), sections or {})
        elif detail["type"] == "missing":
            if not any(other[:-1] == key[:-1] and f"mean {key[-1]!r}?" in found[other] for other in found):
                found[key] = f"{dotted(key)} is missing. Add it: {_purpose(schema, root)}"
        elif cause is not None:
            sentence = str(cause) if str(cause).endswith((".", "?")) else f"{cause}."
            found[key] = f"{dotted(key)}: {sentence}" if key else sentence
        else:
            found.setdefault(key, _wrong_value(key, detail["input"], schema, root))
    # Each branch of a union objects. The one that got furthest is the one that the user meant.
    outer = {key[:length] for key in found for length in range(len(key))}
    return [Problem(key, text) for key, text in found.items() if key not in outer][:MOST_SHOWN]


def unknown_key(key: Key, choices: list[str], sections: Mapping[Key, list[str]]) -> str:
    """`sections` holds the keys of every section, to find one that is merely in the wrong place."""
    word = str(key[-1]).casefold()
    homes = [dotted((*section, word)) for section, keys in sections.items() if word in keys]
    if word in _OUR_WORD and homes:  # such as target, which is also scikit-learn's word for the class
        homes.insert(0, _OUR_WORD[word])
    if word in choices:
        cure = f"Did you mean {word!r}?"
    elif homes:
        cure = f"Did you mean {' or '.join(homes)}? Check its section and its indentation."
    elif word in _OUR_WORD:
        cure = f"Did you mean {_OUR_WORD[word]}?"
    elif re.search("[:=]", word):
        cure = "Write key: value, with a colon and a space."
    elif "." in word:
        cure = "Indent a key under its section: dots are for --set."
    else:
        cure = suggestion(word, choices)
    return f"{dotted(key)} is an unknown key. {cure}"


def _options(schema: Schema, root: Schema) -> Iterator[Schema]:
    if "$ref" in schema:
        yield root["$defs"][schema["$ref"].rpartition("/")[2]]
    elif "anyOf" in schema:
        for option in schema["anyOf"]:
            yield from _options(option, root)
    elif schema.get("type") != "null":
        yield schema


def _follow(location: Key, root: Schema) -> tuple[Key, Schema]:
    """The key that pydantic's location stands for, and its schema; for an unknown key, its section's schema."""
    key: Key = ()
    schema = root
    branch_named = False
    for part in location:
        options = list(_options(schema, root))
        if len(options) > 1 and isinstance(part, str) and not branch_named:
            branch_named = True  # pydantic names the union's branch, which is no key
            continue
        key = (*key, part)
        branch_named = False
        for option in options:
            if isinstance(part, int) and "items" in option:
                schema = option["items"]
            elif "properties" in option:
                schema = option["properties"].get(part, option)
            elif isinstance(part, str) and isinstance(option.get("additionalProperties"), dict):
                schema = option["additionalProperties"]
    return key, schema


def _words(option: Schema) -> list[Any]:
    return option.get("enum") or ([option["const"]] if "const" in option else [])


def _bound(value: float) -> str:
    return f"{int(value):,}" if value == int(value) else f"{value:,.15g}"


def allowed_values(schema: Schema, root: Schema) -> str:
    """What a key takes, in words."""
    options = list(_options(schema, root))
    words = [word for option in options for word in _words(option)]
    phrases = [repr(word) if isinstance(word, str) else str(word).lower() for word in words]
    for option in options:
        kind = option.get("type", "")
        if _words(option) or (kind == "boolean" and "yes" in words):
            continue
        if "properties" in option:
            phrases.append(f"a map with keys from {quoted(option['properties'])}")
        elif kind in _KINDS:
            bounds = " and ".join(
                f"{words} {_bound(option[name])}" for name, words in _BOUNDS.items() if name in option
            )
            phrases.append(f"{_KINDS[kind]} ({bounds})" if bounds else _KINDS[kind])
        else:
            phrases.append("a list" if kind == "array" else "a map")
    return " or ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def _purpose(schema: Schema, root: Schema) -> str:
    needed = [name for option in _options(schema, root) for name in option.get("required", [])]
    text = f"a section with {' and '.join(needed)}." if needed else schema.get("description", "it has no default.")
    return text[0].lower() + text[1:]


def _wrong_value(key: Key, value: object, schema: Schema, root: Schema) -> str:
    if value == "" or value == []:
        return f"{dotted(key)} is empty. Give it a value, or remove it."
    text = f"{dotted(key) or 'The config'} must be {allowed_values(schema, root)}; it is {shown(value)}."
    if not isinstance(value, str):
        return text
    words = [word for option in _options(schema, root) for word in _words(option) if isinstance(word, str)]
    close = [word for word in words if len(value) > 2 and word.startswith(value)]
    close = close or difflib.get_close_matches(value[:200], words, n=1)
    if close:
        return f"{text} Did you mean {close[0]!r}?"
    if re.fullmatch(r"\d+,\d+", value):
        return f"{text} Write a number with a decimal point, and no commas."
    return text
