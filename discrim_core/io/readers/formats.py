"""Tell a file's format, by its first bytes and by the ending of its name."""

import re
import zipfile

from discrim_core.errors import InputError
from discrim_core.io.paths import split_archive

from .failures import no_rows, reading
from .opening import is_web, open_file, open_from_top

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
}
_OPENINGS = {
    "parquet": rb"PAR1\x15",
    "zip": rb"PK\x03\x04",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"(?s)\$FL[23]@\(#\)|.{0,200}SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "arff": rb"(?i)(\xef\xbb\xbf)?(%[^\n]*\n|\s)*@relation\s",
    "jsonl": rb'(\xef\xbb\xbf)?\s*\{\s*"',
}
_FOREIGN = {
    rb"\*\*COMPRESSED\*\*": "a PROC CPORT file. Save the data set as SAS7BDAT, or with the XPORT engine",
    rb"\x89HDF": "an HDF5 or NetCDF file. Save it as Zarr, Parquet or CSV",
    rb"\x93NUMPY": "a NumPy file. Save it as Zarr, Parquet or CSV",
    rb"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file itself",
    rb'(\xef\xbb\xbf)?\s*\[\s*\{\s*"': "a JSON array. Save it as JSON Lines, with one object on each line",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table|\?xml)": (
        "a web page or XML, not a table. Give the address of the file itself, or save it as CSV or xlsx"
    ),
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
    with reading(path), open_from_top(path) as file:
        start = file.read(4096)
    if not start:
        raise no_rows(path)
    for opening, description in _FOREIGN.items():
        if re.match(opening, start):
            raise InputError(f"{path} is {description}.")
    shown = next((form for form, opening in _OPENINGS.items() if re.match(opening, start)), None)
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
    return "zip"
