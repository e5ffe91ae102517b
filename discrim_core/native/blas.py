"""One BLAS thread for each task, since the tasks already fill the cores; and the caller's setting back afterwards."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

_PER_THREAD = {"openmp", "intel", "gnu"}  # builds of BLAS in which each calling thread has a limit of its own

ThreadCounts = dict[LibController, int]


def _set_threads(library: LibController, count: int) -> None:
    """threadpoolctl lets only the thread that last set OpenBLAS's limit change it, but ours take turns."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


def _limit(libraries: list[LibController]) -> ThreadCounts:
    """Give each library one thread, and return the counts that this changed."""
    before = {}
    for library in libraries:
        count = library.get_num_threads()
        if count is not None and count > 1:
            before[library] = count
            _set_threads(library, 1)
    return before


def _restore(before: ThreadCounts) -> None:
    while before:
        _set_threads(*before.popitem())


class _BlasLimit:
    """Where the limit is process-wide, the first task to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.tasks: set[object] = set()
        self.process_wide: list[LibController] = []
        self.per_thread: list[LibController] = []
        self.before: ThreadCounts = {}
        self.scipy_seen: bool | None = None  # None before the first search

    @contextmanager
    def held(self) -> Iterator[None]:
        task = object()
        with self.lock:
            self._find_libraries()
            if not self.tasks:
                self.before |= _limit(self.process_wide)
            self.tasks.add(task)
            own = _limit(self.per_thread)
        try:
            yield
        finally:
            with self.lock:
                _restore(own)
                self.tasks.discard(task)
                if not self.tasks:
                    _restore(self.before)

    def look_again(self) -> None:
        """Take in SciPy's copy of BLAS, if it has been loaded since the task began."""
        with self.lock:
            self._find_libraries()

    def _find_libraries(self) -> None:
        """The search takes a millisecond, so it is made again only once SciPy, which brings a copy, has come."""
        has_scipy = hasattr(sys.modules.get("scipy.linalg"), "blas")  # set only once that import has ended
        if has_scipy == self.scipy_seen:
            return
        self.scipy_seen = has_scipy
        self.process_wide = []
        self.per_thread = []
        for library in ThreadpoolController().select(user_api="blas").lib_controllers:
            if getattr(library, "threading_layer", None) in _PER_THREAD:
                self.per_thread.append(library)
            else:
                self.process_wide.append(library)
        if self.tasks:
            self.before |= _limit(self.process_wide)

    def forget_tasks(self) -> None:
        """A forked child has none of the threads that held the limit, or the lock."""
        self.lock = threading.Lock()
        self.tasks = set()
        self.scipy_seen = None
        _restore(self.before)


blas_limit = _BlasLimit()

if sys.platform != "win32":
    os.register_at_fork(after_in_child=blas_limit.forget_tasks)
