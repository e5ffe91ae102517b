"""results.json: strict JSON, with null for what is undefined."""

import json
from typing import Any

from pydantic_core import from_json, to_json

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes, write_bytes

FORMAT = 1
NAME = "results.json"


def _encode(value: Any, indent: int | None = None) -> bytes:
    return to_json(value, indent=indent, inf_nan_mode="null", fallback=lambda array: array.tolist())


def plain(value: Any) -> Any:
    """The value as it would be read back: lists for arrays, and None for NaN."""
    return from_json(_encode(value))


def write_results(output: str, results: dict[str, Any]) -> None:
    compact = _encode(results)
    write_bytes(join(output, NAME), (compact if len(compact) > 1 << 20 else _encode(results, indent=1)) + b"\n")


def read_results(output: str) -> dict[str, Any]:
    path = output if output.endswith(NAME) else join(output, NAME)
    contents = read_bytes(path)
    if contents is None:
        raise InputError(f"{output} holds no {NAME}. Name the output.path of a finished run.")
    try:
        results = json.loads(contents)
        newer = results["format"] > FORMAT
        ours = newer or (
            {"groups", "variables", "warnings"} <= results.keys() and "discrim" in results["run"]["versions"]
        )
    except (ValueError, LookupError, TypeError, RecursionError):
        ours = False
    if not ours:
        raise InputError(f"{path} is damaged, or is not discrim's. Run the job again.")
    if newer:
        raise InputError(f"{path} is in format {results['format']}, from a newer discrim. Upgrade to read it.")
    return results
