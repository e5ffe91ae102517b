"""Arrays in memory, as a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .table import Labels, Table


@dataclass
class MemoryTable(Table):
    """All the variables in one array, and other columns by name. A block of a larger array starts at row `first`."""

    x: np.ndarray
    numeric: dict[str, np.ndarray] = field(default_factory=dict)
    labelled: dict[str, Labels] = field(default_factory=dict)
    first: int = 0
    name: str = "X"

    def __post_init__(self) -> None:
        self.rows = self.first + len(self.x)

    def _part(self, array: np.ndarray, start: int, stop: int) -> np.ndarray:
        return array[start - self.first : stop - self.first]

    def numbers(self, columns: Sequence[str], start: int, stop: int) -> np.ndarray:
        array = self.numeric[columns[0]][:, None] if columns[0] in self.numeric else self.x
        return np.ascontiguousarray(self._part(array, start, stop), dtype=float)

    def labels(self, column: str, start: int, stop: int) -> Labels:
        codes, texts = self.labelled[column]
        return Labels(self._part(codes, start, stop), texts)

    def ids(self, column: str, start: int, stop: int) -> np.ndarray:
        return self._part(self.numeric[column], start, stop)
