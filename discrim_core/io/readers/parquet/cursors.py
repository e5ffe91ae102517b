"""A row group can only be decoded from its top. A cursor keeps its place in one from one read to the next."""

import threading
from collections.abc import Callable, Hashable, Iterator

import pyarrow as pa

_MOST_IDLE = 32  # each holds a file open, and a page of each of its columns


class Cursor:
    def __init__(self, batches: Iterator[pa.RecordBatch]) -> None:
        self.position = 0  # of the next row that it can give
        self._batches = batches
        self._rest: pa.RecordBatch | None = None  # decoded rows from that position on

    def take(self, start: int, stop: int) -> Iterator[pa.RecordBatch]:
        """Those rows of the group, which must not lie above its position. Fewer, if the group ends too soon."""
        while self.position < stop:
            batch = self._rest if self._rest is not None else next(self._batches, None)
            if batch is None:
                break
            n_used = min(batch.num_rows, stop - self.position)
            n_skipped = max(start - self.position, 0)
            if n_skipped < n_used:
                yield batch.slice(n_skipped, n_used - n_skipped)
            self._rest = batch.slice(n_used) if n_used < batch.num_rows else None
            self.position += n_used


class Cursors:
    """The idle cursors of one table in one process. A thread takes one out while it reads."""

    def __init__(self) -> None:
        self._idle: list[tuple[Hashable, Cursor]] = []
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Cursors, ()

    def read(
        self, key: Hashable, start: int, stop: int, n_rows: int, decode: Callable[[], Iterator[pa.RecordBatch]]
    ) -> Iterator[pa.RecordBatch]:
        """Some of a group's `n_rows` rows. `key` stands for the group and the columns that `decode` gives."""
        cursor = self._nearest(key, start) or Cursor(decode())
        yield from cursor.take(start, stop)
        if stop < n_rows:
            with self._lock:
                self._idle = [*self._idle, (key, cursor)][-_MOST_IDLE:]

    def _nearest(self, key: Hashable, start: int) -> Cursor | None:
        with self._lock:
            usable = [cursor for own_key, cursor in self._idle if own_key == key and cursor.position <= start]
            nearest = max(usable, key=lambda cursor: cursor.position, default=None)
            self._idle = [entry for entry in self._idle if entry[1] is not nearest]
        return nearest
