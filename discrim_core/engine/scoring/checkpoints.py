"""A task's result as a file, which lets a later run skip the task. Only the record types that a caller lists are made.

The file is a line of JSON, and then the bytes of the arrays that it refers to.
"""

import json
import sys
from collections.abc import Iterable
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


def dumps(record: object) -> bytes:
    """Of dataclasses, lists, dicts, arrays of numbers and plain values, nested in any way."""
    arrays: list[NDArray[Any]] = []
    description = json.dumps(_plain(record, arrays)).encode()
    return b"".join([description, b"\n", *(array.reshape(-1).view("u1").data for array in arrays)])


def types_beside(kinds: Iterable[type]) -> list[type]:
    """These types, and the dataclasses that their modules name: all that their fields can be declared to hold."""
    modules = {sys.modules[kind.__module__] for kind in kinds}
    named = [value for module in modules for value in vars(module).values()]
    return [value for value in named if isinstance(value, type) and is_dataclass(value)]


def loads(contents: bytes | None, types: Iterable[type]) -> Any:
    """None for a checkpoint that is absent, was cut short, or is of another make."""
    by_name = {kind.__name__: kind for kind in types}
    description, _, rest = (contents or b"").partition(b"\n")
    n_read = 0

    def next_numbers(dtype: str, count: int) -> NDArray[Any]:
        nonlocal n_read
        numbers = np.frombuffer(rest, dtype, count, n_read)
        n_read += numbers.nbytes
        return numbers

    def revive(stored: dict[str, Any]) -> Any:
        if "pairs" in stored:
            return dict(stored["pairs"])
        if "record" in stored:
            return by_name[stored["record"]](**stored["fields"])
        array = np.zeros(stored["shape"], stored["dtype"])
        places = next_numbers("<i8", stored["count"]) if stored["count"] < array.size else slice(None)
        array.reshape(-1)[places] = next_numbers(stored["dtype"], stored["count"])
        return array

    try:
        return json.loads(description, object_hook=revive)
    except (ValueError, LookupError, TypeError):
        return None


def _plain(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Each array's numbers are added to `arrays`, in the order in which they will be read."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        is_kept = value != 0
        if 2 * np.count_nonzero(is_kept) < value.size:  # as a table of 1,000 groups is
            places = np.flatnonzero(is_kept)
            arrays += [places.astype("<i8"), value.take(places)]
        else:
            arrays.append(np.ascontiguousarray(value))
        return {"shape": value.shape, "dtype": value.dtype.str, "count": arrays[-1].size}
    if is_dataclass(value):
        return {"record": type(value).__name__, "fields": _plain(vars(value), arrays)}
    if isinstance(value, dict):
        return {"pairs": [[key, _plain(item, arrays)] for key, item in value.items()]}
    return [_plain(item, arrays) for item in value]
