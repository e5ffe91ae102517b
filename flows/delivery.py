"""Getting a run's record to Prefect's server, and not waiting for a server that has gone."""

import logging
import ssl
import sys
import threading
from typing import Self

import certifi
import httpx
from prefect.settings import get_current_settings

DRAIN_SECONDS = 3
STARTUP_SECONDS = 180  # a server's first start makes its database
PROBE_EVERY_SECONDS = 1
PROBE_TIMEOUT_SECONDS = 5
PROBES_TO_GIVE_UP = 3

# By default a request to a machine that has lost power waits a minute.
CLIENT_DEFAULTS = {"api.request_timeout": 30}


def drain() -> None:
    """Send the events and logs that still wait. Once the server has gone, they would end in tracebacks."""
    for module, name in ("prefect.events.worker", "EventsWorker"), ("prefect.logging.handlers", "APILogWorker"):
        worker = getattr(sys.modules.get(module), name, None)
        if worker:
            logging.getLogger(name).setLevel(logging.ERROR)  # or it warns that it is draining
            worker.drain_all(timeout=DRAIN_SECONDS)


class ServerWatch:
    """Turns off the retries of Prefect's client for as long as nothing answers at the server's address.

    They take a minute a request, and a flow makes several as it ends. A server that is only busy keeps them, and so
    does a user who has set their number.
    """

    def __init__(self) -> None:
        self._settings = get_current_settings()
        self._retries = self._settings.client.max_retries
        self._ended = threading.Event()

    def start(self) -> None:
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
        api = self._settings.api
        verify = (
            False
            if api.tls_insecure_skip_verify
            else ssl.create_default_context(cafile=api.ssl_cert_file or certifi.where())
        )
        n_silent = 0
        with httpx.Client(verify=verify, timeout=PROBE_TIMEOUT_SECONDS) as client:
            while True:
                n_silent = 0 if self._answers(client) else n_silent + 1
                self._settings.client.max_retries = 0 if n_silent >= PROBES_TO_GIVE_UP else self._retries
                if self._ended.wait(PROBE_EVERY_SECONDS):
                    return

    def _answers(self, client: httpx.Client) -> bool:
        try:
            response = client.get(f"{self._settings.api.url}/health")
        except httpx.HTTPError:
            return False
        return response.status_code not in (502, 504)  # a proxy's word that nothing is behind it
