"""Signs that a batch is still being copied in although it stands still, as it does when the copy stalls."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from datetime import datetime

from ..io.paths import filesystem, is_url, join

# Zarr leaves out a chunk that holds only the fill value, so a store with a gap may be whole. Time alone can tell.
GAP_SECONDS = 600
# Elsewhere, as on NFS, a lease is refused for other reasons too.
_LEASING_DISKS = {"btrfs", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}


def doubt(path: str) -> str | None:
    """Why the batch may not be whole yet, or None."""
    system, inner = filesystem(path)
    if not system.isdir(inner):
        return "a program has it open for writing" if not is_url(path) and _open_for_writing(path) else None
    if not any(system.exists(join(inner, name)) for name in ("zarr.json", ".zgroup", ".zarray")):
        return None
    if time.time() - max(_times(path), default=0) < GAP_SECONDS and (array := _array_with_gap(path)):
        return (
            f"its array {array!r} lacks chunks, so it must be still for {GAP_SECONDS // 60} minutes "
            "(if batches only ever appear whole, set test.settle: 0)"
        )
    return None


def _open_for_writing(path: str) -> bool:
    """Linux refuses a read lease on a file that any process has open for writing: see F_SETLEASE in fcntl(2)."""
    if sys.platform != "linux" or not os.path.isfile(path):
        return False
    import fcntl

    import psutil

    real = os.path.realpath(path)
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.startswith(join(mount.mountpoint, ""))]
    if not mounts or max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype not in _LEASING_DISKS:
        return False
    try:
        with open(real, "rb") as file:  # closing it gives the lease back
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # the usual notice of a writer, SIGIO, would kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:  # only a file's owner may ask
        return isinstance(error, BlockingIOError)
    return False


def _times(path: str) -> Iterator[float]:
    """When each file arrived. A copy may keep the original's modification time, but not its ctime."""
    system, inner = filesystem(path)
    for name, info in system.find(inner, detail=True).items():
        if not is_url(path):
            yield os.lstat(name).st_ctime
        elif isinstance(
            changed := info.get("LastModified") or info.get("last_modified") or info.get("mtime"), datetime
        ):
            yield changed.timestamp()


def _array_with_gap(path: str) -> str | None:
    """A floating-point array with chunks missing. Labels and counts often fill a chunk with zeros; measures seldom."""
    import zarr

    try:
        node = zarr.open(path, mode="r")
        arrays = {"/": node} if isinstance(node, zarr.Array) else dict(node.arrays())
        gaps = (
            name
            for name, array in sorted(arrays.items())
            if array.dtype.kind == "f" and array.nchunks_initialized < array.nchunks
        )
        return next(gaps, None)
    except (OSError, ValueError, KeyError, TypeError):
        return None  # the reader will say what is wrong with it
