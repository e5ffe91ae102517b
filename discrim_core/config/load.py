"""From a file or a mapping, with overrides and the environment, to a checked `Config`."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pydantic import ValidationError

from discrim_core.errors import InputError, printable, redact

from .document import Plain, config_text, from_python, from_yaml
from .locations import absolute
from .messages import Key, Problem, dotted, problems, shown
from .schema import KEYS, SECTIONS, Config, keys_of

_PATHS = {("model",), ("train", "update"), *((section, "path") for section in ("train", "test", "output"))} | {
    ("cluster", "tls", name) for name in ("ca_file", "cert", "key")
}
_ARGUMENTS = ("cluster", "arguments")
# The maps whose keys the user chooses.
_OPEN_MAPS = [("train", "derive"), ("rule", "priors"), ("rule", "costs"), ("experiment", "grid"), _ARGUMENTS]
_NAMES = {"path", "model", "class", "var", "id", "freq", "weight", "by", "sheet", "missing", "column", "encoding"}
_NAMES |= {"columns", "derive", "where", "update", "include"}
_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?", re.ASCII)
_NUMBER = re.compile(r"[+-]?((0|[1-9]\d{0,30})(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_SWITCHES = {"true": True, "false": False}
_YAML_SWITCHES = _SWITCHES | {"yes": True, "on": True, "no": False, "off": False}


@dataclass(frozen=True)
class _Origin:
    """Where a key, and all below it, came from."""

    label: str  # for messages
    folder: str  # where its relative paths start
    lines: dict[Key, int] = field(default_factory=dict)


@dataclass(frozen=True)
class _Draft:
    """The config as written, before the environment is read. Never changed in place."""

    name: str
    tree: dict[str, Any]
    origins: tuple[tuple[Key, _Origin], ...]  # later ones lie over earlier ones

    def origin(self, key: Key) -> _Origin:
        return next(origin for start, origin in reversed(self.origins) if key[: len(start)] == start)

    def error(self, *found: Problem) -> InputError:
        messages = []
        for key, text in found:
            origin = self.origin(key)
            # A section that only an override made has no line; a missing key takes its section's.
            lines = [origin.lines[key[:length]] for length in range(len(key) + 1) if key[:length] in origin.lines]
            messages.append(f"{origin.label}, line {lines[-1]}: {text}" if lines else f"{origin.label}: {text}")
        return InputError("\n".join(messages))

    def overlaid(self, key: Key, value: Any, origin: _Origin) -> "_Draft":
        def lay(node: Any, depth: int) -> Any:
            if depth == len(key):
                return value
            if isinstance(node, list):
                raise InputError(f"{origin.label}: {dotted(key[:depth])} is a list. Set it whole, as [a, b].")
            inner = dict(node) if isinstance(node, dict) else {}
            if value is None and (key[depth] in keys_of(key[:depth]) or key[:depth] in _OPEN_MAPS):
                # A reset makes no section. A misspelt key is left in, to be refused with the others.
                if depth + 1 == len(key):
                    inner.pop(key[depth], None)
                elif (below := lay(inner.get(key[depth]), depth + 1)) is not None:
                    inner[key[depth]] = below
                return inner if inner or isinstance(node, dict) else node
            return inner | {key[depth]: lay(inner.get(key[depth]), depth + 1)}

        return replace(self, tree=lay(self.tree, 0), origins=(*self.origins, (key, origin)))


@dataclass(frozen=True)
class Loaded:
    config: Config = field(repr=False)  # every path in it is absolute, or a URL
    recorded: dict[str, Any]  # as the user wrote it, with no secret: for results.json
    name: str
    _draft: _Draft = field(repr=False, compare=False)

    def changed(self, changes: Mapping[str, Any]) -> "Loaded":
        """This config with dotted keys laid over it. None resets a key, and `${` in a value is only text."""
        draft, origin = self._draft, _Origin(self.name, os.getcwd())
        variables = {name for name in _REFERENCE.findall(repr(draft.tree)) if name in os.environ}
        for name, value in changes.items():
            key = _split(name)
            written = _map_scalars(from_python(value, self.name, key), key, partial(_as_written, variables))
            draft = draft.overlaid(key, written, origin)
        return _checked(draft)


def load_config(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Loaded:
    """Read and check a config. Each override is KEY=VALUE, as given to --set."""
    if isinstance(source, Mapping):
        tree, origin = from_python(source, "config"), _Origin("config", os.getcwd())
    elif isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fsdecode(source))
        name = printable(path)
        tree, lines = from_yaml(config_text(path), name)
        # A pipe, such as /dev/stdin, has no folder of its own.
        in_folder = os.path.isfile(path) and not path.startswith(("/dev/stdin", "/dev/fd/"))
        origin = _Origin(name, os.path.realpath(os.path.dirname(path) if in_folder else "."), lines)
        if not isinstance(tree, dict):
            fault = "is empty" if tree is None else "is not a YAML map of keys"
            raise InputError(f"{name} {fault}. A config needs the sections train (or model) and output.")
    else:
        raise InputError(f"A config is a path or a mapping, not a {type(source).__name__}.")
    draft = _Draft(origin.label, tree, (((), origin),))
    for override in overrides:
        key, value = _override(override)
        draft = draft.overlaid(key, value, _Origin(f"{draft.name}, --set", os.getcwd()))
    return _checked(draft)


def _split(name: str) -> Key:
    parts = name.strip().split(".", 2)
    # A label may hold a dot, as in rule.priors.1.5.
    return tuple(parts if parts[:2] == ["rule", "priors"] else name.strip().split(".", 5))


def _override(override: str) -> tuple[Key, Any]:
    name, equals, text = override.partition("=")
    key, text = _split(name), text.strip()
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


def _map_scalars(node: Any, key: Key, change: Callable[[Any, Key], Any]) -> Any:
    if isinstance(node, dict):
        return {part: _map_scalars(item, (*key, part), change) for part, item in node.items()}
    if isinstance(node, list):
        return [_map_scalars(item, (*key, index), change) for index, item in enumerate(node)]
    return change(node, key)


def _as_written(variables: set[str], value: Any, key: Key) -> Any:
    """Text that expands to the value. A path built from an expanded one gets its ${NAME} back, and is recorded so."""
    if not isinstance(value, str):
        return value
    # A short value would match by chance.
    written = {os.environ[name]: f"${{{name}}}" for name in sorted(variables) if len(os.environ[name]) >= 4}
    known = "".join(f"|(?<!\\$){re.escape(text)}" for text in sorted(written, key=len, reverse=True))
    return re.sub(r"\$\{" + known, lambda found: written.get(found[0], "$${"), value)


def _without_nulls(node: Any, key: Key = ()) -> Any:
    """Null stands for the default. An unknown key stays, to be refused."""
    if not isinstance(node, dict) or key not in SECTIONS:
        return node
    kept = (part for part in node if node[part] is not None or part not in keys_of(key))
    return {part: _without_nulls(node[part], (*key, part)) for part in kept}


def _typed(text: str, switches: dict[str, bool]) -> Any:
    """The number or switch that unquoted text plainly is. 007 and 01:30:00 stay text."""
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return switches.get(text.lower(), str(text))


def _recorded(value: Any, key: Key) -> Any:
    if key[:2] == _ARGUMENTS:
        return "***"
    if isinstance(value, Plain) and (key[:2] in (("rule", "priors"), ("rule", "costs")) or _NAMES.isdisjoint(key)):
        value = _typed(value, _SWITCHES)
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        return redact(str(value))
    return value


def _checked(draft: _Draft) -> Loaded:
    written = _without_nulls(draft.tree)
    hidden: dict[str, str] = {}  # how a message would show an expanded value, and what it shows in its place

    def resolve(value: Any, key: Key) -> Any:
        if key in _PATHS and type(value) in (int, float):
            value = str(value)
        if not isinstance(value, str):
            return value
        try:
            text = _REFERENCE.sub(_environment, str(value))
            if text != value:
                hidden.update({shown(form): shown(value) for form in (text, text.strip().lower())})
            if key in _PATHS:
                return absolute(text, draft.origin(key).folder)
        except ValueError as error:
            raise draft.error(Problem(key, f"{dotted(key)} {error}")) from None
        # No schema gives a cluster's arguments their types.
        return _typed(text, _YAML_SWITCHES) if key[:2] == _ARGUMENTS and isinstance(value, Plain) else text

    try:
        config = Config.model_validate(_map_scalars(written, (), resolve))
    except ValidationError as error:
        found = problems(error, Config, sections=KEYS)
    else:
        return Loaded(config, _map_scalars(written, (), _recorded), draft.name, draft)
    for expanded, as_written in hidden.items():
        found = [Problem(key, text.replace(expanded, as_written)) for key, text in found]
    raise draft.error(*found)


def _environment(reference: re.Match[str]) -> str:
    if reference[0] == "$${":
        return "${"
    if reference[1] is None:
        raise ValueError("has a ${ that starts no ${NAME}. Write $${ for those two characters.")
    if reference[1] not in os.environ:
        raise ValueError(f"reads {reference[0]}, which is not set. Set it in the environment.")
    return os.environ[reference[1]]
