"""The bound on a whole program's work, which ends a loop that would not, wherever that loop is.

Work is counted and not timed, so that a program passes or fails alike on every machine. An operation is about the
cost of one term of an expression. Reading real data earns more of them, so the bound follows the size of the input.
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MAX_OPERATIONS = 40_000_000
EARNED_BY_VALUE = 200  # of a file or of data lines, when it is first read
EARNED_BY_ANALYSED_VALUE = 30  # so that a macro may split the data afresh for each of many analyses

# What the larger pieces of work cost.
PARSE = 500
PARSED_CHARACTER = 30
STATEMENT = 100
STEP = 2_500
FILE = 80_000


class PastLimit(Exception):
    """It ends the whole program, where a `Stop` ends one step."""


class Budget:
    def __init__(self, operations: float) -> None:
        self.left = operations
        self._sources: set[Hashable] = set()

    def spend(self, operations: int) -> None:
        self.left -= operations
        if self.left < 0:
            raise PastLimit(
                f"the program is past the limit of {MAX_OPERATIONS:,} operations, in all its steps, loops and macros "
                "together. Look for a loop that never ends, or save the data set from SAS."
            )

    def earn_by_reading(self, source: Hashable, n_values: int) -> None:
        if source not in self._sources:
            self._sources.add(source)
            self.left += EARNED_BY_VALUE * n_values

    def earn_by_analysing(self, n_values: int) -> None:
        self.left += EARNED_BY_ANALYSED_VALUE * n_values


_running: ContextVar[Budget | None] = ContextVar("budget", default=None)


def current() -> Budget:
    """That of the program which is running. Outside one there is no bound."""
    return _running.get() or Budget(math.inf)


def spend(operations: int) -> None:
    current().spend(operations)


@contextmanager
def bounded() -> Iterator[None]:
    token = _running.set(Budget(MAX_OPERATIONS))
    try:
        yield
    finally:
        _running.reset(token)
