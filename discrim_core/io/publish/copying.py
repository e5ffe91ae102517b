"""Having a store copy an object, and knowing that it has."""

import asyncio
import time
from typing import Any

from discrim_core.errors import RunError

STALL_SECONDS = 600.0  # for which a copy may make no progress
_POLL_SECONDS = 0.2


def copy_object(system: Any, source: str, target: str) -> None:
    """`system` is an fsspec file system, and the two paths lie in it."""
    system.cp_file(source, target)
    if "abfs" in system.protocol:  # Azure has only begun the copy, and adlfs does not wait for its end
        from fsspec.asyn import sync

        sync(system.loop, _end_of_copy, system, target)


async def _end_of_copy(system: Any, target: str) -> None:
    container, name, _ = system.split_path(target)
    blob = system.service_client.get_blob_client(container, name)
    progress = None
    deadline = time.monotonic() + STALL_SECONDS
    while time.monotonic() < deadline:
        copy = (await blob.get_blob_properties()).copy
        if copy.status in {None, "success"}:
            return
        if copy.status != "pending":
            raise OSError(f"the copy has {copy.status}: {copy.status_description}")
        if copy.progress != progress:
            progress = copy.progress
            deadline = time.monotonic() + STALL_SECONDS
        await asyncio.sleep(_POLL_SECONDS)
    await blob.abort_copy(copy.id)  # or no later run could write there
    raise RunError(f"Azure's copy to {target} made no progress for {STALL_SECONDS:g} s. Run again.")
