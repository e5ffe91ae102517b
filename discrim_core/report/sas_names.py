"""The names that SAS makes of users' text."""

import re
from collections.abc import Iterable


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
        name = stem
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
