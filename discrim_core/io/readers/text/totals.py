"""Tell a spreadsheet's last row of totals from a row of data, which would otherwise join the analysis as an outlier."""

import math
from collections import defaultdict

import numpy as np

_FEWEST_ROWS = 8  # among fewer, a row may equal the others' sum by chance
_MOST_ROWS = 1 << 20  # a spreadsheet holds no more


class Totals:
    def __init__(self, possible: bool) -> None:
        self._possible = possible
        self._rows: dict[str, int] = defaultdict(int)
        self._sum: dict[str, float] = defaultdict(float)
        self._largest: dict[str, float] = defaultdict(float)  # in size, above the last row
        self._last: dict[str, float] = {}

    def add(self, column: str, values: np.ndarray) -> None:
        self._rows[column] += len(values)
        self._possible &= self._rows[column] <= _MOST_ROWS
        if self._possible:
            above = np.append(values[:-1], self._last.get(column, 0.0))
            above = above[np.isfinite(above)]
            with np.errstate(over="ignore", invalid="ignore"):
                self._sum[column] += float(above.sum())
            self._largest[column] = max(self._largest[column], float(np.abs(above).max(initial=0)))
            self._last[column] = float(values[-1])

    def in_last_row(self) -> bool:
        """Every number in it is its column's sum, and two of them are larger than any row above."""
        last = {column: value for column, value in self._last.items() if value == value}
        return (
            self._possible
            and all(
                math.isclose(value, self._sum[name], rel_tol=1e-6)
                or abs(value - self._sum[name]) < 1e-9 * self._largest[name]
                for name, value in last.items()
            )
            and sum(abs(value) > self._largest[name] for name, value in last.items()) > 1
            and min(self._rows.values()) >= _FEWEST_ROWS
        )
