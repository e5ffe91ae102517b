"""Two things that adlfs, fsspec's driver for Azure, leaves undone: waiting for a copy, and ending quietly."""

import atexit
import functools
import time
import weakref
from contextlib import suppress
from typing import Any

from discrim_core.errors import RunError

STALL_SECONDS = 600.0  # for which a copy may make no progress
_POLL_SECONDS = 0.2


def is_azure(system: Any) -> bool:
    return "abfs" in system.protocol


def await_copy(system: Any, target: str) -> None:
    """`cp_file` returns once Azure has begun the copy."""
    from fsspec.asyn import sync

    container, name, _ = system.split_path(target)
    blob = system.service_client.get_blob_client(container, name)
    progress = None
    deadline = time.monotonic() + STALL_SECONDS
    while time.monotonic() < deadline:
        copy = sync(system.loop, blob.get_blob_properties).copy
        if copy.status in {None, "success"}:
            return
        if copy.status != "pending":
            raise OSError(f"the copy has {copy.status}: {copy.status_description}")
        if copy.progress != progress:
            progress = copy.progress
            deadline = time.monotonic() + STALL_SECONDS
        time.sleep(_POLL_SECONDS)
    sync(system.loop, blob.abort_copy, copy.id)  # or no later run could write there
    raise RunError(f"Azure's copy to {target} made no progress for {STALL_SECONDS:g} s. Run again.")


@functools.cache
def end_quietly() -> None:
    """Each driver that Zarr makes would be closed at exit on an event loop that it lacks, with a traceback."""
    import zarr  # noqa: F401  (exit handlers run last to first, and Zarr's closes the loop that ours needs)

    atexit.register(_close_zarrs_drivers)


def _close_zarrs_drivers() -> None:
    from zarr.core.sync import sync

    for finalizer in list(getattr(weakref.finalize, "_registry", ())):  # adlfs keeps no reference to its own
        match finalizer.peek():
            case (system, _, (None, close, _), _) if type(system).__module__.startswith("adlfs."):
                finalizer.detach()
                with suppress(Exception):
                    sync(close(system), timeout=2)
