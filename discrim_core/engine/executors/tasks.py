"""Work to be done elsewhere: a handle stands for a value, and an executor computes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, overload
from uuid import uuid4

from discrim_core.errors import DiscrimError
from discrim_core.native.compiled import one_thread

T = TypeVar("T")
Value = TypeVar("Value", covariant=True)
A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
D = TypeVar("D")
E = TypeVar("E")

Progress = Callable[[int, int], None]  # is told the steps done, and their total

FAN_IN = 8


class Handle(Generic[Value]):
    """Stands for a value that tasks can take. It may be large, and lie on a worker."""


@dataclass(frozen=True, eq=False)
class Known(Handle[Value]):
    """A value that is at hand."""

    key: str
    value: Value


@dataclass(frozen=True, eq=False)
class Call(Handle[Value]):
    """A value that is yet to be computed."""

    key: str
    function: Callable[..., Value]
    arguments: tuple[Handle[object] | int | float | str | None, ...]


class Executor(Protocol):
    """What runs tasks. `steps` are those of the result's tasks that do the work, side by side; progress counts them."""

    @property
    def threads(self) -> int:
        """Counting those of workers that have been asked for, and have not yet joined."""

    @property
    def chunk_divisor(self) -> int:
        """What to divide chunks by, where a worker has little memory."""

    def persist(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> Handle[T]:
        """Compute a value, and leave it where later tasks will run."""

    def get(self, result: Handle[T], steps: Sequence[Handle[object]] = ()) -> T:
        """Compute a small value, and bring it here."""


class JobWorkers(Executor, Protocol):
    """An executor that lasts for a job, and so can be made ready, and keep rows from one pass to the next."""

    def on_each_process(self, action: Callable[[], None]) -> None:
        """Of the processes that run tasks now. The action must be quick, and one that the job can do without."""

    def reserve(self, n_bytes: int, owner: object) -> bool:
        """Whether the workers can keep so many bytes among them, for as long as `owner` lives."""

    def persist_each(self, steps: Sequence[Handle[T]]) -> list[Handle[T]]:
        """Compute the values side by side, and leave each where it was computed."""


def broadcast(value: T, name: str = "constant") -> Handle[T]:
    """One handle for a value, so that it reaches each worker once, however many tasks take it."""
    return Known(_key(name), value)


# Python's types cannot say "each argument, or its handle" of any count of arguments, so each count has its line.
@overload
def task(function: Callable[[], T], /) -> Handle[T]: ...
@overload
def task(function: Callable[[A], T], a: Handle[A] | A, /) -> Handle[T]: ...
@overload
def task(function: Callable[[A, B], T], a: Handle[A] | A, b: Handle[B] | B, /) -> Handle[T]: ...
@overload
def task(function: Callable[[A, B, C], T], a: Handle[A] | A, b: Handle[B] | B, c: Handle[C] | C, /) -> Handle[T]: ...
@overload
def task(
    function: Callable[[A, B, C, D], T], a: Handle[A] | A, b: Handle[B] | B, c: Handle[C] | C, d: Handle[D] | D, /
) -> Handle[T]: ...
@overload
def task(
    function: Callable[[A, B, C, D, E], T],
    a: Handle[A] | A,
    b: Handle[B] | B,
    c: Handle[C] | C,
    d: Handle[D] | D,
    e: Handle[E] | E,
    /,
) -> Handle[T]: ...
def task(function: Callable[..., T], /, *arguments: Any) -> Handle[T]:
    """A call to be made on a worker, where each handle stands for its value."""
    return named_task(function.__name__, function, arguments)


def named_task(name: str, function: Callable[..., T], arguments: Sequence[object]) -> Handle[T]:
    """The same with any count of arguments, which go unchecked. Dask's dashboard shows the name."""
    plain = Handle | int | float | str | None
    return Call(_key(name), function, tuple(each if isinstance(each, plain) else broadcast(each) for each in arguments))


def together(parts: Sequence[Handle[T]]) -> Handle[list[T]]:
    return named_task("together", _listed, parts)


def tree_reduce(parts: Sequence[Handle[T]], combine: Callable[[list[T]], T]) -> Handle[T]:
    """The tree's shape depends on the count of parts alone, so sums round alike on any cluster."""
    while len(parts) > 1:
        branches = [parts[first : first + FAN_IN] for first in range(0, len(parts), FAN_IN)]
        parts = [named_task(combine.__name__, _Combining(combine), branch) for branch in branches]
    return parts[0]


def run_all(workers: Executor, steps: Sequence[Handle[None]]) -> None:
    """For tasks that write, and return nothing."""
    workers.get(tree_reduce(steps, done), steps)


def done(results: object) -> None:
    """Stands for tasks' ends."""


def unseen(n_done: int, total: int) -> None:
    """Progress that no one watches."""


def call(function: Callable[..., T], *arguments: object) -> T:
    """How every executor calls a task's function."""
    try:
        with one_thread():
            return function(*arguments)
    except DiscrimError as error:
        if error.__suppress_context__:  # Dask would send that too, and a library's own errors may not survive it
            error.__context__ = None
        raise


@dataclass(frozen=True)
class _Combining(Generic[T]):
    combine: Callable[[list[T]], T]

    def __call__(self, *parts: T) -> T:
        return self.combine(list(parts))


def _listed(*parts: T) -> list[T]:
    return list(parts)


def _key(name: str) -> str:
    return f"{name.strip('_').replace('_', '-')}-{uuid4().hex}"
