"""Open one file wherever it lies: on a disk, in an object store, on the web, or in a zip archive."""

import io
import os
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from discrim_core.errors import InputError
from discrim_core.io.paths import filesystem, is_url, split_archive

_BLOCK_BYTES = 1 << 23


def is_web(path: str) -> bool:
    return path.lower().startswith(("http://", "https://"))


def is_sftp(path: str) -> bool:
    return path.lower().startswith(("sftp://", "ssh://"))


def is_zipped(path: str) -> bool:
    return path.startswith("zip://") and bool(split_archive(path)[1])


def refuse_pipe(path: str) -> None:
    """A job opens its input several times, and opening a pipe may wait for ever."""
    with suppress(OSError):  # reading it will say what is wrong
        mode = os.stat(path).st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stat.S_ISCHR(mode):
            raise InputError(
                f"{path} is a pipe or a device, which can be read only once. Save its rows in a file, and name that."
            )


def system_of(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it. fsspec cannot open an archive that cannot seek."""
    member, archive = split_archive(url)
    archive = archive.removeprefix("::")
    if not is_zipped(url) or not is_url(archive) or (allows_seeking(archive) and not is_sftp(archive)):
        return filesystem(url)
    from fsspec.implementations.zip import ZipFileSystem

    return ZipFileSystem(open_file(archive)), member.removeprefix("zip://").lstrip("/")


def describe(url: str) -> dict[str, Any]:
    """What fsspec knows of a URL: its type, its size, and whatever else its store tells."""
    system, inner = system_of(url)
    if is_zipped(url) and not inner.strip("/"):
        return {"type": "directory", "size": 0}
    try:
        return system.info(inner)
    except FileNotFoundError as error:
        # To fsspec, a web server that is busy or down has no such file.
        cause = error.__cause__
        if is_web(url) and cause is not None and getattr(cause, "status", None) not in (404, 410):
            raise cause from None
        raise


def allows_seeking(path: str) -> bool:
    """Whether the middle of a file can be had without all that lies above it."""
    if not is_web(path):
        return not is_zipped(path)
    if not describe(path)["size"]:
        return False
    # Many servers answer a request for a range with the whole file, and only asking shows it.
    system, inner = filesystem(path)
    with system.open(inner, "rb", block_size=0, headers={"Range": "bytes=0-0"}) as answer:
        return bool(answer.r.status == 206)


@contextmanager
def open_file(path: str) -> Iterator[IO[bytes]]:
    """The file, to be read in any order. Where its store does not allow that, a temporary copy."""
    if not is_url(path):
        with open(path, "rb") as file:
            yield file
    elif allows_seeking(path):
        system, inner = filesystem(path)
        with system.open(inner, "rb") as file:
            yield file
    else:
        with open_from_top(path) as stored, tempfile.TemporaryFile() as copy:
            _check_room(path)
            shutil.copyfileobj(stored, copy, _BLOCK_BYTES)
            copy.seek(0)
            yield copy


@contextmanager
def open_from_top(path: str) -> Iterator[io.BufferedReader]:
    """The file, to be read once through. A read is short only at its end."""
    if not is_url(path):
        refuse_pipe(path)
        with open(path, "rb") as file:
            yield file
    elif is_zipped(path):
        member, archive = split_archive(path)
        with (
            open_file(archive.removeprefix("::")) as stored,
            zipfile.ZipFile(stored) as zipped,
            _open_member(path, zipped, member.removeprefix("zip://").lstrip("/")) as file,
        ):
            yield io.BufferedReader(_Forward(file))
    else:
        system, inner = filesystem(path)
        block_size = 0 if is_web(path) else _BLOCK_BYTES  # 0 makes one request, which any server can answer
        with system.open(inner, "rb", block_size=block_size) as file:
            yield io.BufferedReader(_Forward(file))


def _open_member(path: str, zipped: zipfile.ZipFile, member: str) -> IO[bytes]:
    try:
        return zipped.open(member)
    except KeyError:
        raise FileNotFoundError(path) from None
    except RuntimeError:
        raise InputError(f"{path} has a password, or is packed by a method that Python lacks. Unpack it.") from None


def _check_room(path: str) -> None:
    """A small archive can unpack to any size."""
    size = describe(path)["size"] or 0
    folder = tempfile.gettempdir()
    if size > shutil.disk_usage(folder).free // 2:
        raise InputError(f"{path} needs a copy of {size >> 20:,} MiB, too much for {folder}. Unpack or download it.")


class _Forward(io.RawIOBase):
    """Lets Python's buffering serve a file that cannot seek, and whose reads may be short."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._position = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
