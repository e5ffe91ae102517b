"""Records as the plain values of JSON, and back.

A field is a key of the same name. One whose default is None is left out while it is None; any other is always written.
Lists of figures are shared between the two forms, never copied, since they may fill gigabytes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

R = TypeVar("R")

Figure = float | None  # None where it is undefined
Vector = list[Figure]
Matrix = Sequence[Vector]
CountMatrix = Sequence[list[int]]

# In a field's metadata: its record's keys stand among those of its owner, where the key that this names is present.
INLINE = "inline"

_SCALARS = (str, int, float, NoneType)


@dataclass(frozen=True)
class _Key:
    """How one field of a record is stored."""

    attribute: str
    name: str  # `class_` is stored as `class`
    optional: bool  # left out while it is None
    required: bool  # a file without it is damaged
    inline_marker: str | None
    read: Callable[[Any], Any]


def as_dict(record: Any) -> dict[str, Any]:
    """The record as JSON would give it back."""
    plain: dict[str, Any] = {}
    kind: type = type(record)
    for key in _keys(kind):
        value = getattr(record, key.attribute)
        if value is None and key.optional:
            continue
        if key.inline_marker:
            plain = as_dict(value) | plain
        else:
            plain[key.name] = _plain(value)
    return plain


def _plain(value: Any) -> Any:
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, list):
        first = value[0] if value else None
        first = first[0] if isinstance(first, list) and first else first
        return [_plain(item) for item in value] if hasattr(first, "__dataclass_fields__") else value
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        return as_dict(value)
    return list(value)  # a matrix that was still an array


def from_dict(kind: type[R], plain: Mapping[str, Any]) -> R:
    """Read a record. Unknown keys are ignored, and a key that an earlier release did not write is None.

    Raises KeyError where a key that every release writes is absent.
    """
    values = {}
    for key in _keys(kind):  # type: ignore[arg-type]
        if key.inline_marker:
            values[key.attribute] = key.read(plain) if key.inline_marker in plain else None
        elif plain.get(key.name) is not None:
            values[key.attribute] = key.read(plain[key.name])
        elif key.required:
            raise KeyError(key.name)
        else:
            values[key.attribute] = None
    return kind(**values)


@cache
def _keys(kind: type) -> list[_Key]:
    hints = get_type_hints(kind)
    return [
        _Key(
            attribute=field.name,
            name=field.name.removesuffix("_"),
            optional=field.default is None,
            required=field.default is MISSING and NoneType not in get_args(hints[field.name]),
            inline_marker=field.metadata.get(INLINE),
            read=_reader(hints[field.name]),
        )
        for field in fields(kind)
    ]


def _unchanged(value: Any) -> Any:
    return value


def _reader(hint: Any) -> Callable[[Any], Any]:
    """What turns a plain value into one of this type: a record, or a list or map of records."""
    if isinstance(hint, type) and is_dataclass(hint):
        return partial(from_dict, hint)
    container = get_origin(hint)
    if container is UnionType:
        return _reader(get_args(hint)[0])
    if container not in (list, dict):
        return _unchanged
    read = _reader(get_args(hint)[-1])
    if read is _unchanged:
        return _unchanged
    if container is list:
        return lambda items: [read(item) for item in items]
    return lambda items: {name: read(item) for name, item in items.items()}
