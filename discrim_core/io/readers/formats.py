"""Tell a file's format, by its first bytes and by the ending of its name."""

import re
import zipfile

from discrim_core.errors import InputError
from discrim_core.io.paths import split_archive

from .failures import no_rows, reading
from .foreign import refuse_foreign, refuse_foreign_archive
from .opening import is_web, open_file, open_from_top
from .packed import unpacked

WORKBOOKS = ("xlsx", "xls", "ods")

_PACKED = r"(\.(gz|bz2|xz))?"
_ENDINGS = {
    "parquet": r"parquet|parq|pq",
    "text": rf"(csv|tsv|tab|txt|dat){_PACKED}",
    "xlsx": r"xls[xm]",
    "sas7bdat": r"sas7bdat",
    "xpt": r"xpt|xport|v8xpt",
    "xls": r"xlsb?",
    "ods": r"ods",
    "sav": r"z?sav|por",
    "dta": r"dta",
    "arff": rf"arff{_PACKED}",
    "jsonl": rf"(jsonl|ndjson){_PACKED}",
    "tiff": r"(geo)?tiff?",
}
_OPENINGS = {
    "parquet": rb"PAR1\x15",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "zip": rb"PK\x03\x04",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"(?s)\$FL[23]@\(#\)|.{0,200}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "arff": rb"(?i)(\xef\xbb\xbf)?(%[^\n]*\n|\s)*@relation\s",
    "jsonl": rb'(\xef\xbb\xbf)?\s*\{\s*"',
}


def named_format(path: str) -> str | None:
    """The format that a name's ending stands for. That of `june.csv.zip` is text."""
    name = split_archive(path)[0]
    if is_web(name):
        name = name.partition("?")[0]
    for form, ending in _ENDINGS.items():
        if re.search(rf"\.({ending})(\.zip)?$", name, re.IGNORECASE):
            return form
    return None


def format_of(path: str) -> str:
    """A file's first bytes tell more than its name does. "zip" is an archive that is no workbook."""
    with reading(path), open_from_top(path) as stored:
        file = unpacked(stored)
        start = file.read(4096)
    if not start:
        raise no_rows(path, has_header=False)
    refuse_foreign(path, start)
    shown = next((form for form, opening in _OPENINGS.items() if re.match(opening, start)), None)
    if file is not stored and shown not in (None, "arff", "jsonl"):
        raise InputError(f"{path} is a compressed {shown} file, and only text is read so. Unpack it.")
    if shown == "zip":
        return _zip_format(path)
    named = named_format(path) or "text"
    if shown is None and named in ("xls", "sav", "dta"):  # text files are given those endings too
        return "text"
    if shown is None and named == "text" and start.startswith(b"PAR1") and b"\0" in start:  # Parquet with no rows
        return "parquet"
    return shown or named


def _zip_format(path: str) -> str:
    what = "workbook" if named_format(path) in WORKBOOKS else "archive"
    with reading(path, what), open_file(path) as file, zipfile.ZipFile(file) as archive:
        names = archive.namelist()
    if any(name.endswith("workbook.xml") for name in names):
        return "xlsx"
    if "xl/workbook.bin" in names:
        return "xls"
    if "content.xml" in names and "mimetype" in names:
        return "ods"
    refuse_foreign_archive(path, names)
    return "zip"
