"""Types for scalars that no schema types: the config as results.json records it, and a cluster's arguments."""

import math
import re
from typing import Any

from discrim_core.errors import redact

from .document import Plain
from .draft import ARGUMENTS
from .messages import Key

_NUMBER = re.compile(r"[+-]?((0|[1-9]\d{0,30})(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_SWITCHES = {"true": True, "false": False}
_YAML_SWITCHES = _SWITCHES | {"yes": True, "on": True, "no": False, "off": False}
_BY_LABEL = [("rule", "priors"), ("rule", "costs")]  # numbers, under labels that may be spelt like any key
# The keys that take text, even where it looks like a number.
_TEXT_KEYS = {"path", "model", "update", "join", "table", "query", "sheet", "encoding", "missing", "derive", "where"}
_TEXT_KEYS |= {"class", "var", "drop", "categorical", "id", "freq", "weight", "by", "column", "columns", "include"}
_TEXT_KEYS |= {"bands"}


def recorded(value: Any, key: Key) -> Any:
    """One scalar of the config as it was written, with no secret."""
    if key[:2] == ARGUMENTS:
        return "***"
    if isinstance(value, Plain) and (key[:2] in _BY_LABEL or _TEXT_KEYS.isdisjoint(key)):
        value = _typed(value, _SWITCHES)
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        return redact(str(value))
    return value


def typed_argument(text: str) -> Any:
    return _typed(text, _YAML_SWITCHES)


def _typed(text: str, switches: dict[str, bool]) -> Any:
    """The number or switch that unquoted text plainly is. 007 and 01:30:00 stay text."""
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return switches.get(text.lower(), str(text))
