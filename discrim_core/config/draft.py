"""A config as it was written, with overrides laid over it, and the place that each key came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from discrim_core.errors import InputError

from .messages import Key, Problem, dotted
from .schema import keys_of

ARGUMENTS = ("cluster", "arguments")
# The maps whose keys the user chooses.
_OPEN_MAPS = [("train", "derive"), ("rule", "priors"), ("rule", "costs"), ("experiment", "grid"), ARGUMENTS]


@dataclass(frozen=True)
class Origin:
    """Where a key, and all below it, came from."""

    label: str  # for messages
    folder: str  # where its relative paths start
    lines: dict[Key, int] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """A missing key takes its section's line. A section that only an override made has none."""
        for length in range(len(key), -1, -1):
            if key[:length] in self.lines:
                return f"{self.label}, line {self.lines[key[:length]]}"
        return self.label


@dataclass(frozen=True)
class Draft:
    """The config before the environment is read. Never changed in place."""

    name: str
    tree: dict[str, Any]
    origins: tuple[tuple[Key, Origin], ...]  # later ones lie over earlier ones

    def origin(self, key: Key) -> Origin:
        return next(origin for start, origin in reversed(self.origins) if key[: len(start)] == start)

    def error(self, *found: Problem) -> InputError:
        return InputError("\n".join(f"{self.origin(key).place(key)}: {text}" for key, text in found))

    def overlaid(self, key: Key, value: Any, origin: Origin) -> "Draft":
        """With this value at the key. None resets the key."""
        tree = _laid(self.tree, 0, key, value, origin)
        return replace(self, tree=tree, origins=(*self.origins, (key, origin)))


def _laid(node: Any, depth: int, key: Key, value: Any, origin: Origin) -> Any:
    """A copy of the node at `key[:depth]`, with the value in its place below it."""
    if depth == len(key):
        return value
    section = key[:depth]
    part = key[depth]
    if isinstance(node, list):
        raise InputError(f"{origin.label}: {dotted(section)} is a list. Set it whole, as [a, b].")
    inner = dict(node) if isinstance(node, dict) else {}
    below = _laid(inner.get(part), depth + 1, key, value, origin)

    # A misspelt key is left in, to be refused with the others.
    is_known = part in keys_of(section) or section[:2] in _OPEN_MAPS
    if below is not None or not is_known:
        return inner | {part: below}
    inner.pop(part, None)
    return inner if isinstance(node, dict) else node  # a reset makes no section


def map_scalars(node: Any, key: Key, change: Callable[[Any, Key], Any]) -> Any:
    """A copy of the tree in which each scalar is changed, given its key."""
    if isinstance(node, dict):
        return {part: map_scalars(item, (*key, part), change) for part, item in node.items()}
    if isinstance(node, list):
        return [map_scalars(item, (*key, index), change) for index, item in enumerate(node)]
    return change(node, key)
