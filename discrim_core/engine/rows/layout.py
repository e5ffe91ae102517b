"""How a table's rows are cut up: into tasks, those into reads, and those into chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from discrim_core.machine import KEPT_SHARE

CHUNK_NUMBERS = 2**21  # 16 MiB of float64
BLOCK_NUMBERS = 2**20  # of training rows, searched at a time
FEWEST_ROWS = 16_384  # a chunk is not cut below this just to give each thread one
LIBRARIES = 300e6  # bytes that a worker needs before it reads a row
ROWS_FOR_A_RULE = 200  # enough to outweigh the calls that scoring by one rule takes


def chunk_divisor_for(memory_limit: int | None, threads: int) -> int:
    """What to divide chunks and blocks by, where a worker has little memory to spare beyond its libraries."""
    return 4 if memory_limit and (memory_limit - LIBRARIES) / threads < 400e6 else 1


class Span(NamedTuple):
    """A run of a table's rows."""

    start: int
    stop: int
    step: int  # the rows to read at a time


def room_within(memory_limit: int) -> int:
    """The bytes in which a worker with that limit may keep decoded rows."""
    return int(KEPT_SHARE * max(memory_limit - LIBRARIES, 0))


@dataclass(frozen=True)
class Layout:
    n_rows: int
    chunk_rows: int  # scored and written at a time
    read_rows: int  # a multiple of that, so that a large stored chunk is decoded once

    @classmethod
    def of(
        cls,
        n_rows: int,
        stored: int | None,
        width: int,
        threads: int,
        chunk_rows: int | None,
        pairs: bool = False,
        n_rules: int = 1,
        chunk_divisor: int = 1,
        is_image: bool = False,
    ) -> "Layout":
        """Choose the chunks, unless `chunk_rows` gives them.

        `stored` is the rows of the table's own chunks, and `width` the numbers that a row takes. Work over `pairs` of
        rows is so heavy that even few rows are shared out. A chunk's rows are split among the rules of all by values
        and folds, so many of those call for longer chunks. So does an image, whose pixels carry no ids or labels.
        """
        if not n_rows:  # a database may have no new rows to score
            return cls(0, 1, 1)
        stored = min(stored or 1, n_rows)
        usual = max(CHUNK_NUMBERS // chunk_divisor // max(width, 8 if is_image else 32), 64)
        most = min(max(usual, ROWS_FOR_A_RULE * n_rules), 8 * usual)
        if not chunk_rows and pairs:
            n_chunks = threads * _ceil(n_rows, threads * most)  # the same number for each thread
            chunk_rows = min(most, max(_ceil(n_rows, n_chunks), 256))
        elif not chunk_rows:
            share = max(_ceil(n_rows, threads), FEWEST_ROWS)
            chunk_rows = _aligned(min(most, share), stored)
        chunk_rows = min(chunk_rows, n_rows)
        read_rows = chunk_rows if pairs else chunk_rows * _ceil(stored, chunk_rows)
        return cls(n_rows, chunk_rows, read_rows)

    @property
    def n_chunks(self) -> int:
        return _ceil(self.n_rows, self.chunk_rows)

    def spans(self, most: int) -> list[tuple[int, int]]:
        """At most so many runs of whole reads, one for each task: the graph does not grow with the chunks."""
        n_reads = _ceil(self.n_rows, self.read_rows)
        n_tasks = max(min(most, n_reads), 1)
        starts = [n_reads * task // n_tasks * self.read_rows for task in range(n_tasks)]
        return list(pairwise([*starts, self.n_rows]))

    def spans_from(self, entry_rows: Sequence[int], most: int, threads: int) -> list[tuple[int, int]]:
        """The same, for a table that must be decoded onward from one of its `entry_rows`: tasks start near those."""
        rounded = {_ceil(row, self.read_rows) * self.read_rows for row in (0, *entry_rows)}
        starts = sorted(row for row in rounded if row < self.n_rows)
        if len(starts) < threads:
            return self.spans(threads)
        return list(pairwise([*starts[:: _ceil(len(starts), most)], self.n_rows]))


def block_rows(n_rows: int, stored: int | None, p: int, chunk_divisor: int = 1) -> int:
    """The training rows that a kernel or neighbour search holds at a time."""
    stored = stored or 1
    most = BLOCK_NUMBERS // chunk_divisor // max(p, 8)
    whole_chunk = min(stored, 4 * most)  # worth some more memory, to decode it once
    return min(n_rows, max(_aligned(most, stored), whole_chunk))


def _aligned(n_rows: int, stored: int) -> int:
    """A size near `n_rows` that is a multiple of the stored chunk, or else divides it."""
    if stored <= 2 * n_rows:
        return stored * max(1, n_rows // stored)
    fewest_parts = _ceil(stored, n_rows)
    for n_parts in range(fewest_parts, 4 * fewest_parts):
        if stored % n_parts == 0:
            return stored // n_parts
    return n_rows


def _ceil(a: int, b: int) -> int:
    return -(-a // b)
