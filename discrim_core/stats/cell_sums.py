"""A table of sums over rows, such as a confusion table."""

from dataclasses import dataclass

import numpy as np

from discrim_core.arrays import Floats, Integers
from discrim_core.native.compiled import compiled, frozen


@dataclass
class CellSums:
    """A sparse one keeps only the cells that are not zero, since groups may be thousands, and so may tables."""

    height: int
    width: int
    sums: Floats  # (height, width); or (m,), where it is sparse
    cells: Integers | None = None  # (m,): flat indexes, where it is sparse

    @classmethod
    def zeros(cls, height: int, width: int, sparse: bool = False) -> "CellSums":
        if sparse:
            return cls(height, width, np.zeros(0), np.zeros(0, np.int64))
        return cls(height, width, np.zeros((height, width)))

    def add(self, row: Integers, column: Integers, values: Floats) -> None:
        """Each array is (n,). A negative index counts from the end."""
        if self.cells is None:
            _add_to_cells(self.sums, frozen(row), frozen(column), frozen(values))
        else:
            cells = row % self.height * np.int64(self.width) + column % self.width
            self.sums, self.cells = self._with(values, cells)

    def __add__(self, other: "CellSums") -> "CellSums":
        if other.cells is None:
            return CellSums(self.height, self.width, self.sums + other.sums)
        return CellSums(self.height, self.width, *self._with(other.sums, other.cells))

    def table(self) -> Floats:
        """(height, width)."""
        if self.cells is None:
            return self.sums
        table = np.zeros((self.height, self.width))
        table.flat[self.cells] = self.sums
        return table

    def _with(self, values: Floats, cells: Integers) -> tuple[Floats, Integers]:
        assert self.cells is not None
        present, places = np.unique(np.concatenate([self.cells, cells]), return_inverse=True)
        return np.bincount(places, np.concatenate([self.sums, values])).astype(float), present


@compiled()
def _add_to_cells(sums: Floats, row: Integers, column: Integers, values: Floats) -> None:
    for i in range(len(values)):
        sums[row[i], column[i]] += values[i]
