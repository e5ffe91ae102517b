"""Choose the quick parsers that a file is large enough to repay loading, and run them on a few cores."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from discrim_core.io.readers.notation import Notation
from discrim_core.io.readers.stream import FEW_CELLS, Batch
from discrim_core.machine import cpu_count
from discrim_core.native.compiled import is_large

from .blocks import LineBlock

if TYPE_CHECKING:
    from .quick import QuickParser

COMPILED_CELLS = 500_000  # for fewer, our own loop saves too little
_MOST_THREADS = 8  # more would wait for the one that reads the file


class Parsers:
    """Our compiled loop has the first try at a block, and Arrow the second. `n_rows` are those expected."""

    def __init__(
        self,
        names: list[str],
        numbers: Sequence[str],
        texts: Sequence[str],
        delimiter: str,
        notation: Notation,
        n_rows: int,
    ) -> None:
        self._arguments = (names, numbers, texts, delimiter, notation)
        self._few_rows = FEW_CELLS // len(names)
        # In a single column only Arrow tells a missing value, "", from an empty line.
        self._is_small = n_rows <= self._few_rows and len(names) > 1
        self._plain = None
        # A large job loads Numba in any case.
        if n_rows * len(numbers) >= COMPILED_CELLS and is_large(n_rows, len(numbers)):
            from .plain import PlainParser, takes

            if takes(delimiter, notation):
                self._plain = PlainParser(*self._arguments, n_rows)

    def attempts(self, blocks: Iterable[LineBlock]) -> Iterator[tuple[LineBlock, Batch | None]]:
        """Each block, and its rows; None where Python's reader must take it. Nothing else can run yet."""
        if self._is_small:
            for block in blocks:
                yield block, None if block.line <= self._few_rows else self._parse(block)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        n_threads = min(cpu_count(), _MOST_THREADS)
        pending: deque[tuple[LineBlock, Future[Batch | None]]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for block in blocks:
                pending.append((block, pool.submit(self._parse, block)))
                if len(pending) > n_threads:
                    block, attempt = pending.popleft()
                    yield block, attempt.result()
            for block, attempt in pending:
                yield block, attempt.result()

    def _parse(self, block: LineBlock) -> Batch | None:
        rows = self._plain.parse(block) if self._plain else None
        return rows or self._arrow.parse(block)

    @cached_property
    def _arrow(self) -> "QuickParser":
        from .quick import QuickParser

        return QuickParser(*self._arguments)
