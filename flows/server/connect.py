"""Finding a Prefect server: the configured one, else one of our own on Prefect's home database."""

import logging
import os
import re
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from prefect import settings

from discrim_core.errors import RunError

from ..delivery import NO_ANSWER, STARTUP_SECONDS, drain, lost_server
from .child import SHUTDOWN_SECONDS

OLDEST_SERVER = (3, 7)


class OwnServer:
    """A server on loopback. An embedded one only records runs; a full one also has the scheduler and the UI."""

    def __init__(self, log: IO[bytes], full: bool, port: int) -> None:
        current = settings.get_current_settings()
        defaults = {"PREFECT_SERVER_UI_ENABLED": str(full), "PREFECT_SERVER_UI_API_URL": "/api"}
        if "analytics_enabled" not in current.server.model_fields_set:
            defaults["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
        if "cors_allowed_origins" not in current.server.api.model_fields_set:
            # Prefect's default would let any web page in the user's browser call this server.
            defaults["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = "http://127.0.0.1"
        if not (current.server.ui.static_directory or os.access(Path(settings.__file__).parent, os.W_OK)):
            defaults["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(current.home / "ui")  # Prefect unpacks its UI there
        script = str(Path(__file__).with_name("child.py"))
        self._log = log
        self._process = subprocess.Popen(
            [sys.executable, "-P", script, str(port), "full" if full else "embedded"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=defaults | dict(os.environ) | current.to_environment_variables(exclude_unset=True),
            start_new_session=True,  # it must outlast Ctrl-C for long enough to record how the run ended
        )
        assert self._process.stdout
        with self._process.stdout as told:
            self.port = int(told.readline() or 0)
        self.url = f"http://127.0.0.1:{self.port}"
        self.api_url = self.url + (current.server.api.base_path or "/api")

    def failure(self, what: str) -> RunError:
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 8000))
        lines = [line for line in self._log.read().decode(errors="replace").splitlines() if line.strip()]
        causes = [line for line in lines if "Error" in line and not line.startswith(" ")] or lines
        cause = f" It said: {causes[-1].strip()}" if causes else ""
        return RunError(f"Prefect's server, in {settings.get_current_settings().home}, {what}.{cause}")

    def alive(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> None:
        """The port listens already, so this one request is answered as soon as the server is up."""
        own = settings.get_current_settings().server.ephemeral
        seconds = own.startup_timeout_seconds if "startup_timeout_seconds" in own.model_fields_set else STARTUP_SECONDS
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(f"{self.api_url}/health", timeout=seconds).close()
        except TimeoutError:
            raise self.failure(f"did not start within {seconds} s") from None
        except OSError:
            self.stop()
            raise self.failure("could not start") from None

    def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(SHUTDOWN_SECONDS + 1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def _greet(url: str) -> str | None:
    """Refuse a server that does not answer. Returns its version; None for Prefect Cloud, which is always new."""
    import httpx
    from prefect.client.orchestration import ServerType, get_client

    try:
        quick: Any = {"client.max_retries": 1, "api.request_timeout": 10}
        with settings.temporary_settings(quick), get_client(sync_client=True) as client:
            client.hello().json()
            return None if client.server_type == ServerType.CLOUD else client.api_version()
    except Exception as error:
        status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
        if status in (401, 403):
            fault = "refuses us. Set PREFECT_API_KEY or PREFECT_API_AUTH_STRING"
        elif status in range(400, 500) or isinstance(error, ValueError):
            fault = "does not answer as Prefect's API does. Its address usually ends in /api"
        else:
            fault = f"cannot be reached ({status or str(error) or type(error).__name__}). Start it"
        raise RunError(
            f"The Prefect server at {url} (PREFECT_API_URL) {fault}. Or unset PREFECT_API_URL, to use a local server; "
            "`discrim run --no-prefect` needs none."
        ) from None


def check_version(url: str, version: str | None, serving: bool, note: Callable[[str], None]) -> None:
    """An older server does not understand this client's events, without which a runner starts nothing."""
    numbers = tuple(map(int, re.findall(r"\d+", version or "")[:2]))
    if not numbers or numbers >= OLDEST_SERVER:
        return
    oldest = ".".join(map(str, OLDEST_SERVER))
    fault = f"The Prefect server at {url} (PREFECT_API_URL) is version {version}"
    if serving:
        raise RunError(
            f"{fault}, and `discrim serve` needs {oldest} or later. Upgrade it, or unset PREFECT_API_URL to use a "
            "local server; or have cron call `discrim run`."
        )
    note(f"warning: {fault}, so it may not show this run's tasks. Upgrade it to {oldest} or later.")
    for name in "prefect.client", "prefect.events.clients", "prefect._internal.concurrency":
        logging.getLogger(name).addFilter(lambda record: False)  # they would say so again at every stage


@contextmanager
def _using_server() -> Iterator[None]:
    try:
        yield
    except NO_ANSWER as error:
        raise lost_server(error) from None
    finally:
        drain()


def _bypass_proxy() -> None:
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if urllib.request.getproxies().keys() - {"no"} and not {"*", "127.0.0.1"} & set(hosts.split(",")):
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{hosts},127.0.0.1".lstrip(",")


@contextmanager
def prefect_server(
    note: Callable[[str], None],
    meanwhile: Callable[[], object] = lambda: None,
    full: bool = False,
    ports: tuple[int, ...] = (0,),
) -> Iterator[OwnServer | None]:
    """Inside this, Prefect has a server that answers. Yields our own, or None where one is configured."""
    url = settings.get_current_settings().api.url
    if url:
        check_version(url, _greet(url), full, note)
        with _using_server():
            yield None
        return
    note("Starting a local Prefect server, which can take 20 s." + ("" if full else " --no-prefect needs none."))
    _bypass_proxy()
    with tempfile.TemporaryFile() as log:
        for port in ports:
            server = OwnServer(log, full, port)
            if server.port:
                break
            server.stop()
        else:
            raise server.failure(f"cannot listen on port {port}")
        try:
            meanwhile()
            server.wait()
            with settings.temporary_settings({"api.url": server.api_url}), _using_server():
                yield server
        finally:
            server.stop()
