"""results.json: strict JSON, with null for what is undefined."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import from_json, to_json

from discrim_core.errors import InputError
from discrim_core.io.paths import filesystem, join, read_bytes, write_bytes

FORMAT = 1
NAME = "results.json"
INDENTED_BYTES = 1 << 20  # a smaller file is laid out for people to read
LONG_LIST = 100  # the items of a longer list are taken to be small, and are each encoded whole


def _encode(value: Any, indent: int | None = None) -> bytes:
    return to_json(value, indent=indent, inf_nan_mode="null", fallback=lambda array: array.tolist())


def plain(value: Any) -> Any:
    """A small value as it would be read back: lists for arrays, text for dates, and None for NaN."""
    return from_json(_encode(value))


def _pieces(value: Any) -> Iterator[bytes]:
    """The JSON in pieces, of about a matrix's row each, so that a large file is never held whole."""
    if isinstance(value, Mapping):
        yield b"{"
        for place, (key, inner) in enumerate(value.items()):
            yield (b"," if place else b"") + _encode(str(key)) + b":"
            yield from _pieces(inner)
        yield b"}"
    elif isinstance(value, list) and value and isinstance(value[0], list | Mapping):
        for place, item in enumerate(value):
            yield b"," if place else b"["
            yield from [_encode(item)] if len(value) > LONG_LIST else _pieces(item)
        yield b"]"
    else:
        yield _encode(value)


def exceeds(value: Any, n_bytes: int) -> bool:
    """Whether its JSON is longer than so many bytes. No more than those are encoded."""
    for piece in _pieces(value):
        n_bytes -= len(piece)
        if n_bytes < 0:
            return True
    return False


def write_results(output: str, results: Mapping[str, Any]) -> None:
    """`output` is a folder that is not yet published, so no reader can meet half a file."""
    if not exceeds(results, INDENTED_BYTES):
        write_bytes(join(output, NAME), _encode(results, indent=1) + b"\n")
        return
    system, path = filesystem(join(output, NAME))
    with system.open(path, "wb") as file:
        for piece in _pieces(results):
            file.write(piece)
        file.write(b"\n")


def read_results(output: str) -> dict[str, Any]:
    path = output if output.endswith(NAME) else join(output, NAME)
    contents = read_bytes(path)
    if contents is None:
        raise InputError(f"{output} holds no {NAME}. Name the output.path of a finished run.")
    try:
        results = json.loads(contents)
        newer = results["format"] > FORMAT
        ours = newer or _is_ours(results)
    except (ValueError, LookupError, TypeError, RecursionError):
        ours = False
    if not ours:
        raise InputError(f"{path} is damaged, or is not discrim's. Run the job again.")
    if newer:
        raise InputError(f"{path} is in format {results['format']}, from a newer discrim. Upgrade to read it.")
    return results


def _is_ours(results: dict[str, Any]) -> bool:
    return {"groups", "variables", "warnings"} <= results.keys() and "discrim" in results["run"]["versions"]
