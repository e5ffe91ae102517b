"""Finding a Prefect server: the configured one, else one of our own on Prefect's home database."""

import logging
import os
import re
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from prefect import settings

from discrim_core.errors import RunError

from ..delivery import NO_ANSWER, STARTUP_SECONDS, drain, lost_server
from .process import SAFE_DEFAULTS, ServerProcess

OLDEST_SERVER = (3, 7)


class OwnServer:
    """A server that we started, as Prefect's client sees it."""

    def __init__(self, process: ServerProcess) -> None:
        self.process = process
        self.url = f"http://127.0.0.1:{process.port}"
        self.api_url = self.url + (settings.get_current_settings().server.api.base_path or "/api")

    def failure(self, what: str) -> RunError:
        said = self.process.last_words()
        cause = f" It said: {said}" if said else ""
        return RunError(f"Prefect's server, in {settings.get_current_settings().home}, {what}.{cause}")

    def alive(self) -> bool:
        return self.process.alive()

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
            self.process.stop()
            raise self.failure("could not start") from None


def _defaults_with_ui() -> dict[str, str]:
    """The settings of a full server, but for those that the user has made, in a profile too."""
    current = settings.get_current_settings()
    defaults = SAFE_DEFAULTS | {"PREFECT_SERVER_UI_API_URL": "/api"}
    if not os.access(Path(settings.__file__).parent, os.W_OK):
        defaults["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(current.home / "ui")  # Prefect unpacks its UI there
    return defaults | current.to_environment_variables(exclude_unset=True)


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
    loading: ServerProcess | None = None,
    meanwhile: Callable[[], object] = lambda: None,
    full: bool = False,
    ports: tuple[int, ...] = (0,),
) -> Iterator[OwnServer | None]:
    """Inside this, Prefect has a server that answers. Yields our own, or None where one is configured.

    `loading` is one that was started before it could be known whether any is configured.
    """
    url = settings.get_current_settings().api.url
    if url:
        if loading:
            loading.stop()
        check_version(url, _greet(url), full, note)
        with _using_server():
            yield None
        return
    note("Starting a local Prefect server, which can take 20 s." + ("" if full else " --no-prefect needs none."))
    _bypass_proxy()
    with ExitStack() as started:
        for port in ports:
            defaults = _defaults_with_ui() if full else SAFE_DEFAULTS
            server = OwnServer(started.enter_context(loading or ServerProcess(full, port, defaults)))
            if server.process.port:
                break
        else:
            raise server.failure(f"cannot listen on port {port}")
        server.process.open()
        with settings.temporary_settings({"api.url": server.api_url}):
            meanwhile()
            server.wait()
            with _using_server():
                yield server
