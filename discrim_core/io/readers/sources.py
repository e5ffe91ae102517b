"""Open any input: tell its format, and hand it to that format's reader."""

import re
from typing import TYPE_CHECKING

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import join

from .columns import natural, no_rows
from .files import exists, identify, is_folder, is_hidden, listing, matches, open_file, reading, require_matches
from .table import Dialect, Source

if TYPE_CHECKING:
    from .staging import Stream

__all__ = ["identify", "matches", "open_source"]

_ENDINGS = {
    "parquet": r"\.(parquet|parq|pq)$",
    "text": r"\.(csv|tsv|tab|txt|dat)(\.(gz|bz2|xz))?$",
    "xlsx": r"\.xls[xm]$",
    "sas7bdat": r"\.sas7bdat$",
    "xpt": r"\.(xpt|xport|v8xpt)$",
}
_OPENINGS = {
    b"PAR1": "parquet",
    b"PK\x03\x04": "xlsx",
    b"HEADER RECORD*******LIB": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx, with no password",
    b"**COMPRESSED**": "a PROC CPORT file. Save the data set as SAS7BDAT, or with the XPORT engine",
    b"\x89HDF": "an HDF5 or NetCDF file. Save it as Zarr, Parquet or CSV",
    b"\x93NUMPY": "a NumPy file. Save it as Zarr, Parquet or CSV",
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file itself",
}


def open_source(path: str, dialect: Dialect = Dialect()) -> Source:  # noqa: B008 (it is frozen)
    """Read the header of a file, a store, a folder or a glob, on a disk or at a URL."""
    found = require_matches(path)
    folders = [match for match in found if is_folder(match)]
    if dialect.format == "zarr" or any(map(_is_store, folders)):
        return _open_stores(path, sorted(found, key=natural), dialect)
    files = set(found).difference(folders).union(*(_tables_in(folder, dialect) for folder in folders))
    ordered = sorted(files, key=lambda name: (natural(name), name))
    form = dialect.format or _format(ordered[0])
    if dialect.sheet and form != "xlsx":
        raise InputError(f"{path} is no workbook, so it has no sheets. Remove the key sheet.")
    if form == "parquet":
        from .parquet import ParquetSource

        return ParquetSource(path, ordered, dialect)
    from .staging import StagedSource

    return StagedSource(path, ordered, dialect, _open_stream)


def _open_stores(path: str, stores: list[str], dialect: Dialect) -> Source:
    from discrim_core.io.readers.zarr.tables import ZarrSource

    from .stacked import StackedSource

    for store in stores:
        if not (is_folder(store) and _is_store(store)):
            raise InputError(f"{store} is no Zarr store: it has no zarr.json, .zgroup or .zarray. Check the path.")
    sources = [ZarrSource(store, dialect) for store in stores]
    return sources[0] if len(sources) == 1 else StackedSource(path, sources)


def _open_stream(path: str, dialect: Dialect) -> "Stream":
    form = dialect.format or _format(path)
    if form == "text":
        from discrim_core.io.readers.text.delimited import TextStream

        return TextStream(path, dialect)
    if form == "xlsx":
        from .workbook import SheetStream

        return SheetStream(path, dialect)
    if form == "parquet":
        raise InputError(f"{path} is Parquet, but the files before it are not. Narrow the path to one format.")
    from .sas import Sas7bdatStream, XportStream

    return XportStream(path, dialect) if form == "xpt" else Sas7bdatStream(path, dialect)


def _is_store(folder: str) -> bool:
    return any(exists(join(folder, name)) for name in ("zarr.json", ".zgroup", ".zarray"))


def _tables_in(folder: str, dialect: Dialect) -> list[str]:
    """A folder's files of one format, without the notes and markers that lie beside them."""
    files = [path for path in listing(folder) if not any(map(is_hidden, path.removeprefix(folder).split("/")))]
    if folder.rstrip("/").endswith(".zarr"):
        raise InputError(f"{folder} has no zarr.json or .zgroup. Check that the store was written or copied whole.")
    files = [path for path in files if not re.search(r"/(readme|licen[cs]e)[^/]*$", path, re.IGNORECASE)]
    known = {
        form: [path for path in files if re.search(ending, path, re.IGNORECASE)] for form, ending in _ENDINGS.items()
    }
    forms = [form for form in known if known[form] and dialect.format in (None, form)]
    if len(forms) > 1:
        raise InputError(f"{folder} holds files of the formats {quoted(forms)}. Set the key format, or give a glob.")
    tables = known[forms[0]] if forms else [path for path in files if "." not in path.rpartition("/")[2]]
    if not tables:
        raise InputError(f"{folder} is a folder with no table in it. Give the path of a file or a Zarr store.")
    return tables


def _format(path: str) -> str:
    """A file's first bytes tell more than its name does."""
    with reading(path), open_file(path) as file:
        start = file.read(32)
    if not start:
        raise no_rows(path)
    for opening, description in _FOREIGN.items():
        if start.startswith(opening):
            raise InputError(f"{path} is {description}.")
    named = next((form for form, ending in _ENDINGS.items() if re.search(ending, path, re.IGNORECASE)), "text")
    shown = next((form for opening, form in _OPENINGS.items() if start.startswith(opening)), None)
    if shown == "parquet" and named == "text" and start[4:5] != b"\x15":  # a first column that is named PAR1
        return named
    return shown or named
