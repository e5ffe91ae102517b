"""The names that SAS makes of users' text."""

import re
from collections.abc import Iterable

from discrim_core.naming import claim_name


def sas_name(text: str) -> str:
    """The name that SAS makes of a column's heading, or of a group's label."""
    name = re.sub(r"\W", "_", text.strip())
    return (f"_{name}" if name[:1].isdigit() else name)[:32]


def group_names(groups: Iterable[str], other_names: Iterable[str] = ()) -> list[str]:
    """A variable's name for each group. One that is taken gets a number, as in SAS."""
    taken = {name.casefold() for name in other_names}
    names = []
    for group in groups:
        stem = sas_name(group.replace("-", "N", 1) if group.startswith("-") else group)
        names.append(claim_name(stem, taken, stem))
    return names
