"""The training rows that a kernel or neighbour model keeps in model.zarr: in input order, and again in an index."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes
from discrim_core.io.retry import retry
from discrim_core.stats.rows import Rows
from discrim_core.stats.search.block import IndexBlock
from discrim_core.stats.search.index import SearchIndex
from discrim_core.stats.search.training import RowSource

from .row_store import RowStore
from .search_index import StoredIndex, row_columns


@dataclass(frozen=True)
class SavedRows(RowSource):
    """A row that is in no fit is blank. A model need not have an index: the rows alone are enough to search."""

    store: RowStore
    token: str  # ties the rows and the index to the moments that they were saved with
    index_path: str
    p: int

    @classmethod
    def at(cls, model_path: str, rows: int, chunk_rows: int, p: int, token: str) -> "SavedRows":
        """`rows` is their number, under the name that a model's attributes give it."""
        store = RowStore(join(model_path, "training"), rows, chunk_rows, row_columns(p), checksum=True)
        return cls(store, token, join(model_path, "index"), p)

    @property
    def n_rows(self) -> int:
        return self.store.n_rows

    @property
    def block_rows(self) -> int:
        return self.store.chunk_rows

    def create(self) -> None:
        self.store.create({"token": self.token}, {})

    def write(self, start: int, rows: Rows) -> None:
        """One whole chunk."""
        is_blank = ~rows.is_fitted
        arrays = {}
        for name, column in self.store.columns.items():
            arrays[name] = getattr(rows, name).copy()
            arrays[name][is_blank] = column.fill
        self.store.write(start, arrays)

    def between(self, start: int, stop: int) -> Iterator[Rows]:
        with self.unchanged():
            for first in range(start - start % self.block_rows, stop, self.block_rows):
                yield self._chunk(first)[max(start - first, 0) : stop - first]

    def _chunk(self, start: int) -> Rows:
        names = self.store.columns
        arrays = retry(lambda: {name: self.store.read(name, start) for name in names}, f"read {self.store.path}")
        n = len(arrays["x"])
        return Rows(position=np.arange(start, start + n), fold=np.full(n, -1, np.int32), **arrays)

    @cached_property
    def index(self) -> SearchIndex | None:
        path = join(self.index_path, "zarr.json")
        contents = retry(lambda: read_bytes(path), f"read {path}")
        if contents is None:
            return None
        try:
            attributes = json.loads(contents)["attributes"]
            stored = StoredIndex.described(self.index_path, self.p, attributes)
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{path} is damaged. Copy the model again, or fit it again.") from None
        return _SavedIndex(self, stored) if stored and attributes.get("token") == self.token else None

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """After some reads, check that they were of the model that was opened. That also explains any that failed."""
        try:
            yield
        except InputError:
            self._check_token()
            raise
        self._check_token()

    def _check_token(self) -> None:
        path = join(self.store.path, "zarr.json")
        if self.token.encode() not in (retry(lambda: read_bytes(path), f"read {path}") or b""):
            raise InputError(
                f"{self.store.path} has been replaced or removed since the model was opened. Open it again."
            )


class _SavedIndex(SearchIndex):
    def __init__(self, saved: SavedRows, stored: StoredIndex) -> None:
        self.saved = saved
        self.stored = stored
        self.sizes = stored.sizes
        self.bounds = stored.bounds

    def block(self, number: int) -> IndexBlock:
        with self.saved.unchanged():
            return self.stored.block(number)
