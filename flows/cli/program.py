"""The command from start to exit: what went wrong becomes a message and a status."""

import gc
import traceback
from collections.abc import Sequence
from typing import NoReturn

from discrim_core.errors import CheckError, InputError, RunError

from . import signals, terminal
from .arguments import parser

# Imports and results make many objects that live on. At Python's own pace, looking among them for garbage takes a
# twentieth of a small job, and a fifth of one with 1,000 by values.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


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
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    terminal.prepare()
    signals.stop_on_signals()
    signals.leave(status_of())
