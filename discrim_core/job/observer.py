"""How a job tells its caller what it is doing. The command draws progress with it, and the flow makes tasks."""

from collections.abc import Callable
from typing import Any, TypeVar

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

    def finished(self, results: dict[str, Any], output: str) -> None:
        """An output has been published."""
