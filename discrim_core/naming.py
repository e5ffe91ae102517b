"""Names that must differ in more than letter case, as those of folders, SQL's columns and SAS's variables do."""


def claim_name(name: str, taken: set[str], stem: str) -> str:
    """The name, or else the stem with the first free number from 2. It is added to `taken`, which is casefolded."""
    number = 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}{number}"
    taken.add(name.casefold())
    return name
