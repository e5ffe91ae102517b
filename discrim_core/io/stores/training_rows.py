"""The training rows that a kernel or neighbour model keeps in model.zarr."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from discrim_core.errors import InputError
from discrim_core.io.paths import join, read_bytes
from discrim_core.stats.rows import Rows

from .row_store import Column, RowStore


@dataclass(frozen=True)
class SavedRows:
    """The training rows of a kernel or neighbour model, in input order. A row that is in no fit is blank."""

    store: RowStore
    token: str  # ties them to the moments that they were saved with

    @classmethod
    def at(cls, model_path: str, rows: int, chunk_rows: int, p: int, token: str) -> "SavedRows":
        columns = {
            "x": Column("<f8", 0.0, ("variable", p)),
            "stratum": Column("<i4", -1),
            "group": Column("<i4", -1),
            "freq": Column("<f8", 0.0),
            "weight": Column("<f8", 0.0),
        }
        return cls(RowStore(join(model_path, "training"), rows, chunk_rows, columns, checksum=True), token)

    def create(self) -> None:
        self.store.create({"token": self.token}, {})

    def write(self, rows: Rows) -> None:
        unused, arrays = (rows.group < 0) | (rows.stratum < 0), {}
        for name, column in self.store.columns.items():
            arrays[name] = getattr(rows, name).copy()
            arrays[name][unused] = column.fill
        self.store.write(int(rows.position[0]), arrays)

    def __call__(self) -> Iterator[Rows]:
        try:
            for start in range(0, self.store.rows, self.store.chunk_rows):
                arrays = {name: self.store.read(name, start) for name in self.store.columns}
                n = len(arrays["x"])
                yield Rows(position=np.arange(start, start + n), fold=np.full(n, -1, np.int32), **arrays)
        except InputError:
            self._check_token()
            raise
        self._check_token()

    def _check_token(self) -> None:
        if self.token.encode() not in (read_bytes(join(self.store.path, "zarr.json")) or b""):
            raise InputError(
                f"{self.store.path} has been replaced or removed since the model was opened. Open it again."
            )
