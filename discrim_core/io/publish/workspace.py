"""A job builds its output out of sight, and shows it only when it is whole."""

import errno
import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import Protocol

from discrim_core.errors import DiscrimError, InputError, RunError, SpoiltWorkError
from discrim_core.io.paths import filesystem, is_url
from discrim_core.io.retry import NO_ROOM, is_store_error, worded

from .disk import DiskWorkspace
from .manifest import InTheWay
from .object_store import StoreWorkspace


class Workspace(Protocol):
    output: str
    """The folder in which the job builds the new output."""
    scratch: str
    """A folder for staged inputs and the checkpoints of finished chunks. It never outlives `output`."""

    def publish(self) -> None:
        """Put the new output in the earlier one's place."""


def check_destination(path: str, inputs: Sequence[str], overwrite: bool) -> None:
    """Refuse an output path at which a run could do harm. Writes nothing."""
    output = _parts(path)
    for source in inputs:
        for place in _places(source):
            if place[: len(output)] == output:
                raise InputError(
                    f"output.path: {path} holds the input {source}, and a run replaces its output. Name another folder."
                )
            if len(place) <= len(output) and all(map(_matches, output, place)):
                raise InputError(f"output.path: {path} would be part of the input {source}. Name a folder outside it.")
    with _worded(path):
        _destination(path, overwrite).check()


@contextmanager
def workspace(path: str, fingerprint: str, overwrite: bool) -> Iterator[Workspace]:
    """The sole right to write an output, and folders to work in.

    What an interrupted run leaves in them is found again by the next, if that has the same fingerprint.
    """
    space = _destination(path, overwrite)
    with _worded(path):
        space.open(fingerprint)
    spent = False
    try:
        yield space
    except (InputError, SpoiltWorkError) as error:
        spent = not isinstance(error, InTheWay)
        raise
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise _failure(path, error) from error
    except Exception as error:
        if not is_store_error(error):
            raise
        raise worded(error, "use the store") from error
    finally:
        space.close(discard=spent or space.published)


def _destination(path: str, overwrite: bool) -> DiskWorkspace | StoreWorkspace:
    local = _on_disk(path)
    return StoreWorkspace(path, overwrite) if local is None else DiskWorkspace(local)


def _on_disk(path: str) -> str | None:
    if path.startswith(("file://", "local://")):
        return filesystem(path)[1]
    return None if is_url(path) else path


def _parts(path: str) -> list[str]:
    """A place's names from the root down, the same however it is spelt."""
    local = _on_disk(path)
    if local is not None:
        return ["file", *filter(None, os.path.normcase(os.path.realpath(local)).split(os.sep))]
    system, inner = filesystem(path)
    scheme = system.protocol if isinstance(system.protocol, str) else system.protocol[0]
    return [scheme, *filter(None, inner.split("/"))]


def _places(source: str) -> Iterator[list[str]]:
    """Where an input lies: its path or pattern, and wherever links take a pattern's matches."""
    source = source.rpartition("::")[2] if is_url(source) else source  # the archive, in a chained URL
    yield _parts(source)
    local = _on_disk(source)
    if local is not None and not os.path.lexists(local):
        yield from (_parts(match) for match in glob.iglob(local, recursive=True))


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or (pattern != "**" and fnmatchcase(name, pattern))


@contextmanager
def _worded(path: str) -> Iterator[None]:
    try:
        yield
    except DiscrimError:
        raise
    except OSError as error:
        raise _failure(path, error) from error


def _failure(path: str, error: OSError) -> DiscrimError:
    cause = error.strerror or str(error)
    if error.errno in NO_ROOM:
        return RunError(
            f"The disk is full, or a quota is spent, while writing {path} ({cause}). "
            "Any earlier output is unchanged. Free some space and run again."
        )
    if error.errno in {errno.EACCES, errno.EROFS, errno.ENAMETOOLONG, errno.ENOTDIR, errno.ELOOP}:
        return InputError(f"output.path: cannot write {path} ({cause}). Name another folder.")
    return RunError(f"Cannot write {path}: {cause}.")
