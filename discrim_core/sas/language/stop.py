"""Why a step cannot run. It stops the steps that depend on that one, and no others."""

from collections.abc import Iterator
from contextlib import contextmanager

from discrim_core.errors import InputError


class Stop(Exception):
    """The message gives the cause and the cure."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@contextmanager
def at_line(line: int) -> Iterator[None]:
    """Give this line to a fault that has none yet."""
    try:
        yield
    except Stop as stop:
        stop.line = stop.line or line
        raise
    except InputError as error:
        raise Stop(str(error), line) from None


def shortened(text: object, most: int = 60) -> str:
    """Part of a program, fit for a message."""
    words = " ".join(str(text)[:2000].split())
    return words if len(words) <= most else words[: most - 3] + "..."
