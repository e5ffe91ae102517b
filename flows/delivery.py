"""Getting a run's record to Prefect's server, and not waiting for a server that has gone."""

import logging
import ssl
import sys
import threading
from typing import Self

import certifi
import httpx
from prefect.settings import get_current_settings

from discrim_core.errors import CheckError, DiscrimError, InputError, RunError

DRAIN_SECONDS = 3
STARTUP_SECONDS = 180  # a server's first start makes its database
PROBE_EVERY_SECONDS = 1
PROBE_TIMEOUT_SECONDS = 5
PROBES_TO_GIVE_UP = 3

# By default a request to a machine that has lost power waits a minute.
CLIENT_DEFAULTS = {"api.request_timeout": 30}

# What Prefect's client raises when it gets no answer; the second, if its retries were turned off while it slept.
NO_ANSWER = (httpx.HTTPError, AssertionError)

server_gone = threading.Event()


def drain() -> None:
    """Send the events and logs that still wait. Once the server has gone, they would end in tracebacks."""
    for module, name in ("prefect.events.worker", "EventsWorker"), ("prefect.logging.handlers", "APILogWorker"):
        worker = getattr(sys.modules.get(module), name, None)
        if worker:
            logging.getLogger(name).setLevel(logging.ERROR)  # or it warns that it is draining
            worker.drain_all(timeout=0 if server_gone.is_set() else DRAIN_SECONDS)


def lost_server(error: BaseException) -> DiscrimError:
    """If Prefect was recording a failure of the job's own, that still comes first."""
    url = get_current_settings().api.url
    cause = "it does not answer" if server_gone.is_set() else str(error).partition("\n")[0] or type(error).__name__
    where = f" at {url}" if url else ""
    message = f"The Prefect server{where} failed ({cause}). Any output written so far is whole."
    earlier = error.__context__
    while earlier and not isinstance(earlier, DiscrimError):
        earlier = earlier.__context__
    if isinstance(earlier, InputError | CheckError):
        return type(earlier)(f"{earlier}\n{message}")
    return RunError(f"{earlier}\n{message}" if earlier else message)


class ServerWatch:
    """Stops Prefect's client from waiting, for as long as nothing answers at the server's address.

    Its retries take a minute a request, and a flow makes several as it ends. A server that is only busy keeps them,
    and so does a user who has set their number.
    """

    def __init__(self) -> None:
        self._settings = get_current_settings()
        self._retries = self._settings.client.max_retries
        self._ended = threading.Event()

    def start(self) -> None:
        server_gone.clear()
        if self._settings.api.url and "max_retries" not in self._settings.client.model_fields_set:
            threading.Thread(target=self._watch, name="discrim-server-watch", daemon=True).start()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()

    def _watch(self) -> None:
        if self._ended.wait(PROBE_EVERY_SECONDS):
            return
        n_silent = 0
        with httpx.Client(verify=self._trust()) as client:
            while True:
                n_silent = 0 if self._answers(client) else n_silent + 1
                if n_silent >= PROBES_TO_GIVE_UP:
                    server_gone.set()
                    self._settings.client.max_retries = 0
                elif server_gone.is_set():
                    server_gone.clear()
                    self._settings.client.max_retries = self._retries
                    self._settings.client.model_fields_set.discard("max_retries")  # or it would pass for the user's
                if self._ended.wait(PROBE_EVERY_SECONDS):
                    return

    def _trust(self) -> ssl.SSLContext:
        """The same certificates as Prefect's client trusts. They are slow to load, and plain HTTP needs none."""
        api = self._settings.api
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if api.tls_insecure_skip_verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        elif str(api.url).lower().startswith("https"):
            context.load_verify_locations(api.ssl_cert_file or certifi.where())
        return context

    def _answers(self, client: httpx.Client) -> bool:
        try:
            response = client.get(f"{self._settings.api.url}/health", timeout=PROBE_TIMEOUT_SECONDS)
        except httpx.HTTPError:
            return False
        return response.status_code not in (502, 504)  # a proxy's word that nothing is behind it


# These would repeat, for every event, what the run says once.
for _name in "prefect.events.clients", "prefect._internal.concurrency":
    logging.getLogger(_name).addFilter(lambda record: not server_gone.is_set())
