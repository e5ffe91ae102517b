"""The Dask cluster that a job runs on: the caller's, one at an address, one launched by class, or a local one."""

import asyncio
import concurrent.futures
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from distributed import Client, Security
from distributed.comm import parse_address
from distributed.versions import VersionMismatchWarning

from discrim_core.config.cluster import Cluster
from discrim_core.errors import DiscrimError, InputError, RunError

from .check import check_workers
from .launch import launched_cluster
from .local import local_cluster
from .watch import CLUSTER_ERRORS, PATIENCE_SECONDS, gather, wait_for, watched, worded

__all__ = ["check_workers", "connect", "gather", "wait_for"]

T = TypeVar("T")

_CONNECT_SECONDS = 20.0
_QUEUE_SECONDS = 600.0


@contextmanager
def connect(
    settings: Cluster, client: Client | None = None, note: Callable[[str], None] = lambda message: None
) -> Iterator[Client]:
    """A client whose cluster has its workers. All that is started here is stopped here; a given client stays open."""
    stack = ExitStack()
    try:
        if client is None:
            stack.enter_context(_quiet())
            client = _open(settings, stack, note)
            wanted = (settings.workers or 1) if settings.address or settings.class_ else 0
        elif client.asynchronous or client.status != "running":
            raise InputError("client must be an open Dask client, made without asynchronous=True.")
        else:
            wanted = 1
        if wanted:
            seconds = settings.timeout or (_QUEUE_SECONDS if settings.class_ else PATIENCE_SECONDS)
            _await_workers(client, wanted, seconds, note)
        yield client
    except CLUSTER_ERRORS as error:
        raise worded(error) from error
    finally:
        _seen_through(stack.close)


def _seen_through(action: Callable[[], T]) -> T:
    """Let Ctrl-C wait for the action's end: a cluster that is half started or half closed cannot be stopped."""
    pool = concurrent.futures.ThreadPoolExecutor(1, thread_name_prefix="discrim-cluster")
    outcome = pool.submit(action)
    try:
        return outcome.result()
    finally:
        pool.shutdown()


def _open(settings: Cluster, stack: ExitStack, note: Callable[[str], None]) -> Client:
    def opened(client: Client) -> Client:
        stack.callback(_close, client)
        return client

    def client_of(cluster: AbstractContextManager[Any]) -> Client:
        return opened(Client(stack.enter_context(cluster), set_as_default=False))

    if settings.address:
        return opened(_reach(settings.address, settings, note))
    try:
        if settings.class_:
            note(f"Launching {settings.class_}")
            return client_of(launched_cluster(settings.class_, settings))
        return _seen_through(lambda: client_of(local_cluster(settings)))
    except DiscrimError:
        raise
    except (OSError, RuntimeError) as error:
        guard = ' A script must call discrim under `if __name__ == "__main__":`.' if settings.processes else ""
        raise RunError(f"The Dask cluster did not start: {str(error).rstrip('.')}.{guard}") from error


class _Caller(Client):
    async def _ensure_connected(self, timeout: float | None = None) -> None:
        """Dask's time-out leaves out the greeting, so it would wait for ever on a port that accepts and is silent."""
        await asyncio.wait_for(super()._ensure_connected(timeout), (timeout or _CONNECT_SECONDS) + 1)


def _reach(address: str, settings: Cluster, note: Callable[[str], None]) -> Client:
    seconds = min(settings.timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
    try:
        scheme, place = parse_address(address)
        if scheme in {"tcp", "tls"} and not 0 < int(place.rpartition(":")[2]) < 65536:
            raise ValueError("no such port")
    except ValueError:
        raise InputError(f"cluster.address: give it as tcp://HOST:PORT or tls://HOST:PORT, not {address!r}.") from None
    security = _security(settings) if scheme == "tls" else None
    note(f"Connecting to the Dask scheduler at {address}")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VersionMismatchWarning)
            client = _Caller(address, security=security, timeout=seconds, set_as_default=False)
    except ValueError as error:
        raise InputError(f"cluster.address: {error}. Give it as tcp://HOST:PORT or tls://HOST:PORT.") from None
    except (OSError, ImportError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        check = "its address, that it is running, and " + ("the certificates" if security else "whether it needs TLS")
        raise RunError(f"Cannot reach the Dask scheduler at {address} ({cause}). Check {check}.") from error
    if any(warning.category is VersionMismatchWarning for warning in caught):
        note("The cluster's versions of Python or Dask's packages differ from this machine's. Tasks may fail.")
    return client


def _security(settings: Cluster) -> Security:
    """From cluster.tls, or else from Dask's own configuration."""
    files = {}
    if tls := settings.tls:
        for key, path in tls.model_dump(exclude_none=True).items():
            if not os.path.isfile(path):
                # A key that was pasted in place of its file's name must not be shown.
                raise InputError(
                    f"cluster.tls.{key}: there is no such file" + ("." if "-----" in path else f" as {path}.")
                )
        files = {"tls_ca_file": tls.ca_file, "tls_client_cert": tls.cert, "tls_client_key": tls.key}
    security = Security(require_encryption=True, **files)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(
            f"cluster.tls: give PEM files, and the key that belongs to the certificate ({error})."
        ) from None
    if context is None:
        raise InputError("cluster.address starts with tls://, so set cluster.tls: ca_file, cert and key.")
    return security


def _await_workers(client: Client, wanted: int, seconds: float, note: Callable[[str], None]) -> None:
    began, present, told = time.monotonic(), 0, False

    async def arrival() -> None:
        nonlocal present
        while (present := len(await client.nthreads())) < wanted:
            await asyncio.sleep(0.1)

    def tick() -> None:
        nonlocal told
        waited = time.monotonic() - began
        if waited > seconds:
            raise RunError(
                f"The Dask cluster has {present} of the {wanted} workers needed, after {seconds:g} s. "
                "Start more, lower cluster.workers or raise cluster.timeout."
            )
        if waited > 1 and not told:
            told = True
            note(f"Waiting up to {seconds:g} s for workers: {present} of {wanted} are there")

    watched(client, arrival, tick, needs_workers=False)


def _close(client: Any) -> None:
    with suppress(Exception):
        client.close(timeout=2)
    client.status = "closed"  # or Dask would wait on a silent scheduler once more, at exit


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs each start, stop and failed task. The driver reports what matters, once."""
    names = ["distributed", "distributed.client", "distributed.gc", "dask_jobqueue", "tornado.application"]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger, level in levels.items():
        if level != logging.DEBUG:  # asked for, as with DASK_LOGGING__DISTRIBUTED=debug
            logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
