"""From a file or a mapping, with overrides and the environment, to a checked `Config`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pydantic import ValidationError

from discrim_core.errors import InputError, printable
from discrim_core.values import as_word

from .document import Plain, from_python, from_yaml
from .draft import ARGUMENTS, Draft, Origin, map_scalars
from .environment import as_written, expanded, variables_in
from .locations import absolute
from .messages import Key, Problem, dotted, problems, shown
from .recorded import recorded, typed_argument
from .schema import KEYS, SECTIONS, Config, keys_of
from .typed_text import config_text

_PATHS = {
    ("model",),
    ("train", "path"),
    ("train", "update"),
    ("train", "join"),
    ("test", "path"),
    ("test", "join"),
    ("output", "path"),
    ("output", "database", "path"),
    ("cluster", "tls", "ca_file"),
    ("cluster", "tls", "cert"),
    ("cluster", "tls", "key"),
}


@dataclass(frozen=True)
class Loaded:
    config: Config = field(repr=False)  # every path in it is absolute, or a URL
    recorded: dict[str, Any]  # as the user wrote it, with no secret: for results.json
    name: str
    _draft: Draft = field(repr=False, compare=False)

    def changed(self, changes: Mapping[str, Any]) -> "Loaded":
        """This config with dotted keys laid over it. None resets a key, and `${` in a value is only text."""
        draft = self._draft
        origin = Origin(self.name, os.getcwd())
        variables = variables_in(repr(draft.tree))
        for name, value in changes.items():
            key = _split(name)
            written = map_scalars(from_python(value, self.name, key), key, partial(as_written, variables))
            draft = draft.overlaid(key, written, origin)
        return _checked(draft)


def load_config(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Loaded:
    """Read and check a config. Each override is KEY=VALUE, as given to --set."""
    if isinstance(source, Mapping):
        tree = from_python(source, "config")
        origin = Origin("config", os.getcwd())
    elif isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fsdecode(source))
        name = printable(path)
        tree, lines = from_yaml(config_text(path), name)
        # A pipe, such as /dev/stdin, has no folder of its own.
        in_folder = os.path.isfile(path) and not path.startswith(("/dev/stdin", "/dev/fd/"))
        origin = Origin(name, os.path.realpath(os.path.dirname(path) if in_folder else "."), lines)
        if not isinstance(tree, dict):
            fault = "is empty" if tree is None else "is not a YAML map of keys"
            raise InputError(f"{name} {fault}. A config needs the sections train (or model) and output.")
    else:
        raise InputError(f"A config is a path or a mapping, not a {type(source).__name__}.")
    draft = Draft(origin.label, tree, (((), origin),))
    for override in overrides:
        key, value = _override(override)
        draft = draft.overlaid(key, value, Origin(f"{draft.name}, --set", os.getcwd()))
    return _checked(draft)


def _split(name: str) -> Key:
    name = name.strip()
    if name.startswith(("rule.priors.", "train.derive.")):  # a label or a column may hold a dot: rule.priors.1.5
        return tuple(name.split(".", 2))
    return tuple(name.split(".", 5))


def _override(override: str) -> tuple[Key, Any]:
    name, equals, text = override.partition("=")
    key = _split(name)
    text = text.strip()
    if not equals or not all(key):
        raise InputError(f"--set needs KEY=VALUE, such as rule.k=7; it has {shown(name)}.")
    if len(text) == 1 and text != "~":
        return key, Plain(text)  # a delimiter, such as | or #
    try:
        return key, from_yaml(text, f"--set {dotted(key)}", key)[0]
    except InputError:
        if text.startswith(("[", "{", "'", '"', "!", "&")):
            raise
        return key, text  # such as *.csv, whose quotes the shell has taken


def _without_nulls(node: Any, key: Key = ()) -> Any:
    """Null stands for the default. An unknown key stays, to be refused."""
    if not isinstance(node, dict) or key not in SECTIONS:
        return node
    kept = (part for part in node if node[part] is not None or part not in keys_of(key))
    return {part: _without_nulls(node[part], (*key, part)) for part in kept}


def _checked(draft: Draft) -> Loaded:
    written = _without_nulls(draft.tree)
    hidden: dict[str, str] = {}  # how a message would show an expanded value, and what it shows in its place

    def resolve(value: Any, key: Key) -> Any:
        if key in _PATHS and type(value) in (int, float):
            value = str(value)
        if not isinstance(value, str):
            return value
        try:
            text = expanded(value)
            if text != value:
                hidden[shown(text)] = shown(value)
                hidden[shown(as_word(text))] = shown(value)
            if key in _PATHS:
                return absolute(text, draft.origin(key).folder)
        except ValueError as error:
            raise draft.error(Problem(key, f"{dotted(key)} {error}")) from None
        if key[:2] == ARGUMENTS and isinstance(value, Plain):
            return typed_argument(text)
        return text

    try:
        config = Config.model_validate(map_scalars(written, (), resolve))
    except ValidationError as error:
        found = problems(error, Config, sections=KEYS)
    else:
        return Loaded(config, map_scalars(written, (), recorded), draft.name, draft)
    for secret, reference in hidden.items():
        found = [Problem(key, text.replace(secret, reference)) for key, text in found]
    raise draft.error(*found)
