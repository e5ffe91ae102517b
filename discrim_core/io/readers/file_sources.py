"""Open an input that lies in files: find them, tell their format, and hand them to that format's reader.

Each reader is imported only when it is needed, since their libraries are slow to load.
"""

from contextlib import suppress
from typing import TYPE_CHECKING

from discrim_core.errors import InputError
from discrim_core.io.paths import join

from .columns import natural
from .failures import NoRowsError
from .files import STORE_MARKERS, exists, is_folder, require_matches
from .folders import DELTA_LOG, Contents, lake_warnings, table_in_archive, tables_in_folder
from .formats import WORKBOOKS, format_of
from .opening import is_web, refuse_pipe
from .renamed import with_tidy_names
from .stacked import StackedSource
from .table import Dialect, Source

if TYPE_CHECKING:
    from .stream import Stream


def open_files(path: str, dialect: Dialect) -> Source:
    """Read the header of a file, a store, a folder or a glob, on a disk or at a URL."""
    if dialect.table or dialect.query:
        require_matches(path)
        raise InputError(
            f"{path} is no database, so it takes no table or query. Give a postgresql:// URL, or one SQLite or DuckDB "
            "file on a disk; or remove the key."
        )
    found = _in_order(require_matches(path))
    for match in found:
        refuse_pipe(match)
    folders = [match for match in found if is_folder(match)]
    if dialect.format == "delta" or any(map(_is_delta_table, folders)):
        return _open_delta_tables(path, found, dialect)
    if any(map(_is_store, folders)):
        return _open_stores(path, found, dialect)

    contents = Contents(sorted(set(found).difference(folders)))
    for folder in folders:
        contents.add(tables_in_folder(folder, dialect.format))
    contents = _unzipped(contents)
    if dialect.format == "zarr" or is_folder(contents.files[0]):
        return _open_stores(path, contents.files if not folders else found, dialect)

    form = dialect.format or _first_format(contents.files)
    _check_keys(path, form, dialect)
    if form == "parquet" and (folders or found != [path]):
        contents.warnings += lake_warnings(path)
    source = _open_files(path, contents.files, form, dialect)
    source.notes += tuple(contents.notes)
    source.warnings += tuple(contents.warnings)
    return source


def _in_order(paths: list[str]) -> list[str]:
    return sorted(set(paths), key=lambda path: (natural(path), path))


def _unzipped(contents: Contents) -> Contents:
    """With each zip archive's table in place of the archive, and all in order."""
    unzipped = Contents([], contents.notes, contents.warnings)
    for path in _in_order(contents.files):
        may_be_zip = len(contents.files) == 1 or path.lower().endswith(".zip")
        if may_be_zip and _is_archive(path):
            unzipped.add(table_in_archive(path))
        else:
            unzipped.files.append(path)
    return unzipped


def _is_archive(path: str) -> bool:
    with suppress(InputError):  # the key format may yet overrule what its first bytes say
        return format_of(path) == "zip"
    return False


def _first_format(files: list[str]) -> str:
    for path in files[:-1]:
        with suppress(NoRowsError):
            return format_of(path)
    return format_of(files[-1])


def _check_keys(path: str, form: str, dialect: Dialect) -> None:
    if dialect.bands and form != "tiff":
        raise InputError(f"{path} is no Zarr cube, so it has no dimension of bands. Remove the key bands.")
    if dialect.sheet and form not in WORKBOOKS:
        raise InputError(f"{path} is no workbook, so it has no sheets. Remove the key sheet.")
    if dialect.columns and form not in ("text", "tiff", *WORKBOOKS):
        raise InputError(f"{path} names its own columns. Remove the key columns, or choose variables with var.")
    _check_layout_keys(path, form, dialect)


def _check_layout_keys(path: str, form: str, dialect: Dialect) -> None:
    if (dialect.transpose or dialect.skip) and form not in ("text", *WORKBOOKS):
        key = "transpose" if dialect.transpose else "skip"
        raise InputError(f"{path} is {form}, and the key {key} is for delimited text and workbooks. Remove it.")


def _is_store(folder: str) -> bool:
    if is_web(folder):  # there, only its metadata make it a folder
        return True
    return any(exists(join(folder, name)) for name in STORE_MARKERS)


def _is_delta_table(folder: str) -> bool:
    return not is_web(folder) and exists(join(folder, DELTA_LOG))


def _stacked(path: str, sources: list[Source]) -> Source:
    return sources[0] if len(sources) == 1 else StackedSource(path, list(map(with_tidy_names, sources)))


def _open_stores(path: str, stores: list[str], dialect: Dialect) -> Source:
    from .images.cube import is_image, open_cube
    from .zarr.opening import open_store
    from .zarr.source import ZarrSource

    _check_layout_keys(path, "zarr", dialect)
    for store in stores:
        if not (is_folder(store) and _is_store(store)):
            raise InputError(f"{store} is no Zarr store: it has no zarr.json, .zgroup or .zarray. Check the path.")
    sources: list[Source] = []
    for store in stores:
        contents = open_store(store)
        if is_image(contents, dialect):
            _refuse_several_images(path, stores)
            return open_cube(store, contents, dialect)
        sources.append(ZarrSource(store, contents, dialect))
    return _stacked(path, sources)


def _refuse_several_images(path: str, images: list[str]) -> None:
    if len(images) > 1:
        raise InputError(
            f"{path} holds {len(images):,} images, but a job reads one. If they are scenes, score each with test.each. "
            "If they are bands, stack them in one file."
        )


def _open_delta_tables(path: str, folders: list[str], dialect: Dialect) -> Source:
    from .parquet.delta import open_delta_table

    _check_keys(path, "delta", dialect)
    for folder in folders:
        if not _is_delta_table(folder):
            raise InputError(f"{folder} is no Delta Lake table: it has no {DELTA_LOG}. Check the path.")
    return _stacked(path, [open_delta_table(folder, dialect) for folder in folders])


def _open_files(path: str, files: list[str], form: str, dialect: Dialect) -> Source:
    if form == "tiff":
        from .images.geotiff import open_geotiff

        _refuse_several_images(path, files)
        return open_geotiff(files[0], dialect)
    if form == "parquet":
        from .parquet.source import open_parquet_files

        return open_parquet_files(path, files, dialect)
    from .staged import StagedSource

    return StagedSource(path, files, dialect, _open_stream)


def _open_stream(path: str, dialect: Dialect) -> "Stream":
    match dialect.format or format_of(path):
        case "text":
            from .text.delimited import TextStream

            return TextStream(path, dialect)
        case "xlsx" | "xls" | "ods":
            from .workbook.sheet import SheetStream

            return SheetStream(path, dialect)
        case "sas7bdat":
            from .statistical.sas7bdat import Sas7bdatStream

            return Sas7bdatStream(path, dialect)
        case "xpt":
            from .statistical.xport import XportStream

            return XportStream(path, dialect)
        case "sav":
            from .statistical.labelled import SpssStream

            return SpssStream(path, dialect)
        case "dta":
            from .statistical.labelled import StataStream

            return StataStream(path, dialect)
        case "arff":
            from .text.arff import ArffStream

            return ArffStream(path, dialect)
        case "jsonl":
            from .text.json_lines import JsonLinesStream

            return JsonLinesStream(path, dialect)
        case "zip":
            return _open_stream(table_in_archive(path).files[0], dialect)
    raise InputError(f"{path} is Parquet or an image, but the files before it are not. Narrow the path to one format.")
