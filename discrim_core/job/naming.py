"""Naming many columns at once: by a pattern such as `x_*`, or by a range such as `nm400..nm700`."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from fnmatch import translate

from discrim_core.errors import InputError, quoted, suggestion
from discrim_core.io.readers.table import Source


def named_columns(
    source: Source, names: Sequence[str] | None, key: str, taken: Collection[str] = ()
) -> tuple[str, ...]:
    """The columns that a config's key names, in its order. Patterns and ranges pass over those that are `taken`."""
    columns: list[str] = []
    spelt_out: Counter[str] = Counter()
    for name in names or ():
        if is_spelt_out(source, name):
            columns.append(source.require(name, key))
            spelt_out[columns[-1]] += 1
            continue
        matches = _in_range(source, name, key) or _matching(source, name)
        free = [column for column in matches if column not in taken]
        if not matches:
            raise InputError(f"{key}: {name!r} matches no column of {source.name}, which has {quoted(source.columns)}.")
        if not free:
            raise InputError(
                f"{key}: {name!r} matches only {quoted(matches)} in {source.name}, which the config drops or gives "
                "another role. Change it, or remove it."
            )
        columns += free
    for column, times in spelt_out.items():
        if times > 1:
            raise InputError(f"{key} names the column {column!r} of {source.name} twice. Remove one.")
    return tuple(dict.fromkeys(columns))


def is_spelt_out(source: Source, name: str) -> bool:
    """A column that bears the very name wins over any pattern."""
    return source.find(name) is not None or not is_pattern(name)


def is_pattern(name: str) -> bool:
    """Or a range."""
    return re.search(r"[*?]|.\.\..", name) is not None


def _in_range(source: Source, name: str, key: str) -> list[str]:
    """In the file's order. The names at its ends may hold dots themselves."""
    splits = [(name[: dots.start()], name[dots.start() + 2 :]) for dots in re.finditer(r"(?=\.\.)", name)]
    order = list(source.columns)
    for ends in splits:
        first, last = map(source.find, ends)
        if first and last and order.index(first) > order.index(last):
            raise InputError(f"{key}: in {source.name}, {first!r} comes after {last!r}. Write {last}..{first}.")
        if first and last:
            return order[order.index(first) : order.index(last) + 1]
    if splits and not re.search(r"[*?]", name):
        absent = next(end for end in splits[0] if not source.find(end))
        hint = suggestion(absent, source.columns)
        raise InputError(f"{source.name} has no column {absent!r}, an end of the range {name!r} ({key}). {hint}")
    return []


def _matching(source: Source, pattern: str) -> list[str]:
    """In its own letter case, else in any. Brackets are common in names, so here they stand for themselves."""
    expression = translate(pattern.replace("[", "[[]"))
    exact = list(filter(re.compile(expression).match, source.columns))
    return exact or list(filter(re.compile(expression, re.IGNORECASE).match, source.columns))
