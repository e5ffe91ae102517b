"""Seeing the cluster: Dask's dashboard while a job runs, and its performance report afterwards."""

import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import Client, performance_report

from discrim_core.io.paths import write_bytes
from discrim_core.io.retry import cause_of, retry

from .watch import ClusterError, in_process, watched

_USUAL_PORT = 8787
_FETCHED_ICON = re.compile(rb'<link rel="shortcut icon" href="http[^>]*>')


def loopback_address() -> str:
    """Where to serve a dashboard: on Dask's usual port, or on any if that is taken."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", _USUAL_PORT))
        except OSError:
            return "127.0.0.1:0"
    return f"127.0.0.1:{_USUAL_PORT}"


def dashboard_note(client: Client) -> str:
    own_scheduler = getattr(client.cluster, "scheduler", None)
    server = getattr(own_scheduler, "http_server", None)
    if server is not None and (server.address == "127.0.0.1" or in_process(client)):
        return f"Dask's dashboard: http://127.0.0.1:{server.port}/status"  # Dask's link would name the outer address
    if "dashboard" in client.scheduler_info().get("services", {}):
        return f"Dask's dashboard: {client.dashboard_link}"
    return "cluster.dashboard: this Dask scheduler was started without a dashboard."


@contextmanager
def profiled(client: Client, path: str, note: Callable[[str], None]) -> Iterator[None]:
    """Write Dask's report on the work within, as one page that needs no network. The job does not fail for it."""
    with TemporaryDirectory(prefix="discrim-") as folder:
        draft = Path(folder, "profile.html")
        report = performance_report(str(draft), mode="inline")

        async def begin() -> None:
            with client.as_current():
                await report.__aenter__()

        async def end() -> None:
            with client.as_current():
                await report.__aexit__(None, None, None, code="discrim")

        watched(client, begin)
        yield
        try:
            watched(client, end)
        except ClusterError:
            raise
        except Exception as error:
            note(f"output.profile: the Dask scheduler could not draw its report ({cause_of(error)}). It needs bokeh.")
            return
        page = _FETCHED_ICON.sub(b"", draft.read_bytes())
        retry(lambda: write_bytes(path, page), f"write {path}")
