"""The process of a Prefect server of our own. It takes seconds to load, so this imports nothing that is slow."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

from .child import SHUTDOWN_SECONDS

SAFE_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    # Prefect's default would let any web page in the user's browser call this server.
    "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": "http://127.0.0.1",
}


class ServerProcess:
    """A server on loopback. An embedded one only records runs; a full one also has the scheduler and the UI.

    It begins to load at once, but touches nothing until `open`.
    """

    def __init__(self, full: bool = False, port: int = 0, defaults: Mapping[str, str] = SAFE_DEFAULTS) -> None:
        script = str(Path(__file__).with_name("child.py"))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._opened = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", script, str(port), "full" if full else "embedded"],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={"PREFECT_SERVER_UI_ENABLED": str(full), **defaults, **os.environ},
            start_new_session=True,  # it must outlast Ctrl-C for long enough to record how the run ended
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        self._log.close()

    @cached_property
    def port(self) -> int:
        """0 if it could take none."""
        assert self._process.stdout
        with self._process.stdout as told:
            return int(told.readline() or 0)

    def open(self) -> None:
        """Let it open its database, and answer."""
        assert self._process.stdin
        self._opened = True
        with suppress(OSError):  # it has died, and its log says why
            self._process.stdin.write(b"\n")

    def alive(self) -> bool:
        return self._process.poll() is None

    def last_words(self) -> str:
        """The line of its log that best says why it failed."""
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 8000))
        lines = [line for line in self._log.read().decode(errors="replace").splitlines() if line.strip()]
        causes = [line for line in lines if "Error" in line and not line.startswith(" ")] or lines
        return causes[-1].strip() if causes else ""

    def stop(self) -> None:
        assert self._process.stdin
        assert self._process.stdout
        self._process.stdin.close()
        try:
            self._process.wait(SHUTDOWN_SECONDS + 1 if self._opened else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._process.stdout.close()
