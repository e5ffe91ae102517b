"""How the command's process ends: promptly, and with no child left behind."""

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

GRACE_SECONDS = 10
SERVING_GRACE_SECONDS = 18  # Prefect takes its time to cancel a run

_stop = threading.Event()
_polled = threading.Event()


def stopping() -> bool:
    return _stop.is_set()


def _on_signal(number: int, frame: object) -> None:
    if not _stop.is_set():
        _stop.set()
        _abandon_after(SERVING_GRACE_SECONDS if _polled.is_set() else GRACE_SECONDS)
        if not _polled.is_set():
            raise KeyboardInterrupt
    elif number == signal.SIGINT:
        _abandon()


def stop_on_signals() -> None:
    """Ctrl-C, SIGTERM and a hang-up unwind the job. If that stalls, or Ctrl-C comes again, the process ends anyway.

    Call this again after a library has put in a handler of its own.
    """
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        # nohup asks that hang-ups be ignored.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, _on_signal)


def stop_by_polling() -> None:
    """From now on a signal raises nothing: an event loop watches `stopping`, and ends its work in order."""
    _polled.set()


def end_children() -> None:
    import logging

    import psutil

    logging.disable()  # Dask would remark on each death
    me = psutil.Process()
    ended = []
    for child in me.children(recursive=True):
        with suppress(psutil.Error):
            # A shell can hand down a child of its own, such as `tee`. The resource tracker tidies up, then ends.
            if child.exe() == me.exe() and "resource_tracker" not in " ".join(child.cmdline()):
                child.kill()
                ended.append(child)
    psutil.wait_procs(ended, timeout=2)


def _abandon(status: int = 1) -> NoReturn:
    end_children()
    os._exit(status)


def _abandon_after(seconds: float, status: int = 1) -> None:
    timer = threading.Timer(seconds, _abandon, [status])
    timer.daemon = True
    timer.start()


def leave(status: int) -> NoReturn:
    """Exit without waiting for abandoned tasks' threads, or for the interpreter to take its modules apart."""
    _abandon_after(GRACE_SECONDS, status)  # a library may be saying goodbye to a server that has gone
    with suppress(KeyboardInterrupt):
        atexit._run_exitfuncs()
    if stopping():
        end_children()
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(status)
