"""Open any input, and tell what identifies it. Each kind of place has a `Reader`, which says what it can open."""

import uuid
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, Protocol

from discrim_core.errors import InputError, quoted
from discrim_core.io.databases.address import engine_of
from discrim_core.io.paths import is_url, split_archive
from discrim_core.io.retry import retry

from . import files
from .failures import NoHeaderError, NoRowsError
from .file_sources import open_files
from .files import matches
from .joined import JoinedSource
from .renamed import renamed, with_tidy_names
from .table import Dialect, Source

__all__ = ["Identity", "has_changed", "identify", "matches", "open_source"]

Identity = dict[str, Any]  # as the results record it: "files", "bytes", "modified" and "digest"


class Reader(Protocol):
    def can_open(self, path: str) -> bool: ...

    def open(self, path: str, dialect: Dialect) -> Source: ...

    def identify(self, path: str) -> Identity:
        """Its digest is the same again only if the rows surely are."""

    def has_changed(self, path: str, before: Identity) -> bool:
        """Whether a job that began with that identity may have read a mix of old rows and new."""


class _Databases:
    def can_open(self, path: str) -> bool:
        return engine_of(path) is not None

    def open(self, path: str, dialect: Dialect) -> Source:
        from .database import DatabaseSource

        engine = engine_of(path)
        assert engine
        return DatabaseSource(engine, path, dialect)

    def identify(self, path: str) -> Identity:
        """Nothing tells whether rows have changed, so no reading is like another, and none is resumed or skipped."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return {"files": 0, "bytes": 0, "modified": now, "digest": uuid.uuid4().hex}

    def has_changed(self, path: str, before: Identity) -> bool:
        return False  # the job read one snapshot


class _Files:
    def can_open(self, path: str) -> bool:
        return True

    def open(self, path: str, dialect: Dialect) -> Source:
        return retry(partial(open_files, path, dialect), f"read {path}") if is_url(path) else open_files(path, dialect)

    def identify(self, path: str) -> Identity:
        return files.identify(path)

    def has_changed(self, path: str, before: Identity) -> bool:
        return files.identify(path) != before


_READERS: tuple[Reader, ...] = (_Databases(), _Files())


def _reader_of(path: str) -> Reader:
    return next(reader for reader in _READERS if reader.can_open(path))


def identify(path: str) -> Identity:
    return _reader_of(path).identify(path)


def has_changed(path: str, before: Identity) -> bool:
    return _reader_of(path).has_changed(path, before)


def open_source(path: str, dialect: Dialect = Dialect()) -> Source:  # noqa: B008 (it is frozen)
    """Read the header of a file, a store, a folder, a glob or a database."""
    if dialect.join:
        first = open_source(path, replace(dialect, join=None))
        beside = Dialect(encoding=dialect.encoding, missing=dialect.missing, inherited=first.marks or dialect.inherited)
        beside = replace(beside, sought=dialect.sought[:1], beside_image=first.grid is not None)
        second = _open_joined(dialect.join, beside)
        if first.grid and second.grid:
            from .images.source import ImageSource

            assert isinstance(first, ImageSource)
            assert isinstance(second, ImageSource)
            return first.joined(second, _stem(dialect.join), dialect.sought)
        if first.grid or second.grid:
            image, table = (first, second) if first.grid else (second, first)
            raise InputError(
                f"{image.name} is an image, but {table.name} is a table, so nothing says which row is which pixel. "
                "Join an image on the same grid."
            )
        return JoinedSource(first, second)
    return with_tidy_names(_reader_of(path).open(path, dialect))


def _open_joined(path: str, dialect: Dialect) -> Source:
    """A file of labels often has no header. A wrong guess shows, since the rows must be as many as the others."""
    try:
        source = open_source(path, dialect)
    except NoHeaderError:
        source = open_source(path, replace(dialect, header=0))
    except NoRowsError as error:  # no sign that the first table is empty
        raise InputError(str(error)) from None
    if source.named or source.grid:
        return source
    stem = _stem(path)
    names = [stem] if len(source.columns) == 1 else [f"{stem}{k}" for k in range(1, len(source.columns) + 1)]
    source = renamed(source, dict(zip(names, source.columns, strict=True)))
    source.notes += (f"{path}: has no header, so its columns are {quoted(names, 3)}",)
    return source


def _stem(path: str) -> str:
    return split_archive(path)[0].rstrip("/").replace("\\", "/").rpartition("/")[2].partition(".")[0]
