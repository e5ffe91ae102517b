"""How a table's rows are cut up: into tasks, those into reads, and those into chunks."""

from dataclasses import dataclass
from itertools import pairwise

CHUNK_NUMBERS = 2**21  # 16 MiB of float64
BLOCK_NUMBERS = 2**22  # of training rows, searched at a time


def chunk_divisor_for(memory_limit: int | None, threads: int) -> int:
    """What to divide chunks and blocks by, where a worker has little memory to spare beyond its libraries."""
    return 4 if memory_limit and (memory_limit - 300e6) / threads < 400e6 else 1


def _ceil(a: int, b: int) -> int:
    return -(-a // b)


@dataclass(frozen=True)
class Layout:
    rows: int
    chunk_rows: int  # scored and written at a time
    read_rows: int  # a multiple of that, so that a large stored chunk is decoded once

    @classmethod
    def of(
        cls,
        rows: int,
        stored: int | None,
        width: int,
        threads: int,
        chunk_rows: int | None,
        pairs: bool = False,
        rules: int = 1,
        chunk_divisor: int = 1,
    ) -> "Layout":
        """`width` is the numbers that a row takes. Work over `pairs` is so heavy that even few rows are shared out.

        A chunk's rows are split among the `rules` of all by values and folds. Many of those call for longer chunks.
        """
        rows = max(rows, 1)
        stored, most = min(stored or 1, rows), max(CHUNK_NUMBERS // chunk_divisor // max(width, 32), 64)
        most = min(max(most, 200 * rules), 8 * most)
        if not chunk_rows and pairs:
            rounds = _ceil(rows, threads * most)  # equal chunks, the same number for each thread
            chunk_rows = min(most, max(_ceil(rows, threads * rounds), 256))
        elif not chunk_rows:
            chunk_rows = _aligned(min(most, max(_ceil(rows, threads), 16_384)), stored)
        chunk_rows = min(chunk_rows, rows)
        return cls(rows, chunk_rows, chunk_rows if pairs else chunk_rows * _ceil(stored, chunk_rows))

    @property
    def chunks(self) -> int:
        return _ceil(self.rows, self.chunk_rows)

    def spans(self, most: int) -> list[tuple[int, int]]:
        """At most so many runs of whole reads, one for each task: the graph does not grow with the chunks."""
        reads = _ceil(self.rows, self.read_rows)
        tasks = min(most, reads)
        edges = [min(reads * task // tasks * self.read_rows, self.rows) for task in range(tasks + 1)]
        return list(pairwise(edges))


def _aligned(rows: int, stored: int) -> int:
    """A size near `rows` that is a multiple of the stored chunk, or else divides it."""
    if stored <= 2 * rows:
        return stored * max(1, rows // stored)
    parts = _ceil(stored, rows)
    return next((stored // m for m in range(parts, 4 * parts) if stored % m == 0), rows)


def block_rows(rows: int, stored: int | None, p: int, chunk_divisor: int = 1) -> int:
    """The training rows that a kernel or neighbour search holds at a time."""
    most = BLOCK_NUMBERS // chunk_divisor // max(p, 8)
    return min(rows, max(_aligned(most, stored or 1), min(stored or 1, 4 * most)))
