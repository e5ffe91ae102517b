"""Listing, merging and swapping the folders of outputs, with no harm to the files that people have put in them."""

import ctypes
import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from .manifest import MANIFEST, folders_of, our_files

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def files_in(folder: Path | str, prefix: str = "") -> Iterator[str]:
    """All but the folders below a folder. A link is a file, and is not followed."""
    for entry in list(os.scandir(folder)):
        if entry.is_dir(follow_symlinks=False):
            yield from files_in(entry.path, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name


def _our_files(folder: Path) -> set[str]:
    return {name for name in our_files(str(folder), set(files_in(folder))) if not os.path.islink(f"{folder}/{name}")}


def their_files(folder: Path) -> set[str]:
    return set(files_in(folder)) - _our_files(folder)


def dissolve(spare: Path, home: Path) -> None:
    """Delete our files in a spare output, and hand everything else to the one that stands."""
    ours = _our_files(spare)
    for name in ours - {MANIFEST}:
        os.unlink(f"{spare}/{name}")
    for folder in sorted(folders_of(ours), reverse=True):
        with suppress(OSError):  # it holds someone's file
            (spare / folder).rmdir()
    (spare / MANIFEST).unlink(missing_ok=True)
    _merge(spare, home)


def _merge(source: Path, target: Path) -> None:
    """Move a file or a folder to its new place, overwriting nothing."""
    if not os.path.lexists(target):
        os.rename(source, target)
    elif stat.S_ISDIR(source.lstat().st_mode) and stat.S_ISDIR(target.lstat().st_mode):
        with suppress(OSError):
            source.chmod(source.stat().st_mode | stat.S_IRWXU)
        for name in os.listdir(source):
            _merge(source / name, target / name)
        source.rmdir()
    elif os.path.samestat(source.lstat(), target.lstat()):
        source.unlink()
    else:  # saved anew during the swap: keep both
        names = (target.with_name(f"{target.stem}.{number}{target.suffix}") for number in count(1))
        os.rename(source, next(name for name in names if not os.path.lexists(name)))


def copy_rights(source: Path, target: Path) -> None:
    rights = source.stat()
    with suppress(OSError, AttributeError):
        os.chown(target, -1, rights.st_gid)
    with suppress(OSError):
        target.chmod(stat.S_IMODE(rights.st_mode) | stat.S_IRWXU)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can: Linux's renameat2(2) with RENAME_EXCHANGE."""
    renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    if renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0:
        return True
    code = ctypes.get_errno()
    if code in {errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM}:
        return False
    raise OSError(code, os.strerror(code), str(second))
