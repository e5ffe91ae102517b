"""Signs that a batch is still being copied in although it stands still, as it does when the copy stalls."""

import os
import signal
import sys
import time

from discrim_core.io.paths import is_url, join
from discrim_core.io.readers.files import exists, is_folder, listing

# Zarr leaves out a chunk that holds only the fill value, so a store with a gap may be whole. Time alone can tell.
GAP_SECONDS = 600
# Elsewhere, as on NFS, a lease is refused for other reasons too.
_LEASING_DISKS = {"btrfs", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}


def doubt(path: str) -> str | None:
    """Why the batch may not be whole yet, or None."""
    if not is_folder(path):
        return "a program has it open for writing" if not is_url(path) and _open_for_writing(path) else None
    if not any(exists(join(path, name)) for name in ("zarr.json", ".zgroup", ".zarray")):
        return None
    if time.time() - _last_arrival(path) >= GAP_SECONDS:
        return None
    array = _array_with_gap(path)
    if array:
        return (
            f"its array {array!r} lacks chunks, so it must be still for {GAP_SECONDS // 60} minutes "
            "(if batches only ever appear whole, set test.settle: 0)"
        )
    return None


def tells_of_writers(path: str) -> bool:
    import psutil

    real = join(os.path.realpath(path), "")
    mounts = [mount for mount in psutil.disk_partitions(all=True) if real.startswith(join(mount.mountpoint, ""))]
    # Of two mounts at one place, the later hides the earlier.
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is not None and nearest.fstype in _LEASING_DISKS


def _open_for_writing(path: str) -> bool:
    """Linux refuses a read lease on a file that any process has open for writing: see F_SETLEASE in fcntl(2)."""
    if sys.platform != "linux" or not os.path.isfile(path) or not tells_of_writers(path):
        return False
    import fcntl

    try:
        with open(path, "rb") as file:  # closing it gives the lease back
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # the usual notice of a writer, SIGIO, would kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:  # only a file's owner may ask
        return isinstance(error, BlockingIOError)
    return False


def _last_arrival(path: str) -> float:
    """A copy on a disk may keep the original's time of modification, but not its ctime."""
    files = listing(path)
    return max((files[name].modified if is_url(path) else os.stat(name).st_ctime for name in files), default=0.0)


def _array_with_gap(path: str) -> str | None:
    """A floating-point array with chunks missing. Labels and counts often fill a chunk with zeros; measures seldom."""
    import zarr

    try:
        node = zarr.open(path, mode="r")
        arrays = {"/": node} if isinstance(node, zarr.Array) else dict(node.arrays())
        for name, array in sorted(arrays.items()):
            if array.dtype.kind == "f" and array.nchunks_initialized < array.nchunks:
                return name
        return None
    except (OSError, ValueError, KeyError, TypeError):
        return None  # the reader will say what is wrong with it
