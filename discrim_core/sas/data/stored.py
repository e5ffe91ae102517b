"""What a SAS, SPSS or Stata file records of its variables beside their values: types, lengths and formats."""

import re
from pathlib import Path
from typing import Any

from .dataset import Variable
from .formats import Formats

_TRANSPORT = b"HEADER RECORD*******LIB"


def stored_variables(path: Path) -> dict[str, Variable]:
    """By heading. Empty unless this is a SAS file."""
    is_transport = path.is_file() and _starts_with(path, _TRANSPORT)
    if not is_transport and path.suffix.lower() != ".sas7bdat":
        return {}
    stored = _metadata(path, "read_xport" if is_transport else "read_sas7bdat")
    variables = {}
    for name, kind in stored.readstat_variable_types.items() if stored else ():
        width = stored.variable_storage_width[name]
        written = _format(stored.original_variable_types.get(name) or "")
        if kind == "string":
            variables[name] = Variable(name, width, written)
        else:  # a transport file's numbers need one more byte to keep their digits
            variables[name] = Variable(name, None, written, max(3, min(width + is_transport, 8)))
    return variables


def value_label_formats(path: Path, formats: Formats) -> dict[str, str]:
    """SAS imports an SPSS or Stata file's value labels as formats. This defines them, and gives each column's."""
    reader = {".sav": "read_sav", ".zsav": "read_sav", ".dta": "read_dta"}.get(path.suffix.lower())
    stored = _metadata(path, reader) if reader else None
    if not stored:
        return {}
    return {name: formats.of_value_labels(labels) for name, labels in stored.variable_value_labels.items() if labels}


def _starts_with(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(start)) == start


def _metadata(path: Path, reader: str) -> Any:
    import pyreadstat

    for encoding in (None, "ISO-8859-1"):  # the second takes any bytes
        try:
            return getattr(pyreadstat, reader)(str(path), metadataonly=True, encoding=encoding, output_format="dict")[1]
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
            continue
    return None  # our own reader has its ways with such a file, but they give no attributes


def _format(stored: str) -> str | None:
    """None for a format that is no other than the default."""
    written = stored.strip() if "." in stored else f"{stored.strip()}."
    return None if re.fullmatch(r"(\$|best12|best|f)?\.0?", written, re.IGNORECASE) else written
