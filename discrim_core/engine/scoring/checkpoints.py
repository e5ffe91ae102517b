"""A task's result as JSON, which lets a later run skip the task. Only the record types that a caller lists are made."""

import base64
import json
import sys
from collections.abc import Iterable
from dataclasses import is_dataclass
from typing import Any

import numpy as np


def dumps(record: object) -> bytes:
    """Of dataclasses, lists, dicts, arrays of numbers and plain values, nested in any way."""
    return json.dumps(_plain(record)).encode()


def types_beside(kinds: Iterable[type]) -> list[type]:
    """These types, and the dataclasses that their modules name: all that their fields can be declared to hold."""
    modules = {sys.modules[kind.__module__] for kind in kinds}
    named = [value for module in modules for value in vars(module).values()]
    return [value for value in named if isinstance(value, type) and is_dataclass(value)]


def loads(contents: bytes | None, types: Iterable[type]) -> Any:
    """None for a checkpoint that is absent, was cut short, or is of another make."""
    by_name = {kind.__name__: kind for kind in types}

    def revive(stored: dict[str, Any]) -> Any:
        if "pairs" in stored:
            return dict(stored["pairs"])
        if "record" in stored:
            return by_name[stored["record"]](**stored["fields"])
        array = np.zeros(stored["shape"], stored["dtype"])
        places = slice(None) if stored["places"] is None else _numbers(stored["places"], "<i8")
        array.flat[places] = _numbers(stored["values"], stored["dtype"])
        return array

    try:
        return json.loads(contents or b"", object_hook=revive)
    except (ValueError, KeyError, TypeError):
        return None


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        # A table of 1,000 groups is nearly all zeros.
        places = np.flatnonzero(value != 0) if 2 * np.count_nonzero(value != 0) < value.size else None
        return {
            "shape": value.shape,
            "dtype": value.dtype.str,
            "places": None if places is None else _text(places.astype("<i8").tobytes()),
            "values": _text((value if places is None else value.flat[places]).tobytes()),
        }
    if is_dataclass(value):
        return {"record": type(value).__name__, "fields": _plain(vars(value))}
    if isinstance(value, dict):
        return {"pairs": [[key, _plain(item)] for key, item in value.items()]}
    return [_plain(item) for item in value]


def _text(contents: bytes) -> str:
    return base64.b64encode(contents).decode()


def _numbers(text: str, dtype: str) -> Any:
    return np.frombuffer(base64.b64decode(text), dtype)
