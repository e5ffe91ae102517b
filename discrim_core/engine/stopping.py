"""How a task on one of this process's threads learns that its pass has been given up. No thread can be killed."""

import threading
from concurrent.futures import CancelledError

_thread = threading.local()


def heed(given_up: threading.Event) -> None:
    """From now on, this thread's tasks stop once that is set."""
    _thread.given_up = given_up


def stop_if_given_up() -> None:
    if hasattr(_thread, "given_up") and _thread.given_up.is_set():
        raise CancelledError
