"""Publishing on a disk: build beside the output, then swap the two folders.

The work folder `.NAME.discrim` holds

    lock       held by the run that owns the output
    leases/    in the lock's place, on a file system that has no locks
    current    the name of the job that a rerun may resume
    job-*/     that job's `output` and `scratch`, and in `boot` the machine that last ran it
    swap/      the new output just before the swap, and the earlier one just after it
    earlier/   the earlier output, between the two renames that stand in for a swap on some file systems
"""

import hashlib
import os
import shutil
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

from discrim_core.errors import InputError, RunError
from discrim_core.io.paths import read_bytes
from discrim_core.io.retry import NO_ROOM

from .flush import Flusher, flush
from .folders import copy_rights, dissolve, exchange, files_in, their_files
from .lease import boot_id
from .lock import DiskLock
from .manifest import JOB, MANIFEST, UNFINISHED, check_ours, check_room, job_name, write_manifest

_LONGEST_NAME = 200  # in bytes, which leaves the work folder's name within the usual 255
PATH_ROOM = 105  # the characters that a job's longest path adds to its work folder's, but for the names of id columns
RENAME_PAUSES = (0.1, 0.4, 1.5, 3)  # seconds: a virus scanner or an indexer soon lets go of a file


def longest_path() -> int | None:
    """Windows refuses a path of 260 characters, unless its long paths are turned on."""
    if sys.platform != "win32":
        return None
    import winreg

    with (
        suppress(OSError),
        winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SYSTEM\CurrentControlSet\Control\FileSystem") as key,
    ):
        if winreg.QueryValueEx(key, "LongPathsEnabled")[0]:
            return None
    return 259


