"""Publishing on a disk: build beside the output, then swap the two folders.

The work folder `.NAME.discrim` holds

    lock       held by the run that owns the output
    current    the name of the job that a rerun may resume
    job-*/     that job's `output` and `scratch`
    swap/      the new output just before the swap, and the earlier one just after it
    earlier/   the earlier output, between the two renames that stand in for a swap on some file systems
"""

import ctypes
import errno
import hashlib
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from discrim_core.errors import InputError, RunError

from .lease import DiskLock
from .manifest import JOB, MANIFEST, UNFINISHED, check_ours, check_room, job_name, our_files, write_manifest


class DiskWorkspace:
    def __init__(self, path: str) -> None:
        self.shown = path
        self.home = Path(os.path.realpath(path))  # a link stays, and the folder that it names is replaced
        name = self.home.name
        if len(os.fsencode(name)) > 200:
            name = hashlib.sha256(os.fsencode(name)).hexdigest()
        self.work = self.home.parent / f".{name}.discrim"
        self.swap, self.earlier = self.work / "swap", self.work / "earlier"
        self.lock = DiskLock(self.work / "lock")
        self.output = self.scratch = ""
        self.published = False

    def check(self) -> None:
        nearest = next(folder for folder in (self.home, *self.home.parents) if os.path.lexists(folder))
        if not nearest.is_dir():
            raise InputError(f"output.path: {nearest} is a file, and an output is a folder. Name another path.")
        if self.work.is_symlink() or self.work.is_file():
            raise InputError(f"output.path: discrim needs the name {self.work} for its work. Move that file away.")
        if nearest == self.home:
            self._check_replaceable()
        for folder in {nearest, self.home.parent}:
            if folder.exists() and not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(
                    f"output.path: to write {self.shown}, discrim must be allowed to write in {folder}. "
                    "Name a new folder inside one that you can write in."
                )

    def _check_replaceable(self) -> None:
        import psutil

        inner = os.path.join(self.shown, "run")
        for mount in psutil.disk_partitions(all=True):
            if Path(mount.mountpoint).is_relative_to(self.home):
                raise InputError(
                    f"output.path: a run replaces its whole output folder, but {mount.mountpoint} is a mount point. "
                    f"Name a folder inside it, such as {inner}."
                )
        check_ours(str(self.home), self.shown, os.listdir(self.home))
        with suppress(FileNotFoundError):  # the working directory may be gone
            if Path.cwd().is_relative_to(self.home):
                raise InputError(
                    f"output.path: a run replaces its whole output folder, but the working directory is in "
                    f"{self.shown}. Run from outside it, or name a folder inside it, such as {inner}."
                )

    def open(self, fingerprint: str) -> None:
        if not self.lock.acquire():
            raise RunError(f"Another run is writing {self.shown}. Wait for it to end, or name another output.path.")
        try:
            self._recover()
            self.check()
            if self.home.exists():
                _copy_rights(self.home, self.work)  # a private output is built in private
            job = self.work / job_name(str(self.work), fingerprint)
            if not (job / "output").is_dir():
                shutil.rmtree(job, ignore_errors=True)
            self._remove_jobs(but=job.name)
            self.output, self.scratch = str(job / "output"), str(job / "scratch")
            os.makedirs(self.output, exist_ok=True)
            os.makedirs(self.scratch, exist_ok=True)
        except BaseException:
            self.close(discard=False)
            raise

    def publish(self) -> None:
        try:
            self._publish()
        except PermissionError as error:
            raise RunError(f"Cannot replace {self.shown}: {error}. Mend the permissions and run again.") from error

    def _publish(self) -> None:
        built = Path(self.output)
        new = set(_files(built))
        for name in [name for name in new if UNFINISHED.fullmatch(name)]:
            (built / name).unlink(missing_ok=True)
            new.remove(name)
        theirs: set[str] = set()
        if self.home.exists():
            check_ours(str(self.home), self.shown, os.listdir(self.home))
            theirs = _their_files(self.home)
        check_room(self.shown, theirs, new | {MANIFEST})
        write_manifest(self.output, new - {MANIFEST})
        # From here on, the marks in scratch would speak of chunks that have moved.
        (self.work / "current").unlink()
        os.rename(built, self.swap)
        try:
            self._swap_in(theirs)
            self.published = True
        finally:
            self._recover()

    def _swap_in(self, theirs: set[str]) -> None:
        if not self.home.exists():
            os.rename(self.swap, self.home)
            return
        _copy_rights(self.home, self.swap)
        # Links keep people's files in sight throughout. Any that cannot be linked are moved after the swap.
        for name in theirs:
            with suppress(OSError, NotImplementedError):
                for folder in reversed(Path(name).parents):
                    if not (self.swap / folder).exists():
                        (self.swap / folder).mkdir()
                        _copy_rights(self.home / folder, self.swap / folder)
                os.link(self.home / name, self.swap / name, follow_symlinks=False)
        if not _exchange(self.swap, self.home):
            os.rename(self.home, self.earlier)
            os.rename(self.swap, self.home)

    def _recover(self) -> None:
        """Finish or undo a swap, wherever it stopped."""
        if self.earlier.exists() and not (self.home / MANIFEST).exists():
            if self.home.exists() and os.listdir(self.home):
                raise RunError(
                    f"A run was killed while it replaced {self.shown}, and other files have been put there since. "
                    f"The earlier output is whole, in {self.earlier}. Move one of the two away, and run again."
                )
            os.replace(self.earlier, self.home)
        for spare in (self.swap, self.earlier):
            if spare.exists():
                _dissolve(spare, self.home)

    def close(self, discard: bool) -> None:
        # Tidying must not hide the error that ended the run. The next run removes what is left.
        with suppress(OSError):
            if discard:
                (self.work / "current").unlink(missing_ok=True)
            if not (self.work / "current").exists():
                self._remove_jobs()
        self.lock.release()
        with suppress(OSError):
            self.work.rmdir()

    def _remove_jobs(self, but: str = "") -> None:
        for entry in self.work.iterdir():
            if JOB.fullmatch(entry.name) and entry.name != but:
                shutil.rmtree(entry, ignore_errors=True)
            elif UNFINISHED.fullmatch(entry.name):
                entry.unlink()


