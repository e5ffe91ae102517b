"""A scheduler that is already running, at cluster.address."""

import asyncio
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from distributed import Client, Security
from distributed.comm import connect, parse_address
from distributed.utils import LoopRunner, sync
from distributed.versions import VersionMismatchWarning
from tornado.ioloop import IOLoop

from discrim_core.config.cluster import Cluster, Tls
from discrim_core.errors import InputError, RunError

_CONNECT_SECONDS = 20.0
_FORMS = "tcp://HOST:PORT or tls://HOST:PORT"


@contextmanager
def event_loop() -> Iterator[IOLoop]:
    """A loop on a thread of its own. A client would stop its own loop before all its work there had ended."""
    runner = LoopRunner()
    runner.start()
    try:
        yield runner.loop
    finally:
        with suppress(TimeoutError):
            runner.stop(timeout=2)


def client_at(address: str, settings: Cluster, loop: IOLoop, note: Callable[[str], None]) -> Client:
    seconds = min(settings.timeout or _CONNECT_SECONDS, _CONNECT_SECONDS)
    security = _security(settings.tls) if _scheme(address) == "tls" else Security()
    note(f"Connecting to the Dask scheduler at {address}")
    try:
        sync(loop, _greet, address, security, seconds)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", VersionMismatchWarning)
            client = Client(address, security=security, timeout=seconds, loop=loop, set_as_default=False)
    except ValueError as error:
        raise InputError(f"cluster.address: {error}. Give it as {_FORMS}.") from None
    except (OSError, ImportError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
        about_tls = "the certificates" if security.require_encryption else "whether it needs TLS"
        raise RunError(
            f"Cannot reach the Dask scheduler at {address} ({cause}). "
            f"Check its address, that it is running, and {about_tls}."
        ) from error
    if any(warning.category is VersionMismatchWarning for warning in caught):
        note("The cluster's versions of Python or Dask's packages differ from this machine's. Tasks may fail.")
    return client


async def _greet(address: str, security: Security, seconds: float) -> None:
    """A client's time-out leaves out the greeting, so it would wait for ever on a port that accepts and is silent."""
    greeting = connect(address, timeout=seconds, **security.get_connection_args("client"))
    connection = await asyncio.wait_for(greeting, seconds + 1)
    connection.abort()


def _scheme(address: str) -> str:
    try:
        scheme, place = parse_address(address)
        if scheme in {"tcp", "tls"} and not 0 < int(place.rpartition(":")[2]) < 65536:
            raise ValueError("no such port")
    except ValueError:
        raise InputError(f"cluster.address: give it as {_FORMS}, not {address!r}.") from None
    if scheme == "gateway":
        raise InputError(
            "cluster.address: only Dask Gateway has the keys to its schedulers. Set cluster.class to "
            "dask_gateway.GatewayCluster, with the gateway's own address under cluster.arguments."
        )
    return scheme


def _security(tls: Tls | None) -> Security:
    """From cluster.tls, or else from Dask's own configuration."""
    files = {}
    if tls:
        for key, path in tls.model_dump(exclude_none=True).items():
            if not os.path.isfile(path):
                named = "" if "-----" in path else f" as {path}"  # a key that was pasted in must not be shown
                raise InputError(f"cluster.tls.{key}: there is no such file{named}.")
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