class DiskWorkspace:
    def __init__(self, path: str) -> None:
        self.shown = path
        self.home = Path(os.path.realpath(path))  # a link stays, and the folder that it names is replaced
        name = self.home.name
        if len(os.fsencode(name)) > _LONGEST_NAME:
            name = hashlib.sha256(os.fsencode(name)).hexdigest()
        self.work = self.home.parent / f".{name}.discrim"
        self.current = self.work / "current"
        self.swap = self.work / "swap"
        self.earlier = self.work / "earlier"
        self.lock = DiskLock(self.work, path)
        self.flusher = Flusher(self.work)  # until the job's own folder is known
        self.output = ""
        self.scratch = ""
        self.published = False

    def check(self) -> None:
        nearest = next(folder for folder in (self.home, *self.home.parents) if os.path.lexists(folder))
        if not nearest.is_dir():
            raise InputError(f"output.path: {nearest} is a file, and an output is a folder. Name another path.")
        if self.work.is_symlink() or self.work.is_file():
            raise InputError(f"output.path: discrim needs the name {self.work} for its work. Move that file away.")
        self._check_length()
        if nearest == self.home:
            self._check_replaceable()
        for folder in {nearest, self.home.parent}:
            if folder.exists() and not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(
                    f"output.path: to write {self.shown}, discrim must be allowed to write in {folder}. "
                    "Name a new folder inside one that you can write in."
                )

    def _check_length(self) -> None:
        limit = longest_path()
        excess = len(str(self.work)) + PATH_ROOM - limit if limit else 0
        if excess > 0:
            raise InputError(
                f"output.path: the files under {self.home} would have longer paths than Windows allows. "
                f"Name a folder whose path is {excess} characters shorter, or turn on Windows's long paths."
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
        self.lock.acquire()
        try:
            self._recover()
            self.check()
            if self.home.exists():
                copy_rights(self.home, self.work)  # a private output is built in private
            job = self._job_folder(fingerprint)
            self.output = str(job / "output")
            self.scratch = str(job / "scratch")
            os.makedirs(self.output, exist_ok=True)
            os.makedirs(self.scratch, exist_ok=True)
            (job / "boot").write_text(f"{socket.gethostname()} {boot_id()}")
            self.flusher = Flusher(job / "output")
            self.flusher.start()
        except BaseException:
            self.close(discard=False)
            raise

    def _job_folder(self, fingerprint: str) -> Path:
        job = self.work / job_name(str(self.work), fingerprint)
        if not (job / "output").is_dir() or _restarted_since(job):
            shutil.rmtree(job, ignore_errors=True)
        self._remove_jobs(but=job.name)
        return job

    def publish(self) -> None:
        try:
            self._publish()
        except PermissionError as error:
            raise RunError(
                f"Cannot replace {self.shown}: {error.strerror or error}. Close any program that has it or one of its "
                "files open, such as the report or a table, or mend the permissions. Then run again: finished chunks "
                "are reused."
            ) from error
        except OSError as error:
            if error.errno in NO_ROOM:
                raise
            raise RunError(f"Cannot write {self.shown}: {error.strerror or error}.") from error

    def _publish(self) -> None:
        built = Path(self.output)
        new = set(files_in(built))
        for name in [name for name in new if UNFINISHED.fullmatch(name)]:
            (built / name).unlink(missing_ok=True)
            new.remove(name)
        theirs: set[str] = set()
        if self.home.exists():
            check_ours(str(self.home), self.shown, os.listdir(self.home))
            theirs = their_files(self.home)
        check_room(self.shown, theirs, new | {MANIFEST})
        write_manifest(self.output, new - {MANIFEST})
        try:
            self.flusher.finish()
        except OSError:
            self.current.unlink()  # no chunk can be trusted now
            raise
        self.lock.confirm()

        # While the output is away from its job, the checkpoints in scratch speak of chunks that have moved.
        entry = self.current.read_bytes()
        self.current.unlink()
        try:
            _rename(built, self.swap)
            self._swap_in(theirs)
            self.published = True
            flush(self.home.parent)  # before the earlier output is deleted
        except PermissionError:
            self._take_back(theirs, entry)
            raise
        finally:
            self._recover()

    def _swap_in(self, theirs: set[str]) -> None:
        if not self.home.exists():
            _rename(self.swap, self.home)
            return
        copy_rights(self.home, self.swap)
        # Links keep people's files in sight throughout. Any that cannot be linked are moved after the swap.
        for name in theirs:
            with suppress(OSError, NotImplementedError):
                self._link(name)
        if not exchange(self.swap, self.home):
            _rename(self.home, self.earlier)
            _rename(self.swap, self.home)

    def _link(self, name: str) -> None:
        for folder in reversed(Path(name).parents):
            if not (self.swap / folder).exists():
                (self.swap / folder).mkdir()
                copy_rights(self.home / folder, self.swap / folder)
        os.link(self.home / name, self.swap / name, follow_symlinks=False)

    def _take_back(self, theirs: set[str], entry: bytes) -> None:
        """After a swap that was refused, keep the finished output for the rerun."""
        with suppress(OSError):
            for name in theirs:
                (self.swap / name).unlink(missing_ok=True)
            if not os.path.exists(self.output):
                os.rename(self.swap, self.output)
            self.current.write_bytes(entry)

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
                dissolve(spare, self.home)

    def close(self, discard: bool) -> None:
        self.flusher.stop()
        # Tidying must not hide the error that ended the run. The next run removes what is left.
        with suppress(OSError):
            if discard:
                self.current.unlink(missing_ok=True)
            if not self.current.exists():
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


def _rename(source: Path, target: Path) -> None:
    """Windows renames no folder in which a program has a file open."""
    for pause in RENAME_PAUSES:
        with suppress(PermissionError):
            return os.rename(source, target)
        time.sleep(pause)
    return os.rename(source, target)


def _restarted_since(job: Path) -> bool:
    """Whether this machine has gone down since it ran the job: a power cut may keep a checkpoint and lose its chunk."""
    host, _, boot = (read_bytes(str(job / "boot")) or b"").decode(errors="replace").rpartition(" ")
    return not host or (host == socket.gethostname() and boot != boot_id())
