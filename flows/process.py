"""How the command's process ends: promptly, and with no child left behind."""

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

GRACE_SECONDS = 10

_stop = threading.Event()


def stopping() -> bool:
    return _stop.is_set()


def stop_on_signals() -> None:
    """Ctrl-C, SIGTERM and a hang-up unwind the job. If that stalls, or Ctrl-C comes again, the process ends anyway."""

    def stop(number: int, frame: object) -> None:
        if not _stop.is_set():
            _stop.set()
            timer = threading.Timer(GRACE_SECONDS, _abandon)
            timer.daemon = True
            timer.start()
            raise KeyboardInterrupt
        if number == signal.SIGINT:
            _abandon()

    for name in "SIGINT", "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        # nohup asks that hang-ups be ignored.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            signal.signal(number, stop)


def _end_children() -> None:
    import psutil

    me = psutil.Process()
    ended = []
    for child in me.children(recursive=True):
        with suppress(psutil.Error):
            # A shell can hand down children of its own, such as a `tee`. The resource tracker tidies up and ends itself.
            if child.exe() == me.exe() and "resource_tracker" not in " ".join(child.cmdline()):
                child.kill()
                ended.append(child)
    psutil.wait_procs(ended, timeout=2)


def _abandon() -> NoReturn:
    _end_children()
    os._exit(1)


def leave(status: int) -> NoReturn:
    """Exit without waiting for abandoned tasks' threads, or for the interpreter to take its modules apart."""
    with suppress(KeyboardInterrupt):
        atexit._run_exitfuncs()
    if stopping():
        _end_children()
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(status)
