"""${NAME} in a config's values."""

import os
import re
from typing import Any

from .messages import Key

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?", re.ASCII)
_SHORTEST_RECOGNISED = 4  # a shorter value would match by chance


def expanded(text: str) -> str:
    """Raises ValueError, with the cure, for a reference that cannot be read."""
    return _REFERENCE.sub(_value_of, str(text))


def _value_of(reference: re.Match[str]) -> str:
    if reference[0] == "$${":
        return "${"
    if reference[1] is None:
        raise ValueError("has a ${ that starts no ${NAME}. Write $${ for those two characters.")
    if reference[1] not in os.environ:
        raise ValueError(f"reads {reference[0]}, which is not set. Set it in the environment.")
    return os.environ[reference[1]]


def variables_in(text: str) -> set[str]:
    """The variables that the text refers to, and that are set."""
    return {name for name in _REFERENCE.findall(text) if name in os.environ}


def as_written(variables: set[str], value: Any, key: Key) -> Any:
    """Text that expands to the value. A path built from an expanded one gets its ${NAME} back, and is recorded so."""
    if not isinstance(value, str):
        return value
    references = {}
    for name in sorted(variables):
        if len(os.environ[name]) >= _SHORTEST_RECOGNISED:
            references[os.environ[name]] = f"${{{name}}}"
    longest_first = sorted(references, key=len, reverse=True)
    patterns = [r"\$\{", *(rf"(?<!\$){re.escape(text)}" for text in longest_first)]
    return re.sub("|".join(patterns), lambda found: references.get(found[0], "$${"), value)
