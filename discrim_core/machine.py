"""The cores and the memory that this process may use. Dask can tell both, but to import it slows a small job."""

import gc
import math
import os
import sys
import threading
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path

# Decoded rows are kept in at most this share of the spare memory, and in at most so many bytes. So a job of
# 100,000,000 rows stays under 1.5 GiB on any machine, and no job takes much more.
KEPT_SHARE = 1 / 4
MOST_KEPT = 1152 * 2**20

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@cache
def cpu_count() -> int:
    """The cores that this process may run on, within its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups("cpu"):
        limit = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if limit:
            quota, period = limit
            count = min(count, math.ceil(quota / period))
    return count


def spare_memory(swap: bool = True) -> int:
    """The bytes that this process may still take: by the machine, its container, `ulimit` and Dask's limit."""
    import psutil

    used = psutil.Process().memory_info()
    spare = [psutil.virtual_memory().available + (psutil.swap_memory().free if swap else 0)]
    spare += [limit - used.rss for limit in _resident_limits()]
    if sys.platform == "linux":
        import resource

        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        if address_space != resource.RLIM_INFINITY:
            spare.append(address_space - used.vms)
    return max(0, min(spare))


def collect_garbage_seldom() -> None:
    """For a process that is ours alone. Imports and results make many objects that live on.

    At Python's own pace, looking among them takes a tenth of a small job, and a fifth of one with 1,000 by values.
    """
    gc.set_threshold(300_000)  # more than the imports make


def _resident_limits() -> list[int]:
    limits = []
    for folder in _control_groups("memory"):
        for name in "memory.max", "memory.high", "memory.limit_in_bytes", "memory.soft_limit_in_bytes":
            limits += _numbers(folder / name)
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])  # how some job queues state their limit
    if "distributed" in sys.modules:
        from distributed import get_worker

        with suppress(ValueError):  # not a worker's thread
            limits.append(get_worker().memory_manager.memory_limit or 0)
    return [limit for limit in limits if limit > 0]


def _control_groups(controller: str) -> list[Path]:
    """The folders of Linux's control group for this process, and of those above it. A limit may be in any."""
    folders = []
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2 names none
                own = Path(group.lstrip("/"))
                folders += [_CGROUPS / controllers / each for each in (own, *own.parents)]
    return folders


def _numbers(*files: Path) -> list[int]:
    """Those in the files; none where a file is absent, or says "max" or -1 for no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


class Budget:
    """The memory in which decoded rows may be kept between passes. All that this process keeps shares it."""

    def __init__(self) -> None:
        self.taken = 0
        self._lock = threading.RLock()  # the collector may free an owner in a thread that holds it

    def left(self) -> int:
        """The bytes that can be had now."""
        whole = min(int(KEPT_SHARE * (spare_memory(swap=False) + self.taken)), MOST_KEPT)
        return max(0, whole - self.taken)

    def take(self, n_bytes: int, owner: object) -> bool:
        """Set so many bytes aside until `owner` is freed, if they can be had."""
        with self._lock:
            if n_bytes > self.left():
                return False
            self.taken += n_bytes
        weakref.finalize(owner, self._give_back, n_bytes).atexit = False
        return True

    def _give_back(self, n_bytes: int) -> None:
        with self._lock:
            self.taken -= n_bytes


budget = Budget()
