"""One writer for each output where there are no locks: on an object store, and on some file systems."""

import json
import os
import random
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from discrim_core.errors import RunError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

RENEW_SECONDS = 5.0
LAPSE_SECONDS = 60.0


@dataclass(frozen=True)
class Claim:
    """Who has asked for an output."""

    host: str | None = None
    machine: str | None = None  # see `_machine`
    pid: int | None = None
    held: bool = False  # false while the run is only asking

    @classmethod
    def parse(cls, stored: bytes) -> "Claim":
        try:
            return cls(**json.loads(stored))
        except (ValueError, TypeError):  # it is being written, or is not ours
            return cls()

    def has_died(self) -> bool:
        import psutil

        if self.machine is None or self.machine != _machine():
            return False
        try:
            return psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)


class Lease:
    """Each run writes a claim of its own, then looks for others'. Of two runs, at least one sees the other.

    That needs only listings that show every finished write, as those of S3, Google Cloud Storage and Azure do.
    A claim is renewed while its run lives, and its age is judged by the store's clock, not by ours.
    """

    def __init__(self, system: "AbstractFileSystem", folder: str, shown: str) -> None:
        self.system = system
        self.folder = folder
        self.shown = shown
        self.name = uuid.uuid4().hex
        self.path = f"{folder}/{self.name}"
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name="discrim-lease", daemon=True)

    def acquire(self) -> None:
        holder = Claim()
        for _ in range(3):
            self._write()
            rival = self._rival()
            if rival is None:
                self._renewer.start()
                return
            holder = rival
            self.system.rm_file(self.path)
            time.sleep(random.uniform(0.05, 0.5))  # two that start together both step back
        raise RunError(
            f"Another run is writing {self.shown} (process {holder.pid} on {holder.host}). "
            f"Wait for it to end, or name another output.path. A killed run's hold lapses in {LAPSE_SECONDS:.0f} s."
        )

    def held(self) -> bool:
        return bool(self.system.exists(self.path)) and self._rival(patient=True) is None

    def confirm(self) -> None:
        if not self.held():
            raise RunError(f"This run stalled, and another has taken over {self.shown}. Nothing more was written.")

    def release(self) -> None:
        self._ended.set()
        if self._renewer.is_alive():
            self._renewer.join(RENEW_SECONDS)
        with suppress(FileNotFoundError):
            self.system.rm_file(self.path)

    def _write(self, held: bool = False) -> None:
        claim = Claim(socket.gethostname(), _machine(), os.getpid(), held)
        self.system.pipe_file(self.path, json.dumps(asdict(claim)).encode())

    def _keep(self) -> None:
        while not self._ended.is_set():
            with suppress(Exception):  # the store may answer next time, and `confirm` has the last word
                if not self.system.exists(self.path):
                    return
                self._write(held=True)
            self._ended.wait(RENEW_SECONDS)

    def _rival(self, patient: bool = False) -> Claim | None:
        """Another live claim. The holder is `patient` with runs that are only asking, since those will step back."""
        for path in self.system.find(self.folder):
            if path.rpartition("/")[2] == self.name:
                continue
            with suppress(FileNotFoundError):
                claim = Claim.parse(self.system.cat_file(path))
                age = self.system.modified(self.path) - self.system.modified(path)
                if age.total_seconds() > LAPSE_SECONDS or claim.has_died():
                    self.system.rm_file(path)
                elif claim.held or not patient:
                    return claim
        return None


def boot_id() -> str:
    """Changes each time that this machine starts."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        import psutil

        return str(round(psutil.boot_time() / 60))  # the reading wavers by a second or so


def _machine() -> str | None:
    """Names the set of processes that this one can see. Containers may share a host name, but not this."""
    try:
        return boot_id() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return None
