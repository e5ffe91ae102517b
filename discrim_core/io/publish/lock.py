"""One writer for each output on a disk."""

import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from discrim_core.errors import RunError
from discrim_core.io.paths import filesystem

from .lease import Lease

_TRIES = 20


class DiskLock:
    """The system's lock on a file in `folder`, so it ends with its process. The file is there only while it is needed.

    On a file system without locks, as Lustre and NFS can be mounted, a lease stands in.
    """

    def __init__(self, folder: Path, shown: str) -> None:
        self.folder = folder
        self.shown = shown
        self._lease: Lease | None = None
        self._held = ExitStack()

    def acquire(self) -> None:
        for _ in range(_TRIES):
            # A run that is ending deletes the file and its folder.
            with suppress(FileNotFoundError, FileExistsError):
                self.folder.mkdir(parents=True, exist_ok=True)
                if not _has_locks(self.folder):
                    self._take_lease()
                    return
                if self._take_lock():
                    return
        raise self._taken()

    def confirm(self) -> None:
        """A lease, unlike a lock, is lost by a run that stalls."""
        if self._lease:
            self._lease.confirm()

    def release(self) -> None:
        self._held.close()

    def _take_lock(self) -> bool:
        """False where the file was deleted meanwhile: a lock on that keeps nobody out."""
        from filelock import FileLock, Timeout

        path = self.folder / "lock"
        path.touch()
        before = path.stat()
        lock = FileLock(path, thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise self._taken() from None
        if not (path.exists() and os.path.samestat(before, path.stat())):
            lock.release()
            return False
        self._held.callback(lock.release)
        self._held.callback(_remove, path)
        return True

    def _take_lease(self) -> None:
        claims = self.folder / "leases"
        claims.mkdir(exist_ok=True)
        system, inner = filesystem(str(claims))
        self._lease = Lease(system, inner, self.shown)
        self._lease.acquire()
        self._held.callback(_remove, claims)
        self._held.callback(self._lease.release)

    def _taken(self) -> RunError:
        return RunError(f"Another run is writing {self.shown}. Wait for it to end, or name another output.path.")


def _has_locks(folder: Path) -> bool:
    """Tried on a file that nobody else has, so that a refusal can mean nothing else."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()
