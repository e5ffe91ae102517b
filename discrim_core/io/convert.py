"""Any table to a chunked Zarr store that gives the same analysis: a 1-D array for each column."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import zarr

from discrim_core.errors import InputError, quoted
from discrim_core.io.readers.files import exists, is_folder, listing, matches
from discrim_core.io.readers.numeric import NotANumberError
from discrim_core.io.readers.sources import open_source
from discrim_core.io.readers.table import ColumnSelection, Dialect, Kind, Source, Table
from discrim_core.io.readers.text.spelling import Spelling
from discrim_core.io.readers.zarr.opening import CONVERTED
from discrim_core.naming import claim_name

from .paths import filesystem, is_url, join, read_bytes, write_bytes

_CHUNK_CELLS = 1 << 22  # in all the columns together
_UNFINISHED = ".discrim-unfinished"


def convert(source: str, dest: str, dialect: Dialect = Dialect(), chunk_rows: int | None = None) -> list[str]:  # noqa: B008
    """Write the table at `source` to a store at `dest`, and return the notes and warnings of its reading."""
    source = _absolute(source)
    if chunk_rows is not None and chunk_rows < 1:
        raise InputError(f"A chunk needs at least one row, not {chunk_rows}.")
    if dialect.join:
        dialect = replace(dialect, join=_absolute(dialect.join))
    opened = open_source(source, dialect)
    if opened.grid:
        raise InputError(f"{opened.name} is an image, and a table would lose its grid. Name the image in the config.")
    dest = _real(_absolute(dest))
    for match in map(_real, matches(source) + (matches(dialect.join) if dialect.join else [])):
        if f"{dest}/".startswith(f"{match}/") or match.startswith(f"{dest}/"):
            raise InputError(f"{dest} would overlap the source, {match}. Choose another destination.")
    _check_ours(dest)
    with _workplace(dest) as folder:
        table, numeric, mixed = _read_all(opened, join(folder, "scratch"))
        step = min(table.n_rows, chunk_rows or _default_rows(len(opened.columns)))
        spellings = Spelling.survey(table, numeric, _default_rows(len(opened.columns)))
        kinds = dict(opened.columns)
        for column in table.left_out:
            kinds[column] = "text"
        if is_url(dest):
            _begin_in_place(dest)
            _write(dest, table, kinds, opened.named, spellings, step)
            filesystem(dest)[0].rm_file(filesystem(join(dest, _UNFINISHED))[1])
        else:
            _write(join(folder, "new"), table, kinds, opened.named, spellings, step)
            _swap(join(folder, "new"), dest, join(folder, "old"))
    notes = [*opened.notes, *table.notes, *opened.warnings, *table.warnings]
    if mixed:
        notes.append(f"{opened.name}: {quoted(mixed)} mixes numbers and words, and is stored as text")
    return notes


def _absolute(path: str) -> str:
    return path if is_url(path) else os.path.abspath(os.path.expanduser(path))


def _real(path: str) -> str:
    return path.rstrip("/") if is_url(path) else os.path.realpath(path)


def _default_rows(n_columns: int) -> int:
    """The largest power of two, from 1,024 to 262,144, that keeps a chunk of all the columns small."""
    exponent = (_CHUNK_CELLS // n_columns).bit_length() - 1
    return 2 ** min(max(exponent, 10), 18)


class _Read(NamedTuple):
    table: Table
    numeric: list[str]
    mixed: list[str]  # columns that mix numbers and words too freely for that to be a typo


def _read_all(source: Source, scratch: str) -> _Read:
    numeric = [name for name, kind in source.columns.items() if kind == "number"]
    mixed: list[str] = []
    while True:
        try:
            table = source.table(ColumnSelection(tuple(numeric), ids=tuple(source.columns), guessed=True), scratch)
            left_out = set(table.left_out)
            return _Read(table, [name for name in numeric if name not in left_out], mixed)
        except NotANumberError as error:
            if error.lone:
                raise
            numeric.remove(error.column)  # it may yet serve as an id or a label
            mixed.append(error.column)
            shutil.rmtree(scratch, ignore_errors=True)


def _array_names(columns: list[str]) -> dict[str, str]:
    """Names that are safe as folders, on disks that ignore letter case too."""
    names = {}
    taken = {"row", "zarr.json"}
    for column in columns:
        safe = re.sub(r"^[._ ]+|[^\w .()+-]|[. ]+$", "-", column)
        stem = safe.encode()[:120].decode(errors="ignore") or "-"
        names[column] = claim_name(stem, taken, f"{stem}_")
    return names


def _write(
    store: str, table: Table, kinds: dict[str, Kind], named: bool, spellings: dict[str, Spelling], step: int
) -> None:
    names = _array_names(list(kinds))
    arrays = {}
    for column, name in names.items():
        spelling = spellings.get(column)
        dtype = spelling.dtype if spelling else table.ids(column, 0, 1).dtype
        text = dtype.kind == "T"
        arrays[column] = zarr.create_array(
            join(store, name) if is_url(store) else zarr.storage.LocalStore(join(store, name)),
            shape=(table.n_rows,),
            chunks=(step,),
            dtype=str if text else dtype,
            fill_value=np.nan if dtype.kind == "f" else None,
            compressors="auto" if text else None,  # measured numbers shrink little, and then read far more slowly
            dimension_names=["row"],
            attributes={"column": column} | (spelling.attributes if spelling else {}),
            config={"write_empty_chunks": True},
        )
    span = step * max(1, _default_rows(len(kinds)) // step)
    for start in range(0, table.n_rows, span):
        stop = min(start + span, table.n_rows)
        numbers = dict(zip(spellings, table.numbers(list(spellings), start, stop).T, strict=True))
        for column, array in arrays.items():
            if column not in spellings:
                array[start:stop] = table.ids(column, start, stop)
            elif spellings[column].dtype.kind == "T":
                array[start:stop] = spellings[column].texts(numbers[column], table.ids(column, start, stop))
            else:
                array[start:stop] = numbers[column].astype(array.dtype)
    columns = [{"name": column, "array": names[column], "kind": kind} for column, kind in kinds.items()]
    attributes = {CONVERTED: {"format": 1, "named": named, "columns": columns}}
    # Without this file the folder is no store, so it comes last.
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    write_bytes(join(store, "zarr.json"), json.dumps(root, indent=1).encode())


def _check_ours(dest: str) -> None:
    """Only an empty folder, or a store of which we wrote every file, may be replaced."""
    if not exists(dest):
        return
    files = {path.removeprefix(f"{dest}/") for path in listing(dest)}
    if not is_folder(dest) or (files and not _are_ours(dest, files)):
        raise InputError(f"{dest} exists, and holds what discrim convert did not write. Choose another destination.")


def _are_ours(dest: str, files: set[str]) -> bool:
    arrays = _finished_arrays(dest)
    if arrays is not None and is_url(dest):
        raise InputError(f"{dest} exists, and an object store cannot replace it safely. Remove it first.")
    if arrays is None and _UNFINISHED in files:
        arrays = {name.partition("/")[0] for name in files}
    if not arrays:
        return False
    for name in files - {"zarr.json", _UNFINISHED}:
        array, _, inner = name.partition("/")
        if array not in arrays or not re.fullmatch(r"zarr\.json|c/\d+", inner):
            return False
    return True


def _finished_arrays(dest: str) -> set[str] | None:
    """The arrays of an earlier conversion; None where there is no finished one."""
    try:
        root = json.loads(read_bytes(join(dest, "zarr.json")) or "")
        return {entry["array"] for entry in root["attributes"][CONVERTED]["columns"]}
    except (ValueError, LookupError, TypeError):
        return None


def _begin_in_place(dest: str) -> None:
    """Object stores have no rename. A marker shows that what lies there is a conversion of ours that broke off."""
    write_bytes(join(dest, _UNFINISHED), b"")
    system, _ = filesystem(dest)
    for path in listing(dest):
        if not path.endswith(_UNFINISHED):
            system.rm_file(filesystem(path)[1])


@contextmanager
def _workplace(dest: str) -> Iterator[str]:
    """A temporary folder, on the destination's own disk so that the finished store can be renamed."""
    parent = None if is_url(dest) else os.path.dirname(dest)
    try:
        if parent:
            os.makedirs(parent, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".discrim-convert-", dir=parent)
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(f"{dest} cannot be written ({error.strerror}). Choose another destination.") from None
    with folder as path:
        yield path


def _swap(new: str, dest: str, old: str) -> None:
    _check_ours(dest)  # again, since converting takes time
    if os.path.exists(dest):
        os.rename(dest, old)
    try:
        os.rename(new, dest)
    except BaseException:
        if os.path.exists(old) and not os.path.exists(dest):
            os.rename(old, dest)
        raise
