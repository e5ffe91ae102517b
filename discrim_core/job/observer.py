"""How a job tells its caller what it is doing. The command draws progress with it, and the flow keeps its log."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from discrim_core.errors import redact

T = TypeVar("T")


class Observer:
    """Watches nothing. Subclasses override what they need."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """Run one stage, such as "summarize", "fit", "score test" or "publish", in the calling thread."""
        return work()

    def progress(self, name: str, done: int, total: int) -> None:
        """So many of a stage's tasks have ended."""

    def note(self, message: str) -> None:
        """Something that the user should know now, such as what the job is waiting for."""

    def warn(self, message: str) -> None:
        """Something is amiss that no output's warnings can hold. It must not pass unseen, even with nobody watching."""
        warnings.warn(redact(message), stacklevel=2)

    def finished(self, results: dict[str, Any], output: str) -> None:
        """An output has been published."""