def _files(folder: Path | str, prefix: str = "") -> Iterator[str]:
    """All but the folders below a folder. A link is a file, and is not followed."""
    for entry in list(os.scandir(folder)):
        if entry.is_dir(follow_symlinks=False):
            yield from _files(entry.path, f"{prefix}{entry.name}/")
        else:
            yield prefix + entry.name


def _our_files(folder: Path) -> set[str]:
    return {name for name in our_files(str(folder), set(_files(folder))) if not os.path.islink(f"{folder}/{name}")}


def _their_files(folder: Path) -> set[str]:
    return set(_files(folder)) - _our_files(folder)


def _dissolve(spare: Path, home: Path) -> None:
    """Delete our files in a spare output, and hand everything else to the one that stands."""
    ours = _our_files(spare)
    for name in ours - {MANIFEST}:
        os.unlink(f"{spare}/{name}")
    folders = {folder for parent in {os.path.dirname(name) for name in ours} for folder in Path(parent, "_").parents}
    for folder in sorted(folders - {Path()}, reverse=True):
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


def _copy_rights(source: Path, target: Path) -> None:
    rights = source.stat()
    with suppress(OSError, AttributeError):
        os.chown(target, -1, rights.st_gid)
    with suppress(OSError):
        target.chmod(stat.S_IMODE(rights.st_mode) | stat.S_IRWXU)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system can: Linux's renameat2(2) with RENAME_EXCHANGE."""
    renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    if renameat2 is None:
        return False
    at_cwd, exchange = -100, 2
    if renameat2(at_cwd, os.fsencode(first), at_cwd, os.fsencode(second), exchange) == 0:
        return True
    code = ctypes.get_errno()
    if code in {errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM}:
        return False
    raise OSError(code, os.strerror(code), str(second))
