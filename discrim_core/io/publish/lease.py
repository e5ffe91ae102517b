"""One writer for each output: a lock on a disk, and a lease on an object store, which has no locks."""

import json
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from discrim_core.errors import RunError

RENEW_SECONDS = 5.0
LAPSE_SECONDS = 60.0


class DiskLock:
    """The system's lock on a file, so it ends with its process. The file is there only while it is needed."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def acquire(self) -> bool:
        from filelock import FileLock, Timeout

        for _ in range(20):
            # A run that is ending deletes the file, and a lock on a deleted file keeps nobody out.
            with suppress(FileNotFoundError, FileExistsError):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self.path.touch()
                self._lock = FileLock(self.path, thread_local=False)
                before = self.path.stat()
                try:
                    self._lock.acquire(blocking=False)
                except Timeout:
                    return False
                if self.path.exists() and os.path.samestat(before, self.path.stat()):
                    return True
                self._lock.release()
        return False

    def release(self) -> None:
        with suppress(OSError):
            self.path.unlink()
        self._lock.release()


class Lease:
    """Each run writes a claim of its own, then looks for others'. Of two runs, at least one sees the other.

    That needs only listings that show every finished write, as those of S3, Google Cloud Storage and Azure do.
    A claim is renewed while its run lives, and its age is judged by the store's clock, not by ours.
    """

    def __init__(self, system: Any, folder: str, shown: str) -> None:
        self.system, self.folder, self.shown = system, folder, shown
        self.name = uuid.uuid4().hex
        self.claim = f"{folder}/{self.name}"
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name="discrim-lease", daemon=True)

    def acquire(self) -> None:
        holder: dict[str, Any] = {}
        for _ in range(3):
            self._write()
            if (rival := self._rival()) is None:
                self._renewer.start()
                return
            holder = rival
            self.system.rm_file(self.claim)
            time.sleep(random.uniform(0.05, 0.5))  # two that start together both step back
        raise RunError(
            f"Another run is writing {self.shown} (process {holder.get('pid')} on {holder.get('host')}). "
            f"Wait for it to end, or name another output.path. A killed run's hold lapses in {LAPSE_SECONDS:.0f} s."
        )

    def held(self) -> bool:
        return bool(self.system.exists(self.claim)) and self._rival(patient=True) is None

    def confirm(self) -> None:
        if not self.held():
            raise RunError(f"This run stalled, and another has taken over {self.shown}. Nothing more was written.")

    def release(self) -> None:
        self._ended.set()
        if self._renewer.is_alive():
            self._renewer.join(RENEW_SECONDS)
        with suppress(FileNotFoundError):
            self.system.rm_file(self.claim)

    def _write(self, held: bool = False) -> None:
        holder = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid(), "held": held}
        self.system.pipe_file(self.claim, json.dumps(holder).encode())

    def _keep(self) -> None:
        while not self._ended.is_set():
            with suppress(Exception):  # the store may answer next time, and `confirm` has the last word
                if not self.system.exists(self.claim):
                    return
                self._write(held=True)
            self._ended.wait(RENEW_SECONDS)

    def _rival(self, patient: bool = False) -> dict[str, Any] | None:
        """Another live claim. The holder is `patient` with runs that are only asking, since those will step back."""
        for claim in self.system.find(self.folder):
            if claim.rpartition("/")[2] == self.name:
                continue
            with suppress(FileNotFoundError):
                holder = _holder(self.system.cat_file(claim))
                age = (self.system.modified(self.claim) - self.system.modified(claim)).total_seconds()
                if age > LAPSE_SECONDS or _has_died(holder):
                    self.system.rm_file(claim)
                elif holder.get("held") or not patient:
                    return holder
        return None


def _holder(claim: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(holder := json.loads(claim), dict):
            return holder
    return {}


def _machine() -> str | None:
    """Names the set of processes that this one can see. Containers may share a host name, but not this."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return None


def _has_died(holder: dict[str, Any]) -> bool:
    import psutil

    if holder.get("machine") is None or holder["machine"] != _machine():
        return False
    try:
        return psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
