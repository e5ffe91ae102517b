"""The command from start to exit: what went wrong becomes a message and a status."""

import os
import traceback
from collections.abc import Sequence
from typing import NoReturn

from discrim_core.errors import CheckError, InputError, RunError
from discrim_core.machine import collect_garbage_seldom

from . import signals, terminal
from .arguments import parser


def status_of(argv: Sequence[str] | None = None) -> int:
    """Run one command, report what went wrong, and return the exit status."""
    args = parser().parse_args(argv)
    try:
        args.action(args)
    except BaseException as error:
        # A library that is interrupted may raise anything.
        if signals.stopping() or isinstance(error, KeyboardInterrupt):
            terminal.say("Stopped.")
            return 0 if args.command == "serve" else 1
        if isinstance(error, InputError | RunError):
            terminal.say(f"error: {error}", lines=True)
            return _status(error)
        terminal.say(traceback.format_exc(), lines=True)
        return 1
    return 0


def _status(error: InputError | RunError) -> int:
    if isinstance(error, CheckError):
        return 3
    return 2 if isinstance(error, InputError) else 1


def main() -> NoReturn:
    collect_garbage_seldom()
    # Tasks fill the cores, with one thread of BLAS each. Its spare threads would only spin while the job starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    terminal.prepare()
    signals.stop_on_signals()
    signals.leave(status_of())
