"""Choose the tables in a folder or a zip archive. Every file that is passed over is named."""

import re
import zipfile
from dataclasses import dataclass, field

from discrim_core.errors import InputError, quoted
from discrim_core.io.paths import join

from .failures import reading
from .files import STORE_MARKERS, exists, has_hidden_part, listing, split_glob, within
from .formats import named_format
from .opening import is_web, open_file

DELTA_LOG = "_delta_log"

# Beside files of one of these formats, those of any other are taken for exports or documents.
_FOREMOST = ("parquet", "text", "xlsx", "sas7bdat", "xpt")
_DOCUMENT = re.compile(r"(^|/)(readme|licen[cs]e)[^/]*$", re.IGNORECASE)
_LAKES = {
    "an Iceberg table": re.compile(r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$"),
    "a Hudi table": re.compile(r"(^|/)\.hoodie(/|_partition_metadata)"),
}


@dataclass
class Contents:
    """The files to read, and what there is to say of the others."""

    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Contents") -> None:
        self.files += other.files
        self.notes += other.notes
        self.warnings += other.warnings


def tables_in_folder(folder: str, form: str | None) -> Contents:
    """A folder's files of one format: `form`, if the user gave it."""
    if folder.rstrip("/").endswith(".zarr"):
        raise InputError(f"{folder} has no zarr.json or .zgroup. Check that the store was written or copied whole.")
    names = sorted(within(path, folder) for path in listing(folder))
    _refuse_lakes(folder, names)
    tables = _of_one_format(folder, [name for name in names if not _is_aside(name)], form)
    if not tables:
        held = f"; it holds {quoted(names, 5)}" if names else ""
        raise InputError(
            f"{folder} is a folder with no table in it{held}. Give the path of a file or a Zarr store, or a glob."
        )
    contents = _passing_over(folder, names, tables, "To read other files, give a glob that matches them.")
    contents.files = [join(folder, name) for name in tables]
    return contents


def table_in_archive(path: str) -> Contents:
    """The URL of the one table, or of the Zarr store, in a zip archive."""
    with reading(path, "archive"), open_file(path) as file, zipfile.ZipFile(file) as archive:
        names = sorted(member.filename for member in archive.infolist() if not member.is_dir())
    markers = [name for name in names if name.rpartition("/")[2] in STORE_MARKERS]
    if markers:
        root = min(markers, key=lambda name: name.count("/")).rpartition("/")[0]
        return Contents([f"zip://{root}::{path}"])
    shown = [name for name in names if not _is_aside(name)]
    tables = [name for name in shown if named_format(name)] or shown
    if not tables:
        raise InputError(f"{path} is a zip archive with no table in it. Check that it was written whole.")
    if len(tables) > 1:
        raise InputError(
            f"{path} is a zip archive of several files: {quoted(tables)}. Unpack it, or name one file or a glob, "
            f"as in zip://{tables[0]}::{path}"
        )
    contents = _passing_over(path, names, tables, f"To read another file, give zip://NAME::{path}")
    contents.files = [f"zip://{tables[0]}::{path}"]
    return contents


def lake_warnings(path: str) -> list[str]:
    """For a glob or a folder within a table whose log alone knows which files are live."""
    folder = split_glob(path)[0].rstrip("/")
    if is_web(folder):
        return []
    while "=" in folder.rpartition("/")[2] and "/" in folder:  # a partition
        folder = folder.rpartition("/")[0]
    above, _, name = folder.rpartition("/")
    if name == "data" and exists(join(above, "metadata")):  # as Iceberg lays a table out
        _refuse_lakes(above, [within(file, above) for file in listing(join(above, "metadata"))])
    if exists(join(folder, ".hoodie")):
        _refuse_lakes(folder, [".hoodie/"])
    if not exists(join(folder, DELTA_LOG)):
        return []
    return [
        f"{path} reads the files of a Delta Lake table without its log, so deleted rows count too. "
        f"For the live rows, give the table's own folder, {folder}."
    ]


def _is_aside(name: str) -> bool:
    return has_hidden_part(name) or bool(_DOCUMENT.search(name))


def _refuse_lakes(folder: str, names: list[str]) -> None:
    for lake, marker in _LAKES.items():
        if any(map(marker.search, names)):
            raise InputError(
                f"{folder} holds {lake}, whose files include deleted rows, and its log is not read. "
                "Export its live rows as Parquet."
            )
    for name in names:
        if f"/{DELTA_LOG}/" in name:
            table = join(folder, name.partition(f"/{DELTA_LOG}/")[0])
            raise InputError(f"{folder} holds a Delta Lake table. Give that table's own folder, {table}.")


def _of_one_format(folder: str, names: list[str], form: str | None) -> list[str]:
    present = set(names)
    by_format: dict[str, list[str]] = {}
    for name in names:
        named = named_format(name)
        is_copy = name.endswith(".zip") and name.removesuffix(".zip") in present
        if named and form in (None, named) and not is_copy:
            by_format.setdefault(named, []).append(name)
    forms = [named for named in _FOREMOST if named in by_format] or list(by_format)
    if len(forms) > 1:
        raise InputError(f"{folder} holds files of the formats {quoted(forms)}. Set the key format, or give a glob.")
    if forms:
        return by_format[forms[0]]
    without_ending = [name for name in names if "." not in name.rpartition("/")[2]]
    return without_ending or [name for name in names if name.lower().endswith(".zip")]


def _passing_over(place: str, names: list[str], tables: list[str], cure: str) -> Contents:
    """A note for markers and documents, and a warning for what may hold rows."""
    read = set(tables)
    harmless = []
    doubtful = []
    for name in names:
        if name in read:
            continue
        is_hidden_table = name.startswith("_") and "/" not in name and named_format(name)
        if _is_aside(name) and not is_hidden_table:
            harmless.append(name)
        else:
            doubtful.append(name)
    contents = Contents()
    if harmless:
        contents.notes.append(f"{place}: passed over {quoted(harmless, 5)}, as no data")
    if doubtful:
        contents.warnings.append(f"{place}: did not read {quoted(doubtful, 30)}. {cure}")
    return contents
