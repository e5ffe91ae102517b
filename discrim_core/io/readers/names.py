"""The names of columns, in every format alike: without outer spaces, and each one different."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_COPY = re.compile(r"(.*) \(column \d+\)", re.DOTALL)


def tidy(name: str) -> str:
    """As a user would type it: without what cannot be seen at its ends, and with its accents composed."""
    if name.isascii():
        return name.strip()
    return unicodedata.normalize("NFC", name).strip().strip("\ufeff\u200b").strip()


def told_apart(names: Sequence[str]) -> list[str]:
    """Each column whose name is repeated gets its number too, as in `flag (column 2)`."""
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} (column {number})" for number, name in enumerate(names, 1)]


def copies(names: Sequence[str]) -> dict[str, list[str]]:
    """For each name that was repeated, the names that `told_apart` gave."""
    found: dict[str, list[str]] = {}
    for name in names:
        if name.endswith(")") and (copy := _COPY.fullmatch(name)):
            found.setdefault(copy[1], []).append(name)
    return {name: apart for name, apart in found.items() if len(apart) > 1}
