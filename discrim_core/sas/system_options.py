"""The OPTIONS statement, as far as it changes what a step reads."""

import re

from .data.library import Library
from .language.options import options
from .language.statements import Statement
from .language.stop import Stop, shortened

# Those that we lack, each with the value that changes nothing.
_HARMLESS_SETTINGS = {"obs": "OBS=MAX", "firstobs": "FIRSTOBS=1", "_last_": "", "user": "USER=WORK"}


def set_system_options(statement: Statement, library: Library) -> None:
    for option in options(statement.rest):
        name = option.name.lower()
        year = option.value or ""
        library.obstacles.pop(name, None)
        if name == "yearcutoff" and re.fullmatch(r"[0-9]{4}", year) and int(year) >= 1582:
            library.formats.year_cutoff = int(year)
        elif name == "yearcutoff":
            library.obstacles[name] = Stop(f"{shortened(option)} is no year from 1582 on. Write one.", statement.line)
        elif name in _HARMLESS_SETTINGS and str(option).upper() != _HARMLESS_SETTINGS[name]:
            cause = f"we lack OPTIONS {shortened(option)}, which changes what each step reads. Remove it."
            library.obstacles[name] = Stop(cause, statement.line)
