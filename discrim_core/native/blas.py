"""One BLAS thread for each task, since the tasks already fill the cores; and the caller's setting back afterwards."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PER_THREAD = ["openmp", "intel", "gnu"]  # builds of BLAS in which each calling thread has a limit of its own


def _aside(action: Callable[[], Any]) -> Any:
    """threadpoolctl lets only the thread that last set OpenBLAS's limit change it, for as long as that thread lives."""
    results = []
    thread = threading.Thread(target=lambda: results.append(action()))
    thread.start()
    thread.join()
    return results[0]


class _Limit:
    """Where the limit is process-wide, the first task to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.tasks = threading.Lock(), 0
        self.libraries: Any = None
        self.shared: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.tasks:
                self._set()
            self.tasks += 1
            own = self.libraries.select(threading_layer=_PER_THREAD).limit(limits=1)
        try:
            yield
        finally:
            with self.lock:
                own.restore_original_limits()
                self.tasks -= 1
                if not self.tasks:
                    _aside(self.shared.restore_original_limits)

    def look_again(self) -> None:
        """Take in a copy of BLAS that has only now been loaded."""
        with self.lock:
            self.libraries = None
            if self.tasks:
                _aside(self.shared.restore_original_limits)
                self._set()

    def _set(self) -> None:
        from threadpoolctl import ThreadpoolController

        if self.libraries is None:
            self.libraries = ThreadpoolController().select(user_api="blas")
        self.shared = _aside(lambda: self.libraries.limit(limits=1))


blas_limit = _Limit()
