"""All that the command prints: listings on standard output; progress and warnings on standard error."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from discrim_core.errors import RunError, printable, redact
from discrim_core.job.observer import Observer

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

LOG_EVERY_SECONDS = 10


def prepare() -> None:
    """A character that the terminal lacks is spelt out, and a stream that was closed swallows its text."""
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _inert(text: str) -> str:
    return "\n".join(printable(line) for line in text.rstrip("\n").split("\n"))


def out(text: str, encoding: str | None = None) -> None:
    """Print the command's answer. Give an encoding for text that programs will read."""
    if encoding and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        print(_inert(text), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` may leave when it has seen enough
            raise RunError(f"Cannot write to standard output: {error.strerror}.") from None


def say(text: str, lines: bool = False) -> None:
    """Print to standard error: one line, unless the text's own `lines` are to be kept."""
    text = redact(text)
    with suppress(OSError):
        print(_inert(text) if lines else printable(text), file=sys.stderr, flush=True)


class Display(Observer):
    """A bar for the running stage on a terminal, and plain lines in a log."""

    def __init__(self, batches: bool = False) -> None:
        self._batches = batches
        self._bars: Progress | None = None
        self._logged = 0.0

    @contextmanager
    def _bar(self, name: str) -> Iterator[None]:
        if self._bars or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            yield
            return
        from rich import console, progress

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
        )
        screen = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._bars = progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False)
        self._bars.add_task(printable(redact(name)), total=None)
        try:
            with self._bars:
                yield
        finally:
            self._bars = None

    def stage(self, name: str, work: Callable[[], T]) -> T:
        started = time.monotonic()
        self._logged = started
        with self._bar(name):
            answer = work()
        say(f"{name}: done in {time.monotonic() - started:.1f} s")
        return answer

    def progress(self, name: str, done: int, total: int) -> None:
        bars = self._bars
        if bars:
            bars.update(bars.task_ids[0], completed=done, total=total)
        elif time.monotonic() - self._logged >= LOG_EVERY_SECONDS:
            self._logged = time.monotonic()
            say(f"{name}: {done:,} of {total:,} tasks")

    def note(self, message: str) -> None:
        say(message)

    def warn(self, message: str) -> None:
        say(f"warning: {message}")

    def finished(self, results: dict[str, Any], output: str) -> None:
        from discrim_core.report.listing import listing

        text = listing(results)
        if text and self._batches:
            out(printable(redact(f"==> {output} <==")))
        if text:
            out(text)
        for warning in results.get("warnings", []):
            self.warn(warning)
        say(f"Wrote {output}")
