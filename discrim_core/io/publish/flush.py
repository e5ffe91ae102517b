"""Forcing an output to the disk, so that after a power cut its name never leads to files that are half there."""

import errno
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from .folders import files_in
from .manifest import UNFINISHED

_PAUSE_SECONDS = 0.1  # between two rounds, at the least
_AT_ONCE = 8  # a file system serves flushes that wait together by one write of its journal
_CANNOT_FLUSH = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EACCES}


def flush(path: Path | str) -> None:
    """Force a file's contents, or a folder's names, to the disk, where the system has a way to."""
    try:
        descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise


def _flush_each(paths: list[str]) -> None:
    for path in paths:
        flush(path)


class Flusher:
    """Flushes each file soon after it is written, while the job goes on. So little is left to wait for at the end."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._flushed: dict[str, tuple[int, int, int]] = {}  # by name: the inode, size and time that the file had
        self._failure: OSError | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="discrim-flush", daemon=True)

    def start(self) -> None:
        if sys.platform != "win32":  # where a file that we hold open could not be replaced
            self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()

    def finish(self) -> None:
        """Once this returns, every file and folder is on the disk."""
        self.stop()
        if self._failure:  # the system tells of a failed write only once
            raise self._failure
        paths = [f"{self.folder}/{name}" for name in self._changed()]
        paths += [folder for folder, _, _ in os.walk(self.folder)]
        # Each thread takes a share: a future for every file would take memory in step with the chunks.
        shares = [paths[first::_AT_ONCE] for first in range(_AT_ONCE)]
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(_flush_each, shares))

    def _keep_up(self) -> None:
        pause = _PAUSE_SECONDS
        while not self._stopped.wait(pause):
            began = time.thread_time()
            try:
                with suppress(FileNotFoundError):  # a file has just been replaced, and the next round will find it
                    self._flush_changed()
            except OSError as error:
                self._failure = error
                return
            pause = max(_PAUSE_SECONDS, 50 * (time.thread_time() - began))  # however many files, take little of a core

    def _flush_changed(self) -> None:
        for name, state in self._changed().items():
            if self._stopped.is_set():
                return
            flush(self.folder / name)
            self._flushed[name] = state

    def _changed(self) -> dict[str, tuple[int, int, int]]:
        changed = {}
        for name in files_in(self.folder):
            if UNFINISHED.fullmatch(name):
                continue
            status = os.stat(f"{self.folder}/{name}")
            state = (status.st_ino, status.st_size, status.st_mtime_ns)
            if self._flushed.get(name) != state:
                changed[name] = state
        return changed
